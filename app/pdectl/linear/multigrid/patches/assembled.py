"""A level whose whole matrix is assembled, and which is smoothed by patches alone."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pdectl.algebra import Matrix
from pdectl.linear.multigrid.coarsening import spatial
from pdectl.linear.multigrid.hierarchy import Hierarchy
from pdectl.linear.multigrid.patches import vanka
from pdectl.linear.multigrid.patches.constrained import covers
from pdectl.linear.multigrid.patches.cover import Cover, Shape
from pdectl.linear.multigrid.patches.level import lacking
from pdectl.linear.multigrid.patches.multifrontal import Multifrontal
from pdectl.linear.multigrid.patches.region import Region
from pdectl.linear.multigrid.patches.schwarz import Lacking, Schwarz
from pdectl.linear.multigrid.patches.skyline import Skyline
from pdectl.linear.multigrid.patches.survey import DISTANT, Survey
from pdectl.linear.multigrid.systems import Sparse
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
    hierarchy: Hierarchy, layout: Layout, *, derivative: bool
) -> Iterator[AssembledLevel]:
    """Each level but the last. ``derivative`` says whether B is like one."""
    if layout.hats is not None:
        return (AssembledLevel(A, *patches) for A, patches in covers(hierarchy, layout))
    shape = DERIVATIVES if derivative else EVERYWHERE
    shape = IN_TIME if layout.steps else FOR_VECTORS if layout.components > 1 else shape
    pairs = zip(hierarchy.operators, hierarchy.surveys, strict=False)
    return (SurveyedLevel(A, survey, shape) for A, survey in pairs)


class AssembledLevel:
    """Smoothed by the patches of a cover. ``late`` nodes have no pivot of their own."""

    def __init__(self, A: Matrix, cover: Cover, late: Array | None = None, sweeps: int = 1) -> None:
        self._A, self._graph, self._cover = A, spatial(A), cover
        self._late, self._sweeps = late, sweeps

    def described(self) -> tuple[str, str]:
        return vanka.DESCRIBED

    def update(self, system: Sparse) -> None:
        self._patches: list[Schwarz] = []  # Their memory is needed for the next.
        self._K, fields = system.assembled(self._A), system.fields
        self._unknowns = np.zeros((self._graph.rows, system.steps, fields))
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
        return [Skyline(cover, K, fields, self._unknowns.shape[1], self._late)], None


class SurveyedLevel(AssembledLevel):
    """Balls of this shape cover it, and its survey adds patches for distant controls."""

    def __init__(self, A: Matrix, survey: Survey, shape: Shape) -> None:
        self._points = vanka.Listed(Matrix.from_diagonal(A.comm, np.ones(spatial(A).rows)))
        super().__init__(A, self._points)
        self._survey, self._shape = survey, shape
        self._classes = [vanka.Listed(classes)] if (classes := survey.classes()) else []

    def described(self) -> tuple[str, str]:
        name, why = "balls", "the system couples each node's neighbours"
        if self._cover is self._points:
            name, why = "points", "the fields hardly feel each other on this level"
        if len(self._patches) > 1 + len(self._classes):
            return f"{name} + patch", f"{why}; a bound holds the state far from its control"
        return name, why

    def _patched(self, fields: int) -> tuple[list[Schwarz], Lacking | None]:
        weak = self._shape is DERIVATIVES and fields > 2 and self._weakly_coupled()
        self._cover, self._sweeps = (self._points, POINT_SWEEPS) if weak else (self._balls, 1)
        spanning, far = self._distant(self._survey)
        covers = [self._cover, *self._classes]
        steps = self._unknowns.shape[1]
        return [*(Skyline(x, x.restricted(self._K), fields, steps) for x in covers), *spanning], far

    @cached_property
    def _balls(self) -> Cover:
        seeds = self._survey.about(self._shape, np.ones(self._graph.rows, bool))
        return Cover(self._graph, self._survey.places, seeds) if seeds else self._points

    def _weakly_coupled(self) -> bool:
        """Whether the loop from a node's control through state and adjoint has a small gain."""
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
        if (seeds := survey.spanning(waves, needy, DISTANT["medium"])) is None:
            return [], far
        region, (_, steps, fields) = Region(self._graph, survey.places, seeds), shape
        patch = Multifrontal(region, region.restricted(self._K), survey.places, fields, steps)
        return [patch] if patch.affordable() else [], far
