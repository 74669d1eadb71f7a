"""From the program's control unknowns to the lines of values that the model takes.

The program has a steady control once, each control in a unit that makes them alike, and at the end
one more unknown for each maximum that is minimised.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from pdectl.algebra import Block, Matrix, compact
from pdectl.algebra.matrix import picking
from pdectl.discrete.controls.joined import JoinedControls
from pdectl.program import Hessian, Iterate, Linearization, Model
from pdectl.runtime.parallel import Array, Comm, anywhere


class Packing:
    def __init__(
        self,
        comm: Comm,
        controls: JoinedControls,
        steps: int,
        units: Sequence[float] | None = None,
        extra: int = 0,
    ) -> None:
        self._comm, self.units = comm, units or [1.0] * len(controls.fields)
        sizes = [field.space.size for field in controls.fields]
        repeats = np.repeat([1 if field.varies else steps for field in controls.fields], sizes)
        self._repeats = compact(np.repeat(repeats, steps // repeats))
        self._factors = compact(np.repeat(self.units, np.multiply(sizes, steps)))
        self.acting = len(self._repeats)
        """How many unknowns stand before the extra ones."""
        self.size, self._extra = self.acting + extra, extra
        self._square = not anywhere(comm, extra > 0 or len(self._factors) > self.size)
        self.plain = self._square and set(self.units) == {1}
        self.columns = lru_cache(4)(self._columns)

    @cached_property
    def _source(self) -> Array:
        return np.repeat(np.arange(len(self._repeats)), self._repeats)

    def lines(self, control: Array) -> Array:
        return control if self.plain else self._factors * control[self._source]

    def packed(self, lines: Array) -> Array:
        """A steady control takes its first step's value. The extra unknowns are zero."""
        if self.plain:
            return lines
        firsts = np.cumsum(self._repeats) - self._repeats
        return np.pad((lines / self._factors)[firsts], (0, self._extra))

    def forces(self, on_lines: Array) -> Array:
        return np.bincount(self._source, self._factors * on_lines, self.size).astype(float)

    def hessian(self, hessian: Hessian) -> Hessian:
        R, N = hessian.R.matrix, hessian.N
        if R is not None and self._square:
            R = R.scaled(self._factors, self._factors)
        elif R is not None:
            R = self._matrix.transpose.times(self._columns(R))
        diagonal = self.forces(self._factors * hessian.R.diagonal)
        return Hessian(hessian.H, Block(diagonal, R), N and self.columns(N))

    def _columns(self, matrix: Matrix) -> Matrix:
        """A matrix that acts on lines, as one that acts on the unknowns."""
        if self._square:
            return matrix.scaled(columns=self._factors)
        return matrix.assembled.times(self._matrix)

    @cached_property
    def _matrix(self) -> Matrix:
        return picking(self._comm, self._source, self.size).scaled(self._factors)


class PackedModel:
    def __init__(self, model: Model, packing: Packing) -> None:
        self._model, self._packing, self.quadratic = model, packing, model.quadratic
        self._hessian: Hessian | None = None

    def linearize(self, state: Array, control: Array) -> Linearization:
        packing = self._packing
        linear = self._model.linearize(state, packing.lines(control))
        forces = packing.forces(linear.control_gradient)
        return replace(linear, control_gradient=forces, B=packing.columns(linear.B))

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        if self._hessian is None or not self.quadratic:
            on_lines = replace(iterate, control=self._packing.lines(iterate.control))
            self._hessian = self._packing.hessian(self._model.hessian(on_lines, convex=convex))
        return self._hessian

    def tracking(self, state: Array, control: Array) -> float:
        return self._model.tracking(state, self._packing.lines(control))
