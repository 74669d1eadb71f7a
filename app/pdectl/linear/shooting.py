"""Solves with an operator whose first step looks back to the last, from sweeps that do not.

A sweep maps the state before the first step to that after the last. The state that it maps to
itself is found by generalised conjugate residuals (Eisenstat, Elman and Schultz). Few modes outlast
a period, so the directions are kept for later solves.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdectl.algebra.spacetime import SpaceTime
from pdectl.program import Partition
from pdectl.runtime.parallel import Array, dot

MOST = 100
"""Directions."""


class Shooting:
    def __init__(self, A: SpaceTime, fields: Partition, *, transposed: bool) -> None:
        self._A, self._fields, self._transposed = A, fields, transposed
        self._wraps = A.wraps()
        self._pairs: list[tuple[Array, Array]] = []
        """Each state x, and x less its image. The latter are orthonormal."""
        self._weights: Array | None = None

    def __call__(
        self, right: Array, sweep: Callable[[Array], Array], allowed: Callable[[Array], bool]
    ) -> Array:
        """A⁻¹ right, or A⁻ᵀ right.

        Args:
            sweep: Does the same, but for what the first step takes from the last.
            allowed: Whether a residual of this size in each node's rows may remain.
        """

        def response(x: Array) -> Array:
            return sweep(self._load(x).ravel())

        def small(x: Array) -> bool:
            return allowed(np.abs(self._load(x)).sum(axis=1))

        solution = sweep(right)
        if small(gap := self._read(solution)):
            return solution
        if self._weights is None:
            sizes = self._fields.maxima(np.abs(gap))
            self._weights = self._fields.each(np.where(sizes > 0, sizes, sizes.max()) ** -2.0)
        start, size = np.zeros(len(gap)), self._norm(gap)
        for number in range(MOST):
            if number == len(self._pairs):
                x = gap * (size / self._norm(gap))  # The sweeps' tolerance is made for this size.
                self._add(x, x - self._read(response(x)))
            x, image = self._pairs[number]
            share = self._dot(image, gap)
            start, gap = start + share * x, gap - share * image
            if small(gap):
                break
        return np.asarray(solution + response(start))

    def _read(self, solution: Array) -> Array:
        """What a period hands to the next: the last state; or else the force on that."""
        lines = solution.reshape(-1, self._A.steps)
        if not self._transposed:
            return lines[:, -1].copy()
        return np.asarray(
            sum(block.transposed_times(lines[:, n].copy()) for n, block in self._wraps)
        )

    def _load(self, x: Array) -> Array:
        """As lines."""
        load = np.zeros((len(x), self._A.steps))
        if self._transposed:
            load[:, -1] = -x
        for step, block in () if self._transposed else self._wraps:
            load[:, step] -= block @ x
        return load

    def _add(self, x: Array, image: Array) -> None:
        for known, its in self._pairs:
            share = self._dot(its, image)
            x, image = x - share * known, image - share * its
        size = self._norm(image) or np.inf
        self._pairs.append((x / size, image / size))

    def _dot(self, a: Array, b: Array) -> float:
        assert self._weights is not None
        return dot(self._A.comm, self._weights * a, b)

    def _norm(self, x: Array) -> float:
        return float(np.sqrt(self._dot(x, x)))
