"""What every test shares: one thread a process, and ways to run pdectl and MPI jobs."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

# Set before NumPy loads: test workers and MPI ranks already fill the cores.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

# Open MPI would refuse root and more ranks than cores, and pin every job to the same cores.
os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
os.environ.update(PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe")
os.environ.update(PRTE_MCA_hwloc_default_binding_policy="none")
# On a busy machine, a rank that spins keeps the one it waits for from running.
os.environ.update(OMPI_MCA_mpi_yield_when_idle="1")
os.environ.update(MPIR_CVAR_CH4_PROGRESS_THROTTLE="1")
os.environ.update(MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT="100")
os.environ.update(OMPI_MCA_btl="self,sm")  # one host needs no network

if Path(sys.executable).with_name("ompi_info").exists():
    # Once Open MPI has loaded its libxml2, VTK's XDMF reader would mix it up with its own.
    import vtkmodules.vtkIOXdmf2  # noqa: F401

# A test process that has started MPI would make its children look like ranks of its own job.
JOB_VARIABLES = ("PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "OMPI_COMM_", "OMPI_MCA_ess")
UNVERIFIED = {"discrete", "linear", "methods", "model", "papers", "oracle", "test_property.py"}


def pytest_collection_modifyitems(items):
    for item in items:
        if "mpirun" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.parallel)


@pytest.fixture(scope="session")
def mpirun():
    """`mpirun(2, "pdectl", "solve", ...)` returns the finished process, with text output.

    The launcher, and programs given by name, are those of the running Python's environment.
    """
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])

    def run(ranks, *args, timeout=120, cwd=None, env=None):
        command = [shutil.which("mpirun", path=path) or "mpirun", "-n", str(ranks), *map(str, args)]
        clean = {key: text for key, text in os.environ.items() if not key.startswith(JOB_VARIABLES)}
        with subprocess.Popen(
            command,
            cwd=cwd,
            env=clean | {"PATH": path} | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as job:
            try:
                out, err = job.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                os.killpg(job.pid, signal.SIGKILL)
                out, err = job.communicate()
                pytest.fail(f"{' '.join(command)} ran for over {timeout} s\n{out}\n{err}")
            finally:
                if job.poll() is None:
                    os.killpg(job.pid, signal.SIGKILL)
        return subprocess.CompletedProcess(command, job.returncode, out, err)

    return run


@pytest.fixture(autouse=True)
def unverified(request, monkeypatch):
    """The tests of the solvers and the discrete problem save the time of the default finer run."""
    if {*request.path.parts[-3:]} & UNVERIFIED:
        monkeypatch.setattr("pdectl.driver.checking.assessment.Assessment.check", None)
        monkeypatch.setattr("pdectl.driver.checking.checks.finer_run", lambda *_: None)
        monkeypatch.setattr("pdectl.driver.checking.assessment.Assessment._defect", None)


@pytest.fixture
def folder(tmp_path):
    """A temporary one that all ranks share."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.bcast(tmp_path)


@pytest.fixture
def pdectl(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in the test's folder."""
    from pdectl.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["pdectl", *map(str, args)])
        with pytest.raises(SystemExit) as end:
            main()
        return subprocess.CompletedProcess(args, end.value.code, *capsys.readouterr())

    return run
