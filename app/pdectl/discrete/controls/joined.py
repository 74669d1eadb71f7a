"""All controls as one vector: each rank has its share of the first, then of the second."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from itertools import combinations

import numpy as np
import ufl

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.matrix import picking
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.domain import Domain, Evaluate
from pdectl.discrete.space import Space
from pdectl.problem import Problem
from pdectl.runtime.parallel import Array
from pdectl_forms.optimality import block, gradient_row


class JoinedControls:
    def __init__(self, problem: Problem, domain: Domain) -> None:
        self._domain = domain
        self.fields = [ControlField(control, problem, domain) for control in problem.controls]
        self.chosen = [field for field in self.fields if not field.stated.lumped]
        """The user's controls. The lumped unknowns follow them."""
        self.lumped = self.fields[len(self.chosen) :]
        self.functions = [field.function for field in self.fields]
        self._ends = np.cumsum([0, *(field.space.size for field in self.fields)])
        self.size = int(self._ends[-1])
        self.assigned = np.full(self.size, np.nan)

    def parts(self, values: Array, steps: int = 1) -> Iterator[tuple[ControlField, Array]]:
        """Of one step's values, or of the lines of so many steps."""
        return zip(self.fields, np.split(values, steps * self._ends[1:-1]), strict=True)

    def assign(self, values: Array) -> None:
        self.assigned = np.array(values)
        for field, part in self.parts(values):
            field.assign(part)

    def placed(self, matrix: Matrix | None, field: ControlField) -> Matrix | None:
        """A matrix that acts on one control, as one that acts on all."""
        if matrix is None or len(self.fields) == 1:
            return matrix
        return matrix.times(self._picks[field])

    def slope(
        self, form: ufl.Form, rows: Space, evaluate: Evaluate | None = None
    ) -> Callable[[], Matrix | None]:
        """Assembles a linear form's derivative by the controls."""
        return self.columns([block(form, x) for x in self.functions], rows, evaluate)

    def columns(
        self, forms: list[ufl.Form], rows: Space, evaluate: Evaluate | None = None
    ) -> Callable[[], Matrix | None]:
        """Assembles a bilinear form for each control, side by side."""
        parts = {
            field: Assembler(self._domain, form, rows, field.space, evaluate=evaluate)
            for field, form in zip(self.fields, forms, strict=True)
        }
        return lambda: reduce(add, (self.placed(x.matrix(), field) for field, x in parts.items()))

    def gradient(self, functional: ufl.Form) -> Callable[[], Array]:
        parts = [
            Assembler(self._domain, gradient_row(functional, field.function), field.space)
            for field in self.fields
        ]
        return lambda: np.concatenate([part.vector() for part in parts])

    def hessian(self, functional: ufl.Form) -> Callable[[], Block]:
        def second(a: ControlField, b: ControlField) -> Assembler:
            form = block(gradient_row(functional, a.function), b.function)
            return Assembler(self._domain, form, a.space, b.space)

        own = {field: second(field, field) for field in self.fields}
        mixed = {pair: second(*pair) for pair in combinations(self.fields, 2)}

        def assemble() -> Block:
            blocks = {field: part.block() for field, part in own.items()}
            matrices = [self._between(own.matrix, f, f) for f, own in blocks.items()]
            for pair, part in mixed.items():
                matrix = self._between(part.matrix(), *pair)
                matrices += [matrix, matrix and matrix.transpose]
            diagonal = np.concatenate([own.diagonal for own in blocks.values()])
            return Block(diagonal, reduce(add, matrices))

        return assemble

    def _between(self, matrix: Matrix | None, a: ControlField, b: ControlField) -> Matrix | None:
        placed = self.placed(matrix, b)
        if placed is None or len(self.fields) == 1:
            return placed
        return self._picks[a].transpose.times(placed)

    @cached_property
    def _picks(self) -> dict[ControlField, Matrix]:
        parts = self.parts(np.arange(self.size))
        return {field: picking(self._domain.comm, part, self.size) for field, part in parts}
