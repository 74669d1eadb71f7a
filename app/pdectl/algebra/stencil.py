"""Combinations of neighbouring time steps."""

from __future__ import annotations

import numpy as np

from pdectl.runtime.kernels import helper, kernel
from pdectl.runtime.parallel import Array


class Stencil:
    """Σₖ weightsₖ · xₙ₋ₖ, with x = 0 before the first step. The steps are on the second axis.

    If it is ``cyclic``, the last step comes before the first.
    """

    def __init__(self, *weights: Array | float, cyclic: bool = False) -> None:
        """Each is a number, or has one for each step n."""
        rows = np.array(np.broadcast_arrays(*map(np.atleast_1d, weights)), float)
        self.reach = int(np.flatnonzero(rows.any(axis=1)).max(initial=0))
        """How many steps it looks back."""
        self.weights = rows[: self.reach + 1, : 1 if np.all(rows == rows[:, :1]) else None]
        self.cyclic = cyclic and self.reach > 0
        self._identity = not self.reach and bool(np.all(self.weights == 1))

    def weight(self, lag: int) -> Array:
        """One for each step, or one for all."""
        return np.asarray(self.weights[lag]) if lag <= self.reach else np.zeros(1)

    def table(self, steps: int) -> Array:
        """(lags, steps)."""
        return np.broadcast_to(self.weights, (self.reach + 1, steps))

    def __call__(self, lines: Array, initial: Array | None = None) -> Array:
        """``initial`` is x₀."""
        if self._identity:
            return lines
        add_combined(combined := np.zeros(lines.shape), SAME, None, self.open, lines)
        initial = lines[:, -1] if self.cyclic else initial
        for lag in range(1, min(self.reach, lines.shape[1]) + 1) if initial is not None else ():
            combined[:, lag - 1] += self.table(lines.shape[1])[lag, lag - 1] * initial
        return combined

    def transposed(self, lines: Array) -> Array:
        if self._identity:
            return lines
        add_combined(combined := np.zeros(lines.shape), self.open, None, SAME, lines)
        for lag in range(1, self.reach + 1) if self.cyclic else ():
            combined[:, -1] += self.table(lines.shape[1])[lag, lag - 1] * lines[:, lag - 1]
        return combined

    def scaled(self, factor: Array | float) -> Stencil:
        return Stencil(*factor * self.weights, cyclic=self.cyclic)

    def closed(self, cyclic: bool) -> Stencil:
        return Stencil(*self.weights, cyclic=True) if cyclic else self

    @property
    def open(self) -> Stencil:
        return Stencil(*self.weights) if self.cyclic else self


SAME, DIFFERENCE = Stencil(1.0), Stencil(1.0, -1.0)


def cached(lines: Array) -> list[Array]:
    """The lines in blocks that stay in the processor's cache from one operation to the next."""
    return np.array_split(lines, 1 + lines.size // 2**15)


def add_combined(
    total: Array, outer: Stencil, diagonal: Array | None, inner: Stencil, lines: Array
) -> None:
    """total += outerᵀ · diagonal · inner · lines, in one pass over contiguous (nodes, steps).

    The ``diagonal`` has that shape too, or one column for all steps.
    """
    if inner.cyclic or outer.cyclic:
        total += outer.transposed(inner(lines) * (1.0 if diagonal is None else diagonal))
        return
    steps = lines.shape[1]
    first, last = (np.array(stencil.table(steps), order="C") for stencil in (inner, outer))
    lines = np.ascontiguousarray(lines, float)
    diagonal = np.ones((len(lines), 1)) if diagonal is None else np.ascontiguousarray(diagonal)
    _add_combined(total, last, first, diagonal, lines, np.empty(steps))


@kernel
def _add_combined(
    total: Array, outer: Array, inner: Array, diagonal: Array, lines: Array, line: Array
) -> None:
    for i in range(len(lines)):
        line[:] = 0.0
        for lag in range(len(inner)):
            _add_product(line[lag:], 1.0, inner[lag, lag:], lines[i])
        factor = diagonal[i, 0]
        if diagonal.shape[1] > 1:
            factor = 1.0
            for n in range(len(line)):
                line[n] *= diagonal[i, n]
        for lag in range(len(outer)):
            _add_product(total[i], factor, outer[lag, lag:], line[lag:])


@helper
def _add_product(y: Array, factor: float, weights: Array, x: Array) -> None:
    for n in range(len(weights)):
        y[n] += factor * weights[n] * x[n]
