"""What the environment tells about the MPI launcher, before MPI has started."""

from __future__ import annotations

import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from pdectl.runtime.errors import InputError

# A launcher's name, and its variables for the rank and the size. An mpirun inside a Slurm job
# passes Slurm's variables on, so those come last.
VARIABLES = (
    ("Open MPI", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MPICH", "PMI_RANK", "PMI_SIZE"),
    ("Slurm", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


@dataclass(frozen=True)
class Launch:
    name: str | None = None
    rank: int = 0
    size: int = 1


def detect() -> Launch:
    """The launcher that started this process, with the rank and the size that it gave."""
    for name, *variables in VARIABLES:
        rank, size = (os.environ.get(variable, "") for variable in variables)
        if rank.isdecimal() and size.isdecimal():
            return Launch(name, int(rank), int(size))
    return Launch()


def leave_interactive_step() -> None:
    """Forget the rank that a command inherits when it is typed into ``srun --pty bash``."""
    if "SLURM_PTY_PORT" in os.environ and detect().name != "Open MPI" and _is_typed():
        for name in list(os.environ):
            if name.startswith(("PMI_", "PMIX_", "SLURM_STEP", "SLURM_PROCID")):
                del os.environ[name]


def _is_typed() -> bool:
    """Whether a shell gave this process a terminal and a process group, unlike srun's tasks."""
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except OSError:
        return False
    return os.getpgrp() != os.getsid(0)


def own_mpirun() -> str | None:
    """The launcher that was installed with this Python's packages, or else the one on the PATH."""
    return shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")


def mismatch(launch: Launch, library: str) -> InputError:
    """The error for a launcher that does not belong to the MPI ``library``."""
    beside = Path(sys.executable).with_name("mpirun")
    fix = f"Use {beside}" if beside.exists() else f"Use the mpirun that came with {library}"
    if launch.name == "Slurm":
        fix += f", or srun --mpi={'pmix' if library == 'Open MPI' else 'pmi2'}"
    return InputError(
        f"The launcher belongs to {launch.name}, but pdectl runs on {library}: the processes "
        f"would be separate copies that overwrite one another. {fix}."
    )


def terminal_width() -> int | None:
    """The width of the terminal that shows our output, if one does.

    A rank writes to a pipe, or to Open MPI's pseudo-terminal, so ask where mpirun itself writes.
    """
    if os.environ.get("TERM", "dumb") == "dumb":
        return None
    try:
        if sys.stdout.isatty() and detect().name != "Open MPI":
            return os.get_terminal_size().columns or 80
        process = Path("/proc", str(os.getppid()))
        if (process / "comm").read_text().startswith("hydra_pmi_proxy"):
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
        if not (process / "comm").read_text().startswith(("mpirun", "mpiexec", "prterun")):
            return None
        shown_on = (process / "fd/1").readlink()
        return 80 if str(shown_on).startswith(("/dev/pts/", "/dev/tty")) else None
    except OSError:
        return None
