"""A level whose whole matrix is assembled, and which is smoothed by patches alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import zip_longest

import numpy as np

from pdectl.algebra import Matrix, per_weight
from pdectl.linear.multigrid.coarsening import Transfer
from pdectl.linear.multigrid.fields import MULTIPLIER, alike, coarser_hats, coarser_kinds, kinds_of
from pdectl.linear.multigrid.patches import vanka
from pdectl.linear.multigrid.patches.cover import Cover, Everything, Shape
from pdectl.linear.multigrid.patches.level import lacking
from pdectl.linear.multigrid.patches.multifrontal import Multifrontal
from pdectl.linear.multigrid.patches.region import Region
from pdectl.linear.multigrid.patches.schwarz import Lacking, Schwarz
from pdectl.linear.multigrid.patches.skyline import Skyline
from pdectl.linear.multigrid.patches.survey import DISTANT, Survey, surveys
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array, count

EVERYWHERE = Shape(side=3.0, core=0.3, overlap=1.1)
"""In spacings. It reaches each node's neighbours, and with them the nearest controls."""
DERIVATIVES = Shape(side=3.0, core=1.0, overlap=1.0)
"""Where B is a derivative, a patch that changed only its core would hardly shrink some errors."""
WEAK, FEW, POINT_SWEEPS = 0.05, 0.03, 3
"""Where all but few nodes have a loop gain below the first, the fields hardly feel each other on
this level. Point sweeps then suffice, and patches would correct what the next level does again."""
IN_TIME, FOR_VECTORS = Shape(1.0, 0.3, 0.8), Shape(1.5, 0.6, 0.0)
"""Smaller ones, where a node has many unknowns."""


def assembled_levels(
    operators: Sequence[Matrix],
    transfers: Sequence[Transfer],
    layout: Layout,
    shape: Shape,
    last: Array | None = None,
) -> list[AssembledLevel]:
    """Of one step's operators. The last is solved exactly; by dissection, given its places."""
    steps, kinds = layout.steps or 1, [kinds_of(layout)]
    for transfer in transfers:
        kinds.append(coarser_kinds(kinds[-1], transfer.prolongation))
    if layout.hats is not None:
        return list(_constrained(operators, transfers, layout, layout.hats(), kinds))
    shape = IN_TIME if layout.steps else FOR_VECTORS if layout.components > 1 else shape
    levels, own = list[AssembledLevel](), list(map(alike, operators, kinds))
    for A, survey in zip_longest(operators, surveys(own, transfers, layout.places())):
        if survey is None:
            levels.append(AssembledLevel(A, Everything(A), steps, places=last))
        else:
            levels.append(SurveyedLevel(A, steps, survey, shape))
    return levels


def _constrained(
    operators: Sequence[Matrix],
    transfers: Sequence[Transfer],
    layout: Layout,
    hats: Matrix,
    kinds: Sequence[Array | None],
) -> Iterator[AssembledLevel]:
    steps, places = layout.steps or 1, layout.places()
    for A, transfer, own in zip(operators, transfers, kinds, strict=False):
        multipliers, P = np.asarray(own) == MULTIPLIER, transfer.prolongation.absolute
        wide = layout.dim < 3 and not layout.steps
        found = (
            vanka.clusters(A, hats, multipliers, places)
            if wide
            else vanka.stars(A, hats, multipliers)
        )
        yield AssembledLevel(A, found.cover, steps, late=found.late, sweeps=found.sweeps)
        hats = transfer.below(coarser_hats(hats, P))
        places = np.stack(
            [per_weight(P.transposed_times(x), P.column_sums) for x in places.T], axis=1
        )
    late = 1.0 * (np.asarray(kinds[-1]) == MULTIPLIER)
    yield AssembledLevel(operators[-1], Everything(operators[-1]), steps, late=late)


