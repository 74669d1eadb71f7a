"""How far an iterate is from optimal, in numbers that depend on neither units nor mesh.

Each row's residual is divided by the size of the terms that cancel in it: see ``sizes.py``. The KKT
residual is the largest of these ratios, the relative change of the data for which the iterate
would be exact. An iterate has converged if that is within the tolerance, and each exact limit holds
to ``feasibility`` times its own range.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdectl.algebra import per_weight
from pdectl.methods.certificates.equations import ratio
from pdectl.methods.certificates.sizes import Sizes
from pdectl.methods.constants import NEGLIGIBLE, ROUNDING
from pdectl.program import Constraints, Iterate, Linearization, Program
from pdectl.runtime.parallel import Array, anywhere, count, largest, norm1, total


class Point(Sizes):
    """An iterate, with what a program's functions and first derivatives are there.

    Its methods take any program that differs from that one in cost and penalty only.
    """

    def __init__(
        self, program: Program, iterate: Iterate, linear: Linearization | None = None
    ) -> None:
        """``linear`` spares the evaluation, where it is known for this state and control."""
        self.program, self.iterate, self.comm = program, iterate, program.comm
        if linear is not None:
            self.linear = linear
        self._residuals: dict[tuple[Program, float], float] = {}

    @cached_property
    def terms(self) -> dict[str, float]:
        """The parts of the objective."""
        return self.program.terms(self.iterate)

    @property
    def control_force(self) -> Array:
        """f_u − Bᵀp, with the force of the total variation."""
        force, variation = self.linear.control_gradient - self.pull, self.program.control.variation
        if variation and self.iterate.tension is not None:
            force += variation.D.transposed_times(variation.limited(self.iterate.tension))
        return np.asarray(force)

    @cached_property
    def variation_gap(self) -> float:
        """How far the tension is from a subgradient of the total variation."""
        if (variation := self.program.control.variation) is None:
            return 0.0
        control, tension = self.iterate.control, self.iterate.tension
        tension = 0 * variation.prices if tension is None else variation.limited(tension)
        return ratio(variation.gap(control, tension), self.work + variation.value(control))

    def state_gradient(self, multiplier: Array) -> Array:
        """The Lagrangian's gradient by the state."""
        forces = self.slopes.on_state(multiplier)
        gradient: Array = self.linear.gradient + self.reaction
        gradient += forces
        gradient[self.program.fixed] = 0
        return gradient

    def control_gradient(self, program: Program, multiplier: Array) -> Array:
        """The Lagrangian's gradient by the control, without its L¹ term and its bounds."""
        gradient: Array = self.control_force + program.control.gradient(self.iterate.control)
        gradient += self.slopes.on_control(multiplier)
        return gradient

    def residual(self, program: Program, feasibility: float) -> float:
        """The KKT residual. It leaves the violation of exact bounds out."""
        if (program, feasibility) not in self._residuals:
            self._residuals[program, feasibility] = self._residual(program, feasibility)
        return self._residuals[program, feasibility]

    def _residual(self, program: Program, feasibility: float) -> float:
        parts = (
            self.state_residual,
            self.adjoint_residual,
            self.variation_gap,
            self.control_error(self.iterate.control - self.projection(program)[0]),
            self._multiplier_residual(program.bounds, feasibility),
        )
        return float(np.nan_to_num(np.max(parts), nan=np.inf, posinf=np.inf))

    def projection(self, program: Program) -> tuple[Array, Array]:
        """The control after a proximal gradient step, and where it is free."""
        control = program.control
        gradient = self.control_gradient(program, self.iterate.multiplier)
        stiffness = np.maximum(control.costs, self.control_stiffness)
        return control.prox(
            self.iterate.control - gradient / (stiffness * control.weights), stiffness
        )

    def control_error(self, move: Array) -> float:
        """The largest ratio of a control's mean |move| to its size."""
        weights = self.program.control.weights
        moved, measures = self.program.controls.sums(weights * np.abs(move), weights)
        return max(map(ratio, moved, measures * self.control_sizes))

    @cached_property
    def state_residual(self) -> float:
        return self.state_terms.relative(self.linear.residual)

    @cached_property
    def adjoint_residual(self) -> float:
        residual = self.state_gradient(self.iterate.multiplier)
        if (cancelling := self.program.cancelling) is not None:
            # As a whole: where the level is free, one node collects the rounding of all.
            noise, error = self.program.fields.sums(
                np.abs(cancelling * self.iterate.state), np.abs(residual)
            )
            forgiven = np.minimum(per_weight(np.finfo(float).eps * noise, error), 1)
            residual *= self.program.fields.each(1 - forgiven)
        return max(self.adjoint_terms.relative(residual), self._net_pull())

    def _net_pull(self) -> float:
        """Where the equation leaves the state's level open, no adjoint can balance a pull on it."""
        program, linear = self.program, self.linear
        if program.steps > 1 or program.gauge or anywhere(self.comm, program.fixed):
            return 0.0
        if linear.A.matrix is None or not linear.A.ignores_constants():
            return 0.0
        pulls = linear.gradient, np.asarray(self.slopes.on_state(self.iterate.multiplier))
        size = sum(norm1(self.comm, each) for each in pulls)
        size += NEGLIGIBLE * total(self.comm, program.observed) * self.state_terms.magnitudes.max()
        return ratio(abs(sum(total(self.comm, each) for each in pulls)), size)

    @cached_property
    def violation(self) -> float:
        """The largest excess over a bound, in about the state's units."""
        return largest(self.comm, self._excess(), 0.0) if self.program.bounded else 0.0

    @cached_property
    def relative_violation(self) -> float:
        """The largest excess over an exact bound, as a share of its own range."""
        if not (self.program.exact and self.violation):
            return 0.0
        at = np.flatnonzero(excess := self._excess())
        with np.errstate(divide="ignore"):
            return largest(self.comm, excess[at] / self.ranges[at], 0.0)

    @cached_property
    def active_share(self) -> float:
        control, u = self.program.control, self.iterate.control
        active = count(self.comm, (u <= control.lower) | (u >= control.upper))
        active += count(self.comm, self.iterate.multiplier != 0)
        bounded = count(self.comm, np.isfinite(control.lower) | np.isfinite(control.upper))
        return active / max(bounded + count(self.comm, self.program.bounds.weights > 0), 1)

    def _excess(self) -> Array:
        bounds = self.program.bounds
        np.abs(excess := bounds.excess(self.values), out=excess)
        return np.asarray(excess * bounds.exact if self.program.exact and bounds.soft else excess)

    def _multiplier_residual(self, bounds: Constraints, feasibility: float) -> float:
        """A multiplier is right if it, or the distance to its bound, is nearly what it must be."""
        if not self.program.bounded:
            return 0.0
        multiplier, wanted = self.iterate.multiplier, bounds.force(self.values)
        at = np.flatnonzero(multiplier != wanted)
        force, value, exact, ranges = (
            x[at] for x in (multiplier, self.values, bounds.exact, self.ranges)
        )
        side = np.where(force != 0, force, wanted[at])
        distance = value - np.where(side > 0, bounds.upper[at], bounds.lower[at])
        ranges = np.where(ranges > 0, ranges, 1.0)
        work = (self.adjoint_size or 1.0) * (self.spread or 1.0)
        force_error = np.abs(force - wanted[at]) * ranges / work
        force_error[exact & (-np.sign(side) * distance <= feasibility * ranges)] = 0
        distance = np.abs(distance + bounds.offset[at] - per_weight(force, bounds.stiffness[at]))
        state_error = np.maximum(distance - ROUNDING * np.abs(value), 0) / ranges
        by_state = ~exact & (state_error < force_error)
        worst = largest(self.comm, state_error[by_state], 0.0)
        return worst + total(self.comm, force_error[~by_state])
