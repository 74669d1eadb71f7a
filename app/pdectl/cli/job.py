"""How a command starts and ends on any number of ranks: one message, one status, no hang."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from pdectl.cli import launcher
from pdectl.cli.text import printable
from pdectl.results import signals
from pdectl.runtime import installation
from pdectl.runtime.errors import Infeasible, InputError, SolveError, Stopped

if TYPE_CHECKING:
    from pdectl.runtime.parallel import Comm

FAULT, BAD_INPUT = 1, 2
EXIT_STATUS = {"converged": 0, "invalid": BAD_INPUT, "not-converged": 3, "infeasible": 4}
PATIENCE = 10.0
"""Seconds that a rank with an error waits for the others to have it too."""
PETSC_OUT_OF_MEMORY = 55
WITHOUT_MPI = {"-h", "--help", "--version"}

_exit_comm: list[Comm] = []
"""A communicator for the ending alone, since ranks may be stuck in a call on any other."""


def world() -> Comm:
    """Start MPI, and make sure that it is the launcher's."""
    launch = launcher.detect()
    installation.check_files()
    try:
        import mpi4py

        # MPICH aborts inside its start-up under Open MPI's launcher, so look first.
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise installation.cannot_load(error) from None

    library = MPI.get_vendor()[0]
    if launch.name == "Open MPI" and library != "Open MPI":
        raise launcher.mismatch(launch, library)
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
        signals.claim()  # MPICH has taken SIGUSR1.
    if launch.size > MPI.COMM_WORLD.size == 1:
        raise launcher.mismatch(launch, library)
    if not _exit_comm and MPI.COMM_WORLD.size > 1:
        _exit_comm.append(MPI.COMM_WORLD.Dup())
        _mute_other_ranks(MPI.COMM_WORLD.rank)
    return MPI.COMM_WORLD


def load_solver() -> None:
    """Start MPI, and import the solver with its libraries."""
    world()
    if "pdectl.api" not in sys.modules:
        # Imports leave no garbage. Searching their objects for it takes 0.25 s of a small run.
        gc.disable()
        import pdectl.api  # noqa: F401

        gc.freeze()
        gc.enable()


def once(action: Callable[[], object]) -> None:
    """Do serial work on one rank only."""
    if _exit_comm:
        from pdectl.runtime.parallel import on_root

        on_root(world(), action)
    else:
        action()


def run(command: Callable[[], object]) -> int:
    """Run a command, and turn however it ends into an exit status."""
    launcher.leave_interactive_step()
    launch = launcher.detect()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    _mute_other_ranks(launch.rank)
    with signals.heeded(lambda stop: os._exit(_abort(*_outcome(stop)))):
        try:
            with signals.interruptible():
                if launch.size > 1 and not WITHOUT_MPI.intersection(sys.argv[1:]):
                    world()
                command()
        except (Exception, SystemExit, Stopped) as error:
            status, message = _outcome(error)
            return _abort(status, message) if status == FAULT and message else _end(status, message)
        return _end(0)


def _outcome(error: BaseException) -> tuple[int, str]:
    """The exit status and the message for the exception that ended a command."""
    match error:
        case SystemExit():
            return int(error.code or 0), ""
        case Stopped():
            name, notes = signal.Signals(error.signal).name, getattr(error, "__notes__", [])
            return 128 + error.signal, " ".join([f"Stopped by {name}.", *notes])
        case InputError():
            return BAD_INPUT, f"error: {error}"
        case SolveError():
            status = "infeasible" if isinstance(error, Infeasible) else "not-converged"
            return EXIT_STATUS[status], f"{status}: {error}"
    if isinstance(error, MemoryError) or getattr(error, "ierr", 0) == PETSC_OUT_OF_MEMORY:
        return BAD_INPUT, "error: Out of memory. Use a coarser mesh, or more machines."
    return FAULT, f"{traceback.format_exc()}\nThis is a fault in pdectl."


def _mute_other_ranks(rank: int) -> None:
    if rank > 0:
        sys.stdout = sys.stderr = open(os.devnull, "w", errors="ignore")  # noqa: SIM115


def _end(status: int, message: str = "") -> int:
    """End all ranks with the worst status. Abort if the others are stuck waiting for this one."""
    if _exit_comm:
        arrival, deadline = _exit_comm[0].Ibarrier(), time.monotonic() + PATIENCE
        while not arrival.Test():
            if status and time.monotonic() > deadline:
                return _abort(status, message)
            time.sleep(0.001)
        status, message = max(_exit_comm[0].allgather((status, message)))
    with suppress(OSError):
        if message:
            print(printable(message), file=sys.stderr)
    if not _exit_comm and launcher.detect().rank > 0:
        # The wrong launcher ends all its copies with the first, which must be the one that prints.
        time.sleep(2)
    return status


def _abort(status: int, message: str) -> int:
    """Print the message from this rank, and kill the whole job."""
    if _exit_comm and (rank := _exit_comm[0].rank):
        # Where several ranks fail, the lowest ends the job before the others have printed.
        time.sleep(1 + min(0.25 * rank, 4))
    with suppress(OSError):
        print(printable(message), file=sys.__stderr__, flush=True)
    if _exit_comm:
        time.sleep(0.1)  # The launcher drops output that it has not passed on yet.
        world().Abort(status)
    return status
