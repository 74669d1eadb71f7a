"""The levels of a state with multipliers, such as a pressure, which Vanka's patches smooth."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdectl.algebra import Matrix, per_weight
from pdectl.linear.multigrid.coarsening import spatial
from pdectl.linear.multigrid.fields import MULTIPLIER, coarser_hats
from pdectl.linear.multigrid.hierarchy import Hierarchy
from pdectl.linear.multigrid.patches import vanka
from pdectl.linear.multigrid.patches.schwarz import crossed
from pdectl.linear.multigrid.patches.skyline import Skyline
from pdectl.linear.multigrid.systems import Diagonals
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array


def covers(hierarchy: Hierarchy, layout: Layout) -> Iterator[tuple[Matrix, vanka.Vanka]]:
    """Each level's operator with its patches, but for the last."""
    assert layout.hats is not None
    hats, places, wide = layout.hats(), layout.places(), layout.dim < 3 and not layout.steps
    for A, transfer, own in zip(
        hierarchy.operators, hierarchy.transfers, hierarchy.kinds, strict=False
    ):
        multipliers, P = np.asarray(own) == MULTIPLIER, transfer.prolongation.absolute
        yield (
            A,
            (
                vanka.clusters(spatial(A), hats, multipliers, places)
                if wide
                else vanka.stars(spatial(A), hats, multipliers)
            ),
        )
        hats = transfer.below(coarser_hats(hats, P))
        places = np.stack(
            [per_weight(P.transposed_times(x), P.column_sums) for x in places.T], axis=1
        )


class VankaLevel:
    """For a lumped system. A's part of the patches is cut out and ordered only once."""

    def __init__(self, A: Matrix, patches: vanka.Vanka) -> None:
        cover, late, self._sweeps = patches
        self._A, self._patches = A, Skyline(cover, crossed(cover, A), 2, late=late)
        self._pairs = np.zeros((A.rows, 2))
        self.x = self._pairs.T

    def described(self) -> tuple[str, str]:
        return vanka.DESCRIBED

    def update(self, system: Diagonals) -> None:
        self._system = system
        self._patches.factorize(system.blocks())

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        if from_zero:
            self._pairs[:] = 0
        for number in range(self._sweeps):
            residual = right if from_zero and not number else self.residual(right)
            self._patches.correct(self._pairs, residual.T, backward=not from_zero)

    def residual(self, right: Array) -> Array:
        (h, shift, c, _), (state, adjoint), A = self._system, self.x, self._A
        forth, back = (
            (A @ self._pairs).T if A.symmetric else (A @ state, A.transposed_times(adjoint))
        )
        rows = h * state + shift * adjoint + back, shift * state - c * adjoint + forth
        return np.asarray(right - np.stack(rows, axis=1).T)
