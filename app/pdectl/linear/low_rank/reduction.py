"""What few controls and few readings share: the Newton system shrinks to a small dense one."""

from __future__ import annotations

from abc import ABC, abstractmethod

from pdectl.algebra import Matrix
from pdectl.linear.condensed import TwoFieldInverse
from pdectl.linear.low_rank.pde_solves import pde_solves
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.runtime.parallel import Array, joined

MOST_UNKNOWNS = 4000
"""Of the dense system. Every rank factorises it in every step, in about a second."""
MOST_ITERATIVE = 500
"""Of the solves that its set-up takes, unless A is factorised."""
MOST_ENTRIES = 2e8
"""Of the responses on one rank."""


class Reduction(ABC):
    """A preconditioner that is exact but for the error of its solves with A."""

    def __init__(self, layout: Layout, iterative: TwoFieldInverse, *, direct: bool) -> None:
        self._layout, self._iterative, self._direct = layout, iterative, direct
        self._known: KKT | None = None

    def update(self, system: KKT) -> None:
        known, self._system, self._known = self._known, system, system
        new = known is None or not system.A.equals(known.A)
        if new:
            self._solves = pde_solves(system.A, self._layout, self._iterative, direct=self._direct)
        if new or known is None or known.B is not system.B:
            self._respond(system)
        self._factorize(system)

    @abstractmethod
    def __call__(self, right: Triple) -> Triple: ...

    @abstractmethod
    def stiffness(self) -> Array:
        """The reduced Hessian's diagonal, for this rank's controls."""

    @abstractmethod
    def _respond(self, system: KKT) -> None: ...

    @abstractmethod
    def _factorize(self, system: KKT) -> None: ...


def affordable(layout: Layout, count: int, length: int, *, direct: bool) -> bool:
    """For ``count`` dense unknowns, each with ``length`` entries on all ranks together."""
    solves, entries = count // (layout.steps or 1), count * length / layout.comm.size
    return (
        0 < count <= MOST_UNKNOWNS
        and entries <= MOST_ENTRIES
        and (direct or solves <= MOST_ITERATIVE)
    )


def dense(matrix: Matrix) -> Array:
    """On every rank."""
    return joined(matrix.comm, matrix.csr().toarray())
