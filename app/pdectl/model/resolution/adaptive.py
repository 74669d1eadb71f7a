"""∫∫ f φᵢ dx dt for each corner of some cells or facets, each during one step.

Every entity is the image of a cube: a simplex repeats some of its corners. Time is one more axis.
A piece is a box in that cube, and is halved across the axis along which f varies most.
"""

from __future__ import annotations

from itertools import chain, product
from typing import NamedTuple

import numpy as np

from pdectl.config import Expression
from pdectl.discrete.vertex_rule import span
from pdectl.model.resolution.intervals import width
from pdectl.runtime.parallel import Array, Comm, count, largest, total

CUBES = {"triangle": [0, 1, 2, 2], "tetrahedron": [0, 1, 2, 2, 3, 3, 3, 3]}
GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
SMALLEST = 2.0**-30
"""Of a piece's sides."""
SPECK, CHUNK = 2.0**-12, 8192


class Pieces(NamedTuple):
    owner: Array
    low: Array
    size: Array
    loads: Array
    """For each corner of the cube."""
    doubt: Array
    """About the error of their sum."""


class Integrator:
    def __init__(self, f: Expression, kind: str, corners: Array, spans: Array) -> None:
        """``corners`` has the shape (entities, corners, dim), and ``spans`` (entities, 2)."""
        self._f, self._spans = f, spans
        self._cube = CUBES.get(kind, list(range(corners.shape[1])))
        self._corners, self._dim = corners[:, self._cube], len(self._cube).bit_length() - 1
        self._axes = self._dim + ("t" in f.names)

    def means(self, comm: Comm, tolerance: float, budget: int) -> tuple[Array, float]:
        """Of ∫ f φᵢ over each span; and their estimated relative error. Collective."""
        owners, cubes = np.arange(len(self._spans)), np.ones((len(self._spans), self._axes))
        pieces = self._made(owners, 0 * cubes, cubes)
        while True:
            size, doubt = total(comm, np.abs(pieces.loads)), total(comm, pieces.doubt)
            divisible = np.where(pieces.size.min(axis=1, initial=1) > SMALLEST, pieces.doubt, 0)
            worst = largest(comm, divisible, 0.0)
            chosen = divisible >= worst / 8
            budget -= count(comm, chosen)
            if budget < 0 or not total(comm, divisible) > tolerance * size:
                break
            halves = self._halved(*(part[chosen] for part in pieces[:3]))
            pairs = zip(pieces, halves, strict=True)
            pieces = Pieces(*(np.concatenate([old[~chosen], new]) for old, new in pairs))
        loads = np.zeros((len(owners), max(self._cube) + 1))
        for corner, column in zip(self._cube, pieces.loads.T, strict=True):
            loads[:, corner] += np.bincount(pieces.owner, column, len(owners))
        return loads, doubt / max(size, doubt) if doubt else 0.0

    def _halved(self, owner: Array, low: Array, size: Array) -> Pieces:
        frozen = [
            self._width(owner, low + size * axis / 2, size * (1 - axis))
            for axis in np.eye(self._axes)
        ]
        whole = self._width(owner, low, size)[:, None]
        with np.errstate(all="ignore"):
            left = np.fmin(np.stack(frozen, axis=1) / whole, 1.0)
        # Where no axis stands out, the longest side is halved.
        step = size * np.eye(self._axes)[np.argmin((left + 0.1) * size**-0.15, axis=1)] / 2
        return self._made(
            np.tile(owner, 2), np.vstack([low, low + step]), np.tile(size - step, (2, 1))
        )

    def _made(self, owner: Array, low: Array, size: Array) -> Pieces:
        chunks = (slice(start, start + CHUNK) for start in range(0, len(owner) or 1, CHUNK))
        parts = [self._integrated(owner[chunk], low[chunk], size[chunk]) for chunk in chunks]
        return Pieces(owner, low, size, *map(np.concatenate, zip(*parts, strict=True)))

    def _integrated(self, owner: Array, low: Array, size: Array) -> tuple[Array, Array]:
        """By Gauss's rule. The centre and the corners check its error, and the interval's width
        tells of what lies between all these points."""
        rules = (product(nodes, repeat=self._axes) for nodes in (GAUSS, (0, 1), (0.5,)))
        rule, gauss = np.array([*chain(*rules)]), 2**self._axes
        at = low[:, None] + size[:, None] * rule
        shapes, corners = _shapes(at[..., : self._dim]), self._corners[owner]
        points = (shapes @ corners).reshape(-1, corners.shape[2])
        values = self._f.evaluate(points, self._times(owner, at).ravel()).reshape(at.shape[:2])
        weights = (
            _jacobians(at[:, :gauss, : self._dim], corners) * size.prod(axis=1)[:, None] / gauss
        )
        inner, outer, centre = np.split(values, [gauss, 2 * gauss], axis=1)

        with np.errstate(all="ignore"):
            # Where terms cancel, intervals are too wide in proportion to the piece, even a speck.
            slack = self._width(owner, low + size * (1 - SPECK) / 2, size * SPECK) / SPECK
            unseen = self._width(owner, low, size) - 2 * np.fmax(np.ptp(values, axis=1), slack)
            simpson = (outer.mean(axis=1) + 2 * centre[:, 0]) / 3
            gaps = np.abs(inner.mean(axis=1) - np.stack([simpson, centre[:, 0]]))
            # At a jump, the two fine rules can agree by chance.
            doubt = np.maximum(unseen, 0) + gaps[0] + gaps[1] / 10
            doubt = np.where(doubt < np.inf, doubt, 10 * np.abs(inner).max(axis=1))
            loads = np.einsum("pq,pqc->pc", weights * inner, shapes[:, :gauss])
            return loads, weights.sum(axis=1) * doubt

    def _width(self, owner: Array, low: Array, size: Array) -> Array:
        ends = np.array([*product((0, 1), repeat=self._dim)]).reshape(2**self._dim, self._dim)
        at = low[:, None, : self._dim] + size[:, None, : self._dim] * ends
        points = _shapes(at) @ self._corners[owner]
        times = self._times(owner, np.stack([low, low + size], axis=1))
        return width(self._f, points.min(axis=1), points.max(axis=1), (times[:, 0], times[:, 1]))

    def _times(self, owner: Array, at: Array) -> Array:
        first, last = self._spans[owner].T[..., None]
        return np.asarray(first + (last - first) * at[..., -1])


def _shapes(at: Array) -> Array:
    """The multilinear functions of the cube's corners, along the last axis."""
    shapes = np.ones((*at.shape[:-1], 1))
    for axis in range(at.shape[-1]):
        x = at[..., axis, None]
        shapes = np.concatenate([shapes * (1 - x), shapes * x], axis=-1)
    return shapes


def _jacobians(at: Array, corners: Array) -> Array:
    """The measure of the map from the cube, at (pieces, points, axes) places in it."""
    edges = []
    for axis in range(at.shape[-1]):
        upper = np.arange(corners.shape[1]) >> axis & 1 == 1
        edge = _shapes(np.delete(at, axis, axis=-1)) @ (corners[:, upper] - corners[:, ~upper])
        edges.append(edge.reshape(-1, corners.shape[2]).T)
    return span(edges).reshape(at.shape[:2]) if edges else np.ones(at.shape[:2])
