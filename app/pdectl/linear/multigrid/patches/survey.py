"""Where point sweeps fail on a level, found from its matrix and its nodes' places.

They fail on thin cells. They also fail where a held state answers strongly to a free control some
cells away, in waves too short for the coarser level. Such a wave decays along its way; where enough
of it arrives, a patch must span the way.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdectl.algebra import Matrix
from pdectl.algebra.halo import Halo
from pdectl.linear.multigrid.patches.cover import Seeds, Shape
from pdectl.runtime.kernels import Rows, helper, kernel, rows
from pdectl.runtime.parallel import Array, anywhere, count, largest, offset, summed

THIN = 2.0
"""A node is on thin cells if its edges are this many times longer than its strong ones."""
SLIVERS = 0.03
"""So small a share of a level's nodes costs the sweeps less than its lines would."""
TWINS = 0.6
"""Two nodes are twins if their entry's square is above this share of their diagonals' product."""
LINK, FAR, TIED = 0.3, 1.5, 1e-3
"""An entry links two nodes if it is this share of their diagonals, though they are so many times
farther apart than the nearest neighbour. On periodic faces, the rest of a row is the last share."""
ON_LINE = 1.5
"""In spacings: lines reach a control that is so near."""
DECAY = 0.7
"""The wave number, times the spacing, from which on a coarser level misjudges a wave."""
TYPICAL = 1 / 8
"""An edge with this share of its row passes a wave on whole. A better conductor swallows it."""
SWEEPS = 2
"""Each sweep takes the waves across one more border between ranks."""
DISTANT = {
    "narrow": Shape(1.0, 0.7, 0.5),
    "medium": Shape(2.0, 2.0, 1.0),
    "wide": Shape(2.0, 5.0, 2.0),
}
DISTANT_BY_SPAN = Shape(side=1.0, core=0.6, overlap=0.25)
"""The ball about a way has the larger of two shapes: one of the first, in spacings, and this one,
in the way's length."""


class Waves(NamedTuple):
    """For each node, what the strongest free control makes of a force on it."""

    compliance: Array
    """In the units of c."""
    sources: Array
    edges: Array


