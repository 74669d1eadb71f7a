"""A model with the objective's terms in quantities, and the curvature of bounded ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdectl.discrete.controls.packing import Packing
from pdectl.discrete.quantities.series import Series
from pdectl.program import Hessian, Iterate, Linearization, Model, Slopes
from pdectl.runtime.parallel import Array, Comm, dot, total


class Measured:
    """A series, as a function of the program's unknowns."""

    def __init__(self, series: Series, packing: Packing) -> None:
        self.series, self._packing, self.affine = series, packing, series.affine
        self._slopes: Slopes | None = None

    def values(self, state: Array, control: Array) -> Array:
        return self.series.values(state, self._packing.lines(control))

    def slopes(self, state: Array, control: Array) -> Slopes:
        if self._slopes is None or not self.affine:
            found = self.series.slopes(state, self._packing.lines(control))
            by_control = found.by_control and self._packing.columns(found.by_control)
            self._slopes = replace(found, by_control=by_control, sizes=(len(state), len(control)))
        return self._slopes

    def bend(self, iterate: Iterate, forces: Array, *, convex: bool) -> Hessian:
        lines = self._packing.lines(iterate.control)
        return self._packing.hessian(self.series.bend(iterate.state, lines, forces, convex=convex))


@dataclass(frozen=True, eq=False)
class Aim:
    """weightsᵀ values;  or  ½ Σ weights (values − targets)²."""

    measured: Measured
    weights: Array
    targets: Array | None

    def value(self, comm: Comm, state: Array, control: Array) -> float:
        values = self.measured.values(state, control)
        terms = values if self.targets is None else (values - self.targets) ** 2 / 2
        return dot(comm, self.weights, terms)

    def forces(self, state: Array, control: Array) -> Array:
        if self.targets is None:
            return self.weights
        return np.asarray(self.weights * (self.measured.values(state, control) - self.targets))

    def observation(self, at: Iterate) -> Array | float:
        """The lumped Hessian by the state."""
        slope = self.targets is not None and self.measured.slopes(at.state, at.control).by_state
        return slope.absolute.transposed_times(self.weights * slope.row_sums) if slope else 0.0


@dataclass(frozen=True, eq=False)
class Pursuing:
    comm: Comm
    model: Model
    aims: Sequence[Aim]
    prices: Array
    """Of the unknowns that stand for a maximum; zero for the others."""
    curved: Sequence[tuple[Measured, Callable[[Array], Array]]]
    """Bounded quantities that are not affine, each with its forces from all multipliers."""

    @property
    def quadratic(self) -> bool:
        affine = all(aim.measured.affine for aim in self.aims) and not self.curved
        return self.model.quadratic and affine

    def linearize(self, state: Array, control: Array) -> Linearization:
        linear = self.model.linearize(state, control)
        on_state, on_control = linear.gradient, linear.control_gradient + self.prices
        for aim in self.aims:
            pulls = aim.measured.slopes(state, control).transposed_times(aim.forces(state, control))
            on_state, on_control = on_state + pulls[0], on_control + pulls[1]
        return replace(linear, gradient=on_state, control_gradient=on_control)

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        hessian, at = self.model.hessian(iterate, convex=convex), (iterate.state, iterate.control)
        for aim in self.aims:
            if aim.targets is not None:
                square = aim.measured.slopes(*at), aim.weights
                hessian = replace(hessian, squares=(*hessian.squares, square))
            if not aim.measured.affine:
                hessian += aim.measured.bend(iterate, aim.forces(*at), convex=convex)
        for measured, forces in self.curved:
            hessian += measured.bend(iterate, forces(iterate.multiplier), convex=convex)
        return hessian

    def tracking(self, state: Array, control: Array) -> float:
        aims = sum(aim.value(self.comm, state, control) for aim in self.aims)
        return self.model.tracking(state, control) + aims + total(self.comm, self.prices * control)
