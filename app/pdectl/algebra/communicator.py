"""PETSc's own copy of a communicator, which it frees with the last object on it.

Python collects those objects at other moments on each rank. If one rank then has the copy and
another has not, the next collective call waits for ever, as PETSc's clean-up at the exit does.
"""

from __future__ import annotations

import pdectl.runtime.stack  # noqa: F401

# isort: split
from mpi4py import MPI
from petsc4py import PETSc

from pdectl.runtime.parallel import Comm

_COPY = MPI.Comm.Create_keyval()


def keep_copy(comm: Comm) -> None:
    """Let the copy live as long as the communicator does. Collective."""
    if comm.Get_attr(_COPY) is None:
        comm.Set_attr(_COPY, PETSc.Comm(comm).duplicate())
