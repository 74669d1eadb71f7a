"""A first guess for each time step, from the solutions of the steps before it.

See Fischer, Projection techniques for iterative solution of Ax = b with successive right-hand
sides. It has the least residual in their span.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from pdectl.algebra import Block
from pdectl.linear.equation.kept import Inverse
from pdectl.runtime.parallel import Array, Comm, dot, summed

WINDOW, CARRIED = 24, 4
"""The most vectors of the span, and the last solutions that a new one starts from."""
MARGIN, TIGHTEST, PASSES = 0.5, 1e-11, 3
"""The Krylov method reduces another norm, so it aims lower, and may have to go on."""


class SuccessiveSolves:
    """The solves of one sweep. Each leaves a residual r with Σ measure |r| ≤ 1."""

    def __init__(self, comm: Comm, inverse: Inverse, measure: Array, *, transposed: bool) -> None:
        self._comm, self._inverse, self._measure = comm, inverse, measure
        self._transposed = transposed
        self._span, self._images = np.empty((2, WINDOW, len(measure)))
        """The images are orthonormal, with ``measure`` on their entries."""
        self._last: deque[Array] = deque(maxlen=CARRIED)
        self._A: Block | None = None
        self._size = 0

    def __call__(self, A: Block, right: Array) -> Array:
        if self._inverse.exact(A):
            return self._inverse.solve(A, right, TIGHTEST, transposed=self._transposed)
        times = A.transposed_times if self._transposed else A.__matmul__
        if A is not self._A or self._size + PASSES > WINDOW:
            self._A, self._size = A, 0
            for x in self._last:
                self._add(x, times(x))
        x = self._shares(self._measure * right) @ self._span[: self._size]
        residual = right - times(x)
        for _ in range(PASSES):
            if not (error := dot(self._comm, self._measure, np.abs(residual))) > 1:
                break
            reduction = max(MARGIN / error, TIGHTEST)
            step = self._inverse.solve(A, residual, reduction, transposed=self._transposed)
            self._add(step, image := times(step))
            x, residual = x + step, residual - image
        self._last.append(x)
        return np.asarray(x)

    def _shares(self, image: Array) -> Array:
        return summed(self._comm, np.asarray(self._images[: self._size] @ image))

    def _add(self, x: Array, image: Array) -> None:
        image, size = self._measure * image, self._size
        whole = dot(self._comm, image, image)
        for _ in range(2):
            shares = self._shares(image)
            x, image = x - shares @ self._span[:size], image - shares @ self._images[:size]
            if (left := dot(self._comm, image, image)) > whole / 100:  # Little has cancelled.
                break
        if left > TIGHTEST**2 * whole:
            self._span[size], self._images[size] = x / np.sqrt(left), image / np.sqrt(left)
            self._size += 1