class Survey:
    def __init__(
        self, A: Matrix, places: Array, spacing: Array | None = None, *, periodic: bool = False
    ) -> None:
        """A coarse level inherits its ``spacing``, since its stencil may be wider than its cells,
        and whether it is ``periodic``."""
        self.A, csr = A, A.csr()
        self._halo = Halo(A.comm, A.rows, csr.indices)
        points = np.pad(places, ((0, 0), (0, 3 - places.shape[1])))
        self._points = points = np.ascontiguousarray(np.vstack([points, self._halo.fetch(points)]))
        self._graph = rows(csr.indptr, self._halo.local(csr.indices), csr.data)
        self._sizes = np.append(np.abs(A.diagonal), self._halo.fetch(np.abs(A.diagonal)))
        if spacing is None:
            tensor = _diffusion(self._graph, points)
            sizes, axes = np.linalg.eigh(np.nan_to_num(summed(A.comm, tensor)))
            if sizes[-1] > 0:
                points[:] = points @ (axes / np.sqrt(np.maximum(sizes / sizes[-1], 1e-4)))
        self.places = points[: A.rows]
        """In coordinates in which the diffusion is the same in all directions, on the whole."""
        linked = np.zeros(csr.nnz, bool)
        if spacing is None or periodic:
            tied = _find_links(self._graph, points, self._sizes, linked)
            periodic = periodic or anywhere(A.comm, tied)
        self.periodic, self._linked = periodic, linked & periodic
        _spacings(self._graph, points, self._linked, squares := np.empty((2, A.rows)))
        strong, plain = np.sqrt(squares)
        self.spacing = plain if spacing is None else spacing
        self.stretch = np.maximum(self.spacing / np.where(strong > 0, strong, np.inf), 1)

    def coarser(self, P: Matrix) -> tuple[Array, Array]:
        """The next level's places and spacings. A hat's variance is a sixth of spacing²."""
        weights, total = P.absolute, np.maximum(P.column_sums, np.finfo(float).tiny)

        def mean(values: Array) -> Array:
            return np.asarray(weights.transposed_times(values) / total)

        places = np.stack([mean(axis) for axis in self.places.T], axis=1)
        variance = np.stack([mean(axis**2) for axis in self.places.T], axis=1) - places**2
        return places, np.sqrt(mean(self.spacing**2) + 6 * np.abs(variance).max(axis=1))

    @property
    def thin(self) -> bool:
        comm = self.A.comm
        return count(comm, self.stretch > THIN) > SLIVERS * count(comm, self.stretch > 0)

    def lines(self, shape: Shape) -> Seeds | None:
        return self.about(shape, (self.stretch > THIN) & self.thin | self._twins())

    def _twins(self) -> Array:
        """The nodes that one entry ties to another, as across a good contact."""
        _find_twins(self._graph, self._sizes, found := np.zeros(self.A.rows, bool))
        return found & (self._links.row_sums == 0) if self.periodic else found

    @cached_property
    def _links(self) -> Matrix:
        csr = self.A.csr()
        csr.data[:] = self._linked
        csr.eliminate_zeros()
        return self.A.like(csr)

    def classes(self) -> Matrix | None:
        """In some rows, all the distant nodes that move as one, as on periodic faces."""
        if not self.periodic:
            return None
        near = self._links + Matrix.from_diagonal(self.A.comm, self._links.row_sums)
        whole = near.times(near).times(near)  # A cube's corners are three links apart.
        csr, own = whole.csr(), offset(self.A.comm, self.A.rows) + np.arange(self.A.rows)
        rows = np.arange(self.A.rows).repeat(np.diff(csr.indptr))
        csr.data *= np.bincount(rows, csr.indices < own[rows], self.A.rows)[rows] == 0
        csr.eliminate_zeros()
        return whole.like(csr)

    @property
    def stiff(self) -> bool:
        """Whether point sweeps need help, whatever the bounds are."""
        return self.thin or self.periodic or anywhere(self.A.comm, self._twins())

    def about(self, shape: Shape, wanted: Array) -> Seeds | None:
        """Patches of this shape, in spacings."""
        if not anywhere(self.A.comm, wanted):
            return None
        at = np.flatnonzero(wanted)
        return Seeds(at, 3, self.places[at], Shape(*(x * self.spacing[at] for x in shape)))

    def waves(self, h: Array, reaction: Array, c: Array) -> Waves | None:
        """Follow the controls' waves to all nodes; None if no wave could matter anywhere."""
        comm, n, own = self.A.comm, self.A.rows, np.abs(self.A.diagonal)
        a, reaction = own + np.abs(reaction), np.maximum(reaction, 0)
        waves, arrived = np.zeros((len(self._points), 5)), np.zeros(n)
        with np.errstate(divide="ignore", invalid="ignore"):
            most = h**-0.5
            waves[:n, 0] = np.fmin(np.sqrt(c / (a * (a / self.stretch**2 + reaction))), most)
            if not anywhere(comm, largest(comm, waves[:n, 0], 0.0) ** 2 > c / a**2 + most**2):
                return None
            through = np.nan_to_num(np.exp(-np.sqrt(2 * reaction / own)))
        waves[:n, 2:] = self.places
        for _ in range(SWEEPS):
            self._halo.fetch(waves[:n], waves[n:])
            _spread(self._graph, self._decays, through, most, waves, arrived)
        return Waves((a * arrived) ** 2, waves[:n, 2:], waves[:n, 1])

    def spanning(self, waves: Waves, wanted: Array, shape: Shape) -> Seeds | None:
        """Balls from these nodes to their waves' sources, unless one line has both."""
        at = np.flatnonzero(wanted)
        span = np.linalg.norm(self.places[at] - waves.sources[at], axis=1)
        apart = (self.stretch[at] <= THIN) | (span >= ON_LINE * self.spacing[at])
        if not anywhere(self.A.comm, apart):
            return None
        at, span = at[apart], span[apart]
        sizes = np.maximum(np.outer(shape, self.spacing[at]), np.outer(DISTANT_BY_SPAN, span))
        layers = int(largest(self.A.comm, waves.edges[at])) + 4
        return Seeds(at, layers, (self.places[at] + waves.sources[at]) / 2, Shape(*sizes))

    @cached_property
    def _decays(self) -> Array:
        decays, typical = np.empty(len(self._graph.column), np.float32), TYPICAL / self.stretch**2
        _decay(self._graph, self._points, self.spacing / DECAY, typical, decays)
        return decays


