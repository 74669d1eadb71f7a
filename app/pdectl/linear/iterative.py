"""Solve the whole Newton system by GMRES, given an approximate inverse of its two-field form."""

from __future__ import annotations

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pdectl.linear.elimination.assembled import Assembled
from pdectl.linear.elimination.chained import Chained
from pdectl.linear.elimination.condensed import Condensed, TwoFields
from pdectl.linear.elimination.consistent import Consistent
from pdectl.linear.elimination.lumping import lumped_action, with_lumped_action
from pdectl.linear.elimination.third_field import ThirdField
from pdectl.linear.low_rank.few_controls import FewControls
from pdectl.linear.low_rank.few_readings import FewReadings
from pdectl.linear.low_rank.reduction import Reduction
from pdectl.linear.nested import Nested
from pdectl.linear.petsc.krylov import MOST_ITERATIONS, Krylov
from pdectl.linear.plan import choose
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.runtime.parallel import Array
from pdectl.runtime.plan import plan_rows

REDUCTIONS: dict[str, type[Reduction]] = {"few-controls": FewControls, "few-readings": FewReadings}


class Iterative(ABC):
    """Eliminates the control as the plan says. A subclass is a ``TwoFieldInverse`` for the rest."""

    name: str

    def __init__(self, layout: Layout) -> None:
        self._layout, self._krylov = layout, Krylov()
        self._eliminate: Callable[[KKT], Condensed] | None = None
        self._reduction: Reduction | None = None

    @abstractmethod
    def prepare(self, fields: TwoFields) -> None:
        """Set the preconditioner up for a new system."""

    @abstractmethod
    def invert(self, right: Array) -> Array:
        """Solve that system roughly. The result is valid until the next call."""

    def another(self, layout: Layout) -> Iterative:
        """One of its kind, for a part of the operator."""
        return type(self)(layout)

    def view(self, viewer: Any) -> None:
        """Describe the preconditioner to a PETSc viewer, for ``kkt_ksp_view``."""
        for row in plan_rows(self._layout.plan.stored()):
            viewer.printfASCII("  {}: {} ({})\n".format(*row))

    def update(self, system: KKT) -> None:
        if self._eliminate is None:
            self._eliminate = self.elimination(system)
        self._system, self._condensed, control = system, self._eliminate(system), None
        if self._reduction is None:
            self.prepare(self._condensed.fields)
        else:
            self._reduction.update(system, self._condensed)
            control = self._reduction.stiffness() ** -0.5
        self._nested = Nested(system, self._condensed, control)
        self._krylov.use(self._nested.matrix)

    def elimination(self, system: KKT) -> Callable[[KKT], Condensed]:
        """The elimination for this mesh, which is planned on its first system."""
        layout = self._layout
        if not layout.plan["elimination"]:
            choose(system, layout, self.name)
        match name := layout.plan["elimination"]:
            case "along-time":
                return lambda each: Chained(each, layout) if each.R.matrix else Condensed(each)
            case "lumped":
                lump = lru_cache(1)(lumped_action)
                return lambda each: Condensed(with_lumped_action(each, lump))
            case "third-field":
                return ThirdField(layout)
            case "assembled":
                return partial(Assembled, layout=layout)
            case "consistent":
                return partial(Consistent, tolerance=1e-2 if self.name == "multigrid" else 1e-5)
            case "few-controls" | "few-readings":
                self._reduction = REDUCTIONS[name](layout, weakref.proxy(self))
        return Condensed

    def solve(self, right: Triple, tolerance: float, most: int = MOST_ITERATIONS) -> Solution:
        nested, packed = self._nested, self._nested.pack(right)
        inverse = self._two_fields if nested.two_fields else self._three_fields
        if self._reduction is not None:
            self._reduction.begin(right, tolerance)
        x, iterations, converged = self._krylov.solve(packed, inverse, tolerance, most, self.view)
        nested.relax(x, packed)
        return Solution(nested.unpack(x, right), iterations, converged)

    def _two_fields(self, scaled: Array) -> Array:
        # Stationary smoothers keep each node's fields side by side.
        weights, order = self._nested.weights, "C" if self._layout.steps else "F"
        right = np.empty(weights.shape, order=order)  # type: ignore[call-overload]
        np.divide(scaled.reshape(weights.shape), weights, out=right)
        return np.divide(self.invert(right), weights, order="C")

    def _three_fields(self, scaled: Array) -> Array:
        weights, condensed = self._nested.weights, self._condensed
        right = self._system.split(scaled / weights)
        if self._reduction is None:
            step = condensed.expand(self.invert(condensed.reduce(right)), right)
        else:
            step = self._reduction(right)
        return np.asarray(np.concatenate(step) / weights)
