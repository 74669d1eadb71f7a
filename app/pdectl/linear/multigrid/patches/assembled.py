"""A level whose whole matrix is assembled, and which is smoothed by patches alone."""

from __future__ import annotations

import numpy as np

from pdectl.algebra import Matrix
from pdectl.linear.multigrid.patches.cover import Cover, Shape, everything
from pdectl.linear.multigrid.patches.level import MOST_IN_TIME, MOST_NODES, lacking
from pdectl.linear.multigrid.patches.schwarz import Lacking, Schwarz
from pdectl.linear.multigrid.patches.survey import DISTANT, Survey
from pdectl.linear.system import Layout
from pdectl.parallel import Array

EVERYWHERE = Shape(side=3.0, core=0.3, overlap=1.1)
"""In spacings. It reaches each node's neighbours, and with them the nearest controls."""
DERIVATIVES = Shape(side=3.0, core=1.5, overlap=0.0)
"""Where B is a derivative, a patch that changed only its core would hardly shrink some errors."""
IN_TIME, FOR_VECTORS = Shape(1.0, 0.3, 0.8), Shape(1.5, 0.6, 0.0)
"""Smaller ones, where a node has many unknowns."""


class AssembledLevel:
    """Without a survey, it is solved exactly."""

    def __init__(
        self, graph: Matrix, survey: Survey | None, layout: Layout, shape: Shape = EVERYWHERE
    ) -> None:
        self._graph, self._survey, self._steps = graph, survey, layout.steps or 1
        shape = IN_TIME if layout.steps else FOR_VECTORS if layout.components > 1 else shape
        seeds = survey and survey.about(shape, np.ones(graph.rows, bool))
        self._cover = Cover(graph, survey.places, seeds) if survey and seeds else everything(graph)

    def update(self, K: Matrix, fields: int) -> None:
        """``K`` has ``fields`` rows for each step of each node."""
        self._K, self._unknowns = K, np.zeros((self._graph.rows, self._steps, fields))
        self.x = self._unknowns.reshape(-1, fields).T
        covers, far = self._distant(self._survey) if self._survey else ([], None)
        self._patches = [
            Schwarz(cover, cover.restricted(K), fields, self._steps)
            for cover in (self._cover, *covers)
        ]
        for patches in self._patches:
            patches.factorize(lacking=far)

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        x = self._unknowns
        if from_zero:
            x[:] = 0
        for patches in self._patches:
            residual = right if from_zero and patches is self._patches[0] else self.residual(right)
            patches.correct(x, residual.T.reshape(x.shape), backward=not from_zero)

    def residual(self, right: Array) -> Array:
        return np.asarray(right - (self._K @ self._unknowns.ravel()).reshape(-1, len(right)).T)

    def _distant(self, survey: Survey) -> tuple[list[Cover], Lacking | None]:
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
        seeds, most = (
            survey.spanning(waves, needy, DISTANT[1]),
            MOST_NODES if shape[1] == 1 else MOST_IN_TIME,
        )
        return [Cover(self._graph, survey.places, seeds, most)] if seeds else [], far