def _diffusion(A: Rows, points: Array) -> Array:
    """The sum of some rows' diffusion tensors, each over the size of its terms."""
    n = len(A.start) - 1
    sample = np.arange(0, n, 1 + n // 2000)
    counts = (A.start[sample + 1] - A.start[sample]).astype(int)
    row = np.arange(len(sample)).repeat(counts)
    entries = np.arange(len(row)) + (A.start[sample] - (counts.cumsum() - counts))[row]
    edges, values = points[A.column[entries]] - points[sample[row]], A.value[entries]
    sizes = np.bincount(row, np.abs(values) * np.sum(edges**2, axis=1))[row]
    return np.asarray(-(edges.T * (values / np.where(sizes > 0, sizes, np.inf))) @ edges)


@kernel
def _spacings(A: Rows, points: Array, linked: Array, squares: Array) -> None:
    """The mean square length of each row's edges: weighted by their entries, and plain."""
    for i in range(len(A.start) - 1):
        weighted = weights = total = edges = 0.0
        for k in range(A.start[i], A.start[i + 1]):
            square = _squared_distance(points, i, A.column[k])
            if square > 0 and not linked[k]:
                weighted, weights = weighted - A.value[k] * square, weights - A.value[k]
                total, edges = total + square, edges + 1
        squares[1, i] = plain = total / edges if edges else 0.0
        squares[0, i] = min(weighted / weights, plain) if weighted * weights > 0 else plain


@kernel
def _find_links(A: Rows, points: Array, diagonal: Array, linked: Array) -> bool:
    """Returns whether some row has next to nothing but its links."""
    tied = False
    for i in range(len(A.start) - 1):
        links = rest = 0.0
        for k in range(A.start[i], A.start[i + 1]):
            if -A.value[k] > LINK * max(diagonal[i], diagonal[A.column[k]]):
                apart = _squared_distance(points, i, A.column[k])
                for other in range(A.start[i], A.start[i + 1]):
                    linked[k] |= 0 < FAR**2 * _squared_distance(points, i, A.column[other]) < apart
            links, rest = links + linked[k], rest + abs(A.value[k]) * (not linked[k])
        tied |= links > 0 and rest < (1 + TIED) * diagonal[i]
    return tied


@kernel
def _find_twins(A: Rows, diagonal: Array, found: Array) -> None:
    for i in range(len(found)):
        for k in range(A.start[i], A.start[i + 1]):
            j = A.column[k]
            found[i] |= j != i and A.value[k] ** 2 > TWINS * diagonal[i] * diagonal[j] > 0


@kernel
def _decay(A: Rows, points: Array, reach: Array, typical: Array, decays: Array) -> None:
    """What each edge leaves of a wave that is too short for the coarser level."""
    for i in range(len(A.start) - 1):
        size = 0.0
        for k in range(A.start[i], A.start[i + 1]):
            size += abs(A.value[k]) / 2
        for k in range(A.start[i], A.start[i + 1]):
            length = np.sqrt(_squared_distance(points, i, A.column[k]))
            share = np.fmin(abs(A.value[k]) / (typical[i] * size), 1.0)
            decays[k] = np.exp(np.float32(-length / reach[i])) * share if length > 0 else 0.0


@kernel
def _spread(
    A: Rows, decays: Array, through: Array, most: Array, waves: Array, arrived: Array
) -> None:
    """One sweep forward and one back. A node lets ``through`` a share, and at ``most`` so much.

    A row of ``waves`` describes the strongest that leaves a node: its size, the number of edges
    that it has come along, and its source.
    """
    n = len(arrived)
    for visit in range(2 * n):
        i, best, source = min(visit, 2 * n - 1 - visit), 0.0, 0
        for k in range(A.start[i], A.start[i + 1]):
            size = decays[k] * waves[A.column[k], 0]
            if size > best:
                best, source = size, A.column[k]
        best *= through[i]
        if best <= arrived[i]:
            continue
        arrived[i] = best
        if best > waves[i, 0]:
            waves[i, 0] = max(waves[i, 0], np.fmin(best, most[i]))
            waves[i, 1] = waves[source, 1] + 1
            for axis in range(2, 5):
                waves[i, axis] = waves[source, axis]


@helper
def _squared_distance(points: Array, i: int, j: int) -> float:
    x, y, z = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1], points[j, 2] - points[i, 2]
    return float(x * x + y * y + z * z)
