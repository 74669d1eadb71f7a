"""Communicators that outlive the solvers which use them."""

from __future__ import annotations

import pdectl.runtime.stack  # noqa: F401

# isort: split
from mpi4py import MPI
from petsc4py import PETSc

from pdectl.runtime.parallel import Comm

_COPY = MPI.Comm.Create_keyval()
_teams: list[Comm] = []
"""Kept for later solves: MPI has few communicators, and PETSc's objects may outlive a solver."""


def keep_copy(comm: Comm) -> None:
    """Let PETSc's own copy of a communicator live as long as that does. Collective.

    PETSc would free it with the last object on it, which Python collects at another moment on each
    rank. If only some ranks then have the copy, the next collective call waits for ever.
    """
    if comm.Get_attr(_COPY) is None:
        comm.Set_attr(_COPY, PETSc.Comm(comm).duplicate())


def team_of(comm: Comm, ranks: range) -> Comm:
    """The communicator of these ranks. Collective among them."""
    if len(ranks) in (1, comm.size):
        return comm if len(ranks) == comm.size else MPI.COMM_SELF
    members = comm.group.Incl(ranks)
    for team in _teams:
        if members.Compare(team.group) == MPI.IDENT:
            return team
    _teams.append(team := comm.Create_group(members))
    keep_copy(team)
    return team
