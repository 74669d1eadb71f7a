"""A level's point sweeps, followed by patches where its survey asks for them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pdectl.algebra import Matrix
from pdectl.algebra.spacetime import in_time
from pdectl.linear.multigrid.patches.cover import Cover, Seeds, Shape
from pdectl.linear.multigrid.patches.multifrontal import Multifrontal
from pdectl.linear.multigrid.patches.region import Region
from pdectl.linear.multigrid.patches.schwarz import Lacking, Schwarz
from pdectl.linear.multigrid.patches.skyline import Skyline
from pdectl.linear.multigrid.patches.survey import Survey, Waves
from pdectl.linear.multigrid.smoothers import PointLevel
from pdectl.linear.multigrid.smoothers.damping import SAFETY, damping
from pdectl.linear.multigrid.smoothers.time_lines import Bands, LineLevel, banded
from pdectl.runtime.parallel import Array

LINES = Shape(side=1.0, core=0.6, overlap=0.0)
LINES_IN_TIME = Shape(side=1.0, core=0.4, overlap=0.0)
"""In spacings. With all steps in it, a patch's memory grows as the square of its nodes."""
MOST_NODES, MOST_IN_TIME = 6000, 200
"""A larger line costs more than the iterations that it saves."""


def lacking(waves: Waves, h: Array, a: Array, c: Array) -> Lacking:
    with np.errstate(divide="ignore"):
        return Lacking(
            np.maximum(SAFETY * waves.compliance - (c + a * a / h).T, 0).T, waves.sources
        )


class _Patched:
    def __init__(self, points: PointLevel | LineLevel, survey: Survey) -> None:
        self.x, self.multiply, self._sweeps = points.x, points.multiply, points
        self._survey, self._patched = survey, list[Schwarz]()

    @property
    def flops(self) -> float:
        """Of factorising this rank's patches for distant controls."""
        return sum(each.flops for each in self._patched if isinstance(each, Multifrontal))

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        """Patches cost more than the sweeps, and pay only after a coarse correction."""
        self._sweeps.smooth(right, from_zero=from_zero)
        self.residual = self._sweeps.left_over
        for patches in () if from_zero else self._patched:
            x, residual = (_fields_last(field) for field in (self.x, self.residual(right)))
            patches.correct(x, residual, backward=True)
            self.residual = self._sweeps.residual

    def _cover(self, seeds: Seeds | None, most: int) -> list[Cover]:
        return [Cover(self._survey.A, self._survey.places, seeds, most)] if seeds else []


class PatchedLevel(_Patched):
    def __init__(self, points: PointLevel, A: Matrix, survey: Survey) -> None:
        super().__init__(points, survey)
        self._points, self._A = points, A
        self._kept: tuple[Shape, Region, Multifrontal] | None = None
        lines = self._cover(survey.lines(LINES), MOST_NODES)
        self._lines: list[Schwarz] = [Skyline(cover, self._crossed(cover), 2) for cover in lines]

    def update(self, diagonals: tuple[Array, ...], distant: Shape | None) -> None:
        h, shift, c = diagonals
        added, far, self._patched = damping(self._A, h, shift, c), None, self._lines
        if distant and (waves := self._survey.waves(h, shift, c)) is not None:
            far, near = (
                lacking(waves, h, self._A.diagonal + shift, c),
                0 if added is None else added,
            )
            needy = far.compliance - (SAFETY - 1) * waves.compliance > near
            if seeds := self._survey.spanning(waves, needy, distant):
                self._patched = [*self._lines, *self._spanning(seeds, distant)]
            added = np.maximum(near, far.compliance)
        self._points.update(diagonals, added)
        for patches in self._patched:
            patches.factorize(np.stack([h, shift, shift, -c], axis=1), far)

    def _spanning(self, seeds: Seeds, shape: Shape) -> list[Multifrontal]:
        if not (self._kept and self._kept[0] == shape and self._kept[1].serves(seeds)):
            self._kept, places = None, self._survey.places  # its memory is needed for the next
            region = Region(self._survey.A, places, seeds)
            self._kept = shape, region, Multifrontal(region, self._crossed(region), places, 2)
        return [patch for patch in self._kept[2:] if patch.affordable]

    def _crossed(self, cover: Cover) -> sparse.csr_array:
        A = cover.restricted(self._A)
        return A + 1j * A.T


class PatchedInTime(_Patched):
    """A patch has all steps of its nodes. Its waves are those that are constant in time."""

    def __init__(self, points: LineLevel, A: Matrix, survey: Survey) -> None:
        super().__init__(points, survey)
        self._points, self._A = points, in_time(A)
        self._lines: list[Cover] = self._cover(survey.lines(LINES_IN_TIME), MOST_IN_TIME)

    def update(self, diagonals: tuple[Array, ...], distant: Shape | None) -> None:
        bands, survey, steps = Bands(*diagonals), self._survey, self._A.steps
        self._patched = []  # Their memory is needed for the next.
        whole, far, seeds = self._points.update(bands), None, None
        h, c, a = whole.h.max(axis=1), whole.c.max(axis=1), whole.a.mean(axis=1)
        reaction = (a - survey.A.diagonal) / steps
        if distant and (waves := survey.waves(h, reaction, c)) is not None:
            far = lacking(waves, whole.h, (survey.A.diagonal + reaction)[:, None], whole.c)
            needy = far.compliance - (SAFETY - 1) * waves.compliance[:, None] > self._points.near
            seeds = survey.spanning(waves, needy.any(axis=1), distant)
        self._points.damp(far and far.compliance)
        self._patched = [Skyline(c, self._system(c, bands), 2, steps) for c in self._lines]
        if seeds:
            region = Region(survey.A, survey.places, seeds)
            patch = Multifrontal(region, self._system(region, bands), survey.places, 2, steps)
            self._patched += [patch] if patch.affordable else []
        for patches in self._patched:
            patches.factorize(lacking=far)

    def _system(self, cover: Cover, bands: Bands) -> sparse.csr_array:
        own = (cover.gather(np.broadcast_to(band, self.x.shape[1:])) for band in bands[:6])
        H, A, C = banded(list(own))
        return _both_ways(A + cover.restricted(self._A.assembled)) + _field(H, 0) - _field(C, 1)


def _fields_last(fields: Array) -> Array:
    return fields.transpose(*range(1, fields.ndim), 0)


def _both_ways(A: sparse.csr_array) -> sparse.csr_array:
    """[[0, Aᵀ], [A, 0]], with the two fields taking turns."""
    below = sparse.kron(A, sparse.coo_array([[0, 0], [1, 0]]), "csr")
    return below + below.T


def _field(block: sparse.csr_array, field: int) -> sparse.csr_array:
    return sparse.kron(block, sparse.coo_array(([1], ([field], [field])), shape=(2, 2)), "csr")
