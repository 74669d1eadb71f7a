"""A level's point sweeps, followed by patches where its survey asks for them."""

from __future__ import annotations

from copy import copy

import numpy as np

from pdectl.algebra import Matrix
from pdectl.linear.multigrid.patches.cover import Cover, Seeds, Shape
from pdectl.linear.multigrid.patches.multifrontal import Multifrontal
from pdectl.linear.multigrid.patches.region import Region
from pdectl.linear.multigrid.patches.schwarz import Lacking, Schwarz, crossed
from pdectl.linear.multigrid.patches.skyline import Skyline
from pdectl.linear.multigrid.patches.survey import DISTANT, Survey, Waves
from pdectl.linear.multigrid.patches.vanka import Listed
from pdectl.linear.multigrid.smoothers import PointLevel
from pdectl.linear.multigrid.smoothers.damping import SAFETY, damping
from pdectl.linear.multigrid.systems import Diagonals
from pdectl.runtime.parallel import Array, anywhere
from pdectl.runtime.plan import Plan

LINES = Shape(side=1.0, core=0.6, overlap=0.0)
"""The patches across thin cells, in spacings."""
MOST_NODES = 6000
"""A larger line costs more than the iterations that it saves."""


def lacking(waves: Waves, h: Array, a: Array, c: Array) -> Lacking:
    """What the nodes' own compliance lacks of their distant controls'."""
    with np.errstate(divide="ignore"):
        return Lacking(
            np.maximum(SAFETY * waves.compliance - (c + a * a / h).T, 0).T, waves.sources
        )


class PatchedLevel:
    """It smooths one instance of ``Diagonals`` at a time. All share the patches' shapes."""

    def __init__(self, points: PointLevel, A: Matrix, survey: Survey, plan: Plan) -> None:
        self._points, self._A, self._survey, self._plan = points, A, survey, plan
        self._kept: tuple[Shape, Region, Multifrontal] | None = None
        self._lines: list[Schwarz] = []
        if seeds := survey.lines(LINES):
            cover = Cover(survey.A, survey.places, seeds, MOST_NODES)
            self._lines.append(Skyline(cover, crossed(cover, A), 2))
        if classes := survey.classes():
            self._lines.append(Skyline(cover := Listed(classes), crossed(cover, A), 2))

    @property
    def x(self) -> Array:
        return self._points.x

    @property
    def flops(self) -> float:
        """The work of factorising this rank's patches for distant controls."""
        return sum(x.flops for _, patches in self._instances for x in patches[len(self._lines) :])

    def described(self) -> tuple[str, str]:
        """The smoother's name, and the reason for it."""
        parts = {"points": "each node's fields form a small block"}
        if self._lines:
            parts["lines"] = "cells are thin, or good contacts tie their nodes"
        if any(len(patches) > len(self._lines) for _, patches in self._instances):
            parts["patch"] = "a bound holds the state far from its control"
        return " + ".join(parts), "; ".join([*parts.values()][len(parts) > 1 :])

    def update(self, system: Diagonals) -> None:
        self._instances: list[tuple[PointLevel, list[Schwarz]]] = []
        A, systems, shape = self._A, list(system.instances()), DISTANT.get(self._plan["patches"])
        added = [damping(A, *each[:3]) for each in systems]
        far: list[Lacking | None] = [None] * len(systems)
        needy, spanning = np.zeros((len(systems), A.rows), bool), []
        h, shift, c = (x.reshape(A.rows, len(systems)) for x in system[:3])
        if shape and (waves := self._survey.waves(h.max(1), shift.min(1), c.max(1))) is not None:
            for n, each in enumerate(systems):
                far[n] = lacks = lacking(waves, each.h, A.diagonal + each.shift, each.c)
                near = 0 if (own := added[n]) is None else own
                needy[n] = lacks.compliance - (SAFETY - 1) * waves.compliance > near
                added[n] = np.maximum(near, lacks.compliance)
            if seeds := self._survey.spanning(waves, needy.any(axis=0), shape):
                spanning = self._spanning(seeds, shape, len(systems))
        for n, each in enumerate(systems):
            points = copy(self._points) if n else self._points
            points.update(each, added[n])
            wanted = spanning if spanning and anywhere(A.comm, needy[n]) else []
            patches = [x.instance(n) for x in (*self._lines, *wanted) if each.control is None]
            for patch in patches:
                patch.factorize(each.blocks(), far[n])
            self._instances.append((points, patches))
        self.select(0)

    def select(self, instance: int) -> None:
        self._sweeps, self._patches = self._instances[instance]

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        """Patches cost more than the sweeps, and pay only after a coarse correction."""
        self._sweeps.smooth(right, from_zero=from_zero)
        self._residual = self._sweeps.left_over
        for patches in () if from_zero else self._patches:
            patches.correct(self.x.T, self.residual(right).T, backward=True)
            self._residual = self._sweeps.residual

    def residual(self, right: Array) -> Array:
        return self._residual(right)

    def _spanning(self, seeds: Seeds, shape: Shape, instances: int) -> list[Multifrontal]:
        if not (self._kept and self._kept[0] == shape and self._kept[1].serves(seeds)):
            self._patches, self._kept = [], None  # Their memory is needed for the next.
            region = Region(self._survey.A, places := self._survey.places, seeds)
            self._kept = shape, region, Multifrontal(region, crossed(region, self._A), places, 2)
        return [patch for patch in self._kept[2:] if patch.affordable(instances)]
