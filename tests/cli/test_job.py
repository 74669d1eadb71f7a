"""How a command ends: one message and the right status, on any number of ranks."""

import os
import subprocess
import sys

import pytest

FAILING = """
import sys
from pdectl.cli import job
from pdectl.runtime.errors import InputError
job.PATIENCE = 0.5
def command():
    if str(job.world().rank) in sys.argv[2]:
        raise {"bug": ZeroDivisionError, "input": InputError}[sys.argv[1]]("the" + " cause")
    job.world().Barrier()
sys.exit(job.run(command))
"""


@pytest.mark.parametrize(
    ("kind", "ranks", "status"), [("bug", "1", 1), ("bug", "01", 1), ("input", "1", 2)]
)
def test_a_failure_on_some_ranks_ends_all(mpirun, kind, ranks, status):
    done = mpirun(2, sys.executable, "-c", FAILING, kind, ranks, timeout=60)
    assert done.returncode == status
    assert done.stderr.count("the cause") == 1
    assert done.stderr.count("Traceback") == (kind == "bug")


def test_a_bad_config_on_two_ranks_gets_one_message(mpirun, case):
    case.write_text(case.read_text().replace("cost", "cots"))
    done = mpirun(2, sys.executable, "-m", "pdectl", "solve", case)
    assert done.returncode == 2
    assert done.stderr.count(f"{case}:4: control.cots") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parallel
@pytest.mark.parametrize("prefix", ["OMPI_COMM_WORLD", "PMI"])
def test_another_mpis_launcher_is_refused(case, prefix):
    done = subprocess.run(
        [sys.executable, "-m", "pdectl", "solve", case, "--output", case.with_name("out")],
        env=os.environ | {f"{prefix}_RANK": "0", f"{prefix}_SIZE": "2"},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 2
    assert "separate copies" in done.stderr
    assert not case.with_name("out").exists()


SLURM_STEP = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"}
AT_A_PROMPT = """
import os, pty, subprocess, sys
child, screen = pty.fork()
if not child:
    sys.exit(subprocess.call(sys.argv[1:], process_group=0))
sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


def test_a_command_typed_into_slurms_shell_runs_alone_but_its_tasks_do_not(case):
    def status(*command, **more):
        options = {"env": os.environ | SLURM_STEP | more, "timeout": 60, "start_new_session": True}
        return subprocess.run([sys.executable, *command], **options).returncode

    check = ["-m", "pdectl", "check", case]
    assert status("-c", AT_A_PROMPT, sys.executable, *check, PMI_RANK="0", PMI_SIZE="4") == 0
    assert status(*check) == 2
    assert status("-m", "pdectl", "solve", "--help") == 0


@pytest.mark.parametrize("args", [["--help"], ["solve", "missing.yaml"]])
def test_help_and_a_bad_config_load_no_heavy_library(args):
    command = [sys.executable, "-X", "importtime", "-m", "pdectl", *args]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"dolfinx", "petsc4py", "mpi4py", "rich", "h5py", "matplotlib"}
