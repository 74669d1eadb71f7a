"""Real processes, stopped by real signals."""

import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
import pyvista
from mpi4py import MPI

from pdectl.driver import config_levels

MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
PDECTL = [sys.executable, "-m", "pdectl"]
LONGER = ["--set=mesh.box.cells=96", "--set=state.upper=0.5"]
IN_TIME = ["--set=mesh.box.cells=48", "--set=time={end: 1, steps: 16}"]


@contextmanager
def started(*command, **options):
    with subprocess.Popen(
        list(map(str, command)),
        **{"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True} | options,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_for_line(process, text):
    assert any(text in line for line in process.stdout), f"the run ended without '{text}'"


def wait_for_file(process, path):
    while not path.exists():
        assert process.poll() is None, f"the run ended without {path}"
        time.sleep(0.0002)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("number", "size"),
    [(signal.SIGUSR1, LONGER), (signal.SIGTERM, LONGER), (signal.SIGINT, IN_TIME)],
)
def test_a_stopped_job_resumes_on_another_number_of_ranks(pdectl, case, tmp_path, number, size):
    if number != signal.SIGUSR1 and MPI.get_vendor()[0] == "Open MPI":
        pytest.skip("Open MPI's mpirun kills the ranks")
    solve = ["solve", case, *size, "-o", tmp_path / "out"]
    with started(MPIRUN, "-n", 2, *PDECTL, *solve, stderr=subprocess.PIPE) as job:
        wait_for_line(job, "level 2 of")
        job.send_signal(number)
        assert job.communicate(timeout=60)[1].count("Add --resume") == 1
        assert job.returncode == 128 + number
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["checkpoint.h5"]

    changed = pdectl(*solve, "--resume", "--set=control.upper=14")
    assert changed.returncode == 2 and "problem has changed" in changed.stderr
    assert pdectl(*solve, "--resume").returncode == 0
    assert not (tmp_path / "out/checkpoint.h5").exists()
    pdectl("solve", case, *size, "-o", "fresh")
    resumed, fresh = summary(tmp_path / "out"), summary(tmp_path / "fresh")
    assert resumed["resumed"]
    assert ("times" in resumed) == (size is IN_TIME)
    assert resumed["objective"] == pytest.approx(fresh["objective"], rel=1e-5)


def test_a_signal_during_the_set_up_stops_before_any_step(pdectl, case, tmp_path, monkeypatch):
    def interrupted(*args, build=config_levels.build_levels):
        signal.raise_signal(signal.SIGTERM)
        return build(*args)

    monkeypatch.setattr(config_levels, "build_levels", interrupted)
    done = pdectl("solve", case)
    assert done.returncode == 143 and "had not begun" in done.stderr
    assert "level" not in done.stdout
    assert not list(tmp_path.rglob("*.h5"))


STUCK = """
import hashlib, sys
from pdectl.cli import job, main
from pdectl.geometry import hierarchy
from pdectl.results import signals
signals.GRACE = 0.2
def stuck(*args):
    print("stuck", flush=True)
    while sys.argv[-1] == "--output=python":
        pass
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**30)
hierarchy.disc = stuck
main()
"""


@pytest.mark.parallel
@pytest.mark.parametrize(("ranks", "where"), [(1, "library"), (2, "python")])
def test_a_signal_ends_a_set_up_that_would_not_end(case, tmp_path, ranks, where):
    solve = ["solve", case, "--set=mesh={disc: {radius: 1, size: 1}}", f"--output={where}"]
    launcher, number = ([MPIRUN, "-n", 2], signal.SIGUSR1) if ranks > 1 else ([], signal.SIGTERM)
    command = [*launcher, sys.executable, "-c", STUCK, *solve]
    with started(*command, stderr=subprocess.PIPE, cwd=tmp_path) as job:
        wait_for_line(job, "stuck")
        time.sleep(0.1)
        job.send_signal(number)
        assert job.communicate(timeout=60)[1].count(f"Stopped by {number.name}.") == 1
        assert job.returncode == 128 + number
    assert where == "library" or not (tmp_path / where).exists()


@pytest.mark.parametrize("moment", [".pdectl-run/lock", "checkpoint.h5", ".pdectl-run/solution.h5"])
def test_a_kill_leaves_a_whole_result_and_a_usable_folder(pdectl, case, tmp_path, moment):
    folder = tmp_path / "results/case"
    pdectl("solve", case)
    solve = ["solve", case, "--set=mesh.box.cells=128", "--set=output.checkpoint_seconds=0"]
    with started(*PDECTL, *solve) as run:
        wait_for_file(run, folder / moment)
        run.kill()
    if not (folder / ".pdectl-run/renames.json").exists():
        assert pyvista.read(folder / "solution.xdmf").n_points == summary(folder)["nodes"]

    assert pdectl(*solve, "--resume").returncode == 0
    assert pyvista.read(folder / "solution.xdmf").n_points == summary(folder)["nodes"] == 129**2
    assert len(list(folder.iterdir())) == 5


def test_a_second_run_at_one_folder_is_refused(pdectl, case, tmp_path):
    with started(*PDECTL, "solve", case, *LONGER) as first:
        wait_for_line(first, "level 1 of")
        first.send_signal(signal.SIGSTOP)
        second = pdectl("solve", case)
        first.send_signal(signal.SIGCONT)
        first.communicate(timeout=60)
    assert (first.returncode, second.returncode) == (0, 2)
    assert "Another pdectl run" in second.stderr
    assert summary(tmp_path / "results/case")["nodes"] == 97**2


FULL_DISK = """
import resource
from pdectl.cli import job, main
from pdectl.results import xdmf
def hdf5_writer(*args, write=xdmf.hdf5_writer):
    if job.world().rank == 0:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
    return write(*args)
xdmf.hdf5_writer = hdf5_writer
main()
"""


def test_a_write_that_fails_on_one_rank_keeps_the_earlier_result(pdectl, mpirun, case, tmp_path):
    pdectl("solve", case)
    before = {path: path.read_bytes() for path in (tmp_path / "results/case").iterdir()}
    done = mpirun(2, sys.executable, "-c", FULL_DISK, "solve", case, "--set=control.cost=1")
    assert done.returncode == 2
    assert done.stderr.count("Cannot write") == 1 and "Traceback" not in done.stderr
    assert {path: path.read_bytes() for path in (tmp_path / "results/case").iterdir()} == before


@pytest.mark.parallel
def test_progress_is_live_on_a_terminal_under_mpirun(case, tmp_path):
    screen, terminal = pty.openpty()
    command = [MPIRUN, "-n", 2, *PDECTL, "solve", case, "-o", tmp_path / "out"]
    shown = b""
    with started(*command, stdout=terminal, env=os.environ | {"TERM": "xterm"}) as job:
        os.close(terminal)
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        assert job.wait(60) == 0
    assert b"\x1b[2K" in shown and b"residual" in shown
    assert shown.count(b"converged") == 1
