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
        self._pairs: list[tuple[Array, Array]] = []
        """Each state x, and x less its image. The latter are orthonormal."""
        self._weights: Array | None = None

    def __call__(
        self, right: Array, sweep: Callable[[Array], Array], allowed: Callable[[Array], bool]
    ) -> Array:
        """A⁻¹ right, or A⁻ᵀ right.

        Args:
            sweep: Does the same, but for what the first step takes from the last.
            allowed: Whether a residual in that step's rows may remain.
        """
        A, (first, last) = self._A, (-1, 0) if self._transposed else (0, -1)

        def wrapped(x: Array) -> Array:
            return A.wrapped(x, transposed=self._transposed)

        def response(x: Array) -> Array:
            load = np.zeros((len(x), A.steps))
            load[:, first] = -wrapped(x)
            return sweep(load.ravel())

        solution = sweep(right)
        gap = solution.reshape(-1, A.steps)[:, last].copy()
        if allowed(wrapped(gap)):
            return solution
        if self._weights is None:
            sizes = self._fields.maxima(np.abs(gap))
            self._weights = self._fields.each(np.where(sizes > 0, sizes, sizes.max()) ** -2.0)
        start, size = np.zeros(len(gap)), self._norm(gap)
        for number in range(MOST):
            if number == len(self._pairs):
                x = gap * (size / self._norm(gap))  # The sweeps' tolerance is made for this size.
                self._add(x, x - response(x).reshape(-1, A.steps)[:, last])
            x, image = self._pairs[number]
            share = self._dot(image, gap)
            start, gap = start + share * x, gap - share * image
            if allowed(wrapped(gap)):
                break
        return np.asarray(solution + response(start))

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