class AssembledLevel:
    """``late`` nodes have no pivot of their own. With ``places``, one large patch is dissected."""

    def __init__(
        self,
        graph: Matrix,
        cover: Cover,
        steps: int,
        late: Array | None = None,
        sweeps: int = 1,
        places: Array | None = None,
    ) -> None:
        self._graph, self._cover, self._steps = graph, cover, steps
        self._late, self._sweeps, self._places = late, sweeps, places

    def update(self, K: Matrix, fields: int) -> None:
        """``K`` has ``fields`` rows for each step of each node."""
        self._patches: list[Schwarz] = []  # Their memory is needed for the next.
        self._K, self._unknowns = K, np.zeros((self._graph.rows, self._steps, fields))
        self.x = self._unknowns.reshape(-1, fields).T
        self._patches, far = self._patched(fields)
        for patches in self._patches:
            patches.factorize(lacking=far)

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        x = self._unknowns
        if from_zero:
            x[:] = 0
        for number, patches in enumerate(self._patches * self._sweeps):
            residual = right if from_zero and not number else self.residual(right)
            patches.correct(x, residual.T.reshape(x.shape), backward=not from_zero)

    def residual(self, right: Array) -> Array:
        return np.asarray(right - (self._K @ self._unknowns.ravel()).reshape(-1, len(right)).T)

    def _patched(self, fields: int) -> tuple[list[Schwarz], Lacking | None]:
        cover, K = self._cover, self._cover.restricted(self._K)
        if self._places is None:
            return [Skyline(cover, K, fields, self._steps, self._late)], None
        return [Multifrontal(cover, K, self._places, fields, self._steps)], None


class SurveyedLevel(AssembledLevel):
    """Balls of this shape cover it, and its survey adds patches for distant controls."""

    def __init__(self, graph: Matrix, steps: int, survey: Survey, shape: Shape) -> None:
        self._points = vanka.Listed(Matrix.from_diagonal(graph.comm, np.ones(graph.rows)))
        super().__init__(graph, self._points, steps)
        self._survey, self._shape = survey, shape

    def _patched(self, fields: int) -> tuple[list[Schwarz], Lacking | None]:
        weak = self._shape is DERIVATIVES and fields > 2 and self._weakly_coupled()
        self._cover, self._sweeps = (self._points, POINT_SWEEPS) if weak else (self._balls, 1)
        spanning, far = self._distant(self._survey)
        return super()._patched(fields)[0] + spanning, far

    @cached_property
    def _balls(self) -> Cover:
        seeds = self._survey.about(self._shape, np.ones(self._graph.rows, bool))
        return Cover(self._graph, self._survey.places, seeds) if seeds else self._points

    def _weakly_coupled(self) -> bool:
        """The gain is that of the loop from a node's control through state and adjoint."""
        comm, K, own = self._K.comm, self._K, np.abs(self._K.diagonal)
        squares = Matrix.from_csr(comm, K.csr()[1::3][:, 2::3].power(2), K.rows // 3)
        gain = own[::3] * (squares @ (1 / own[2::3])) / self._survey.A.diagonal**2
        few = count(comm, gain > WEAK) <= FEW * count(comm, gain >= 0)
        return few and not self._survey.thin

    def _distant(self, survey: Survey) -> tuple[list[Schwarz], Lacking | None]:
        shape, a = self._unknowns.shape, np.abs(survey.A.diagonal)
        own = np.abs(self._K.diagonal).reshape(shape)
        h, c = own[..., 0], own[..., 1]
        for field in range(2, shape[2]):
            action = self._K @ (np.arange(self._K.rows) % shape[2] == field)
            c = c + action.reshape(shape)[..., 1] ** 2 / own[..., field]
        if (waves := survey.waves(h.max(axis=1), 0 * a, c.max(axis=1))) is None:
            return [], None
        far = lacking(waves, h, a[:, None], c)
        needy = (far.compliance > waves.compliance[:, None]).any(axis=1) & (waves.edges > 1)
        if (seeds := survey.spanning(waves, needy, DISTANT[1])) is None:
            return [], far
        region, (_, steps, fields) = Region(self._graph, survey.places, seeds), shape
        patch = Multifrontal(region, region.restricted(self._K), survey.places, fields, steps)
        return [patch] if patch.affordable else [], far
