"""The levels of one operator, as this rank has them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdectl.algebra import Matrix
from pdectl.algebra.halo import taken
from pdectl.linear.multigrid.coarsening import coarsen, spatial
from pdectl.linear.multigrid.coarsest import Coarsest
from pdectl.linear.multigrid.fields import MULTIPLIER, alike, coarser_kinds, kinds_of
from pdectl.linear.multigrid.gathering import gathered
from pdectl.linear.multigrid.patches.survey import Survey
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array, largest, summed

NODES = 0.5
"""The most nodes of a dissected last level, for each that a rank has on the finest."""


class Hierarchy:
    """``operators`` go from the finest level down, with the ``transfers`` between them."""

    def __init__(self, A: Matrix, layout: Layout) -> None:
        self.parts, self._layout = A.parts, layout
        self._whole = coarsen(A, layout, layout.prolongations)
        self.operators, self.transfers = gathered(*self._whole)

    @cached_property
    def kinds(self) -> list[Array | None]:
        """The component of each unknown of a mixed state, on each level."""
        kinds = [kinds_of(self._layout)]
        for transfer in self.transfers:
            kinds.append(coarser_kinds(kinds[-1], transfer.prolongation))
        return kinds

    @property
    def surveys(self) -> list[Survey]:
        """The survey of each level but the last."""
        return self._surveyed[0]

    @cached_property
    def _surveyed(self) -> tuple[list[Survey], Array]:
        """The surveys, and the places of the last level's nodes."""
        surveys, places, spacing = list[Survey](), self._layout.places(), None
        for A, kinds, transfer in zip(self.operators, self.kinds, self.transfers, strict=False):
            periodic = any(survey.periodic for survey in surveys)
            surveys.append(Survey(alike(spatial(A), kinds), places, spacing, periodic=periodic))
            places, spacing = surveys[-1].coarser(transfer.prolongation)
        return surveys, np.pad(places, ((0, 0), (0, 3 - places.shape[1])))

    def coarsest(self) -> Coarsest:
        """The last level, for PETSc to factorise."""
        kinds = self.kinds[-1] if self._layout.hats else None
        return Coarsest(
            self.operators[-1], late=None if kinds is None else 1.0 * (kinds == MULTIPLIER)
        )

    def dissected(self, flops: float) -> Coarsest:
        """End the hierarchy on the first level that one rank factorises cheaply.

        With distant controls or an unknown coefficient, each level amplifies a few errors that
        the one above must take back, and the iterations grow with the depth.

        Args:
            flops: What the factorisation may take for each node that a rank has on the finest.
        """
        (operators, transfers), comm = self._whole, self._layout.comm
        sizes = [summed(comm, A.rows) for A in operators]
        places = [*(survey.places for survey in self.surveys), self._surveyed[1]]
        share = sizes[0] / comm.size
        for depth in range(1, len(operators) - 1):
            if sizes[depth] > NODES * share:
                continue
            (*_, A), kept = gathered(operators[: depth + 1], transfers[:depth])
            own = places[depth] if depth < len(places) else np.zeros((0, 3))
            coarsest = Coarsest(A, taken(comm, own, np.arange(A.rows)))
            if largest(comm, coarsest.two_fields.flops) <= flops * share:
                self.transfers, self.operators = kept, [*self.operators[: len(kept)], A]
                return coarsest
        return Coarsest(self.operators[-1], places[-1])
