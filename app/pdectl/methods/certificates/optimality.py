"""How far an iterate is from optimal, in numbers that depend on neither units nor mesh.

Each equation's residual is summed over the nodes, which is a norm that also suits multipliers that
are measures, and is divided by the size of the terms that cancel in it. The KKT residual is the
largest of these ratios: the relative change of the data for which the iterate would be exact.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdectl.algebra import per_weight
from pdectl.methods.certificates.fields import MOST_FORGIVEN, NEGLIGIBLE, ROUNDING, FieldSizes, Rows
from pdectl.parallel import Array, count, largest, smallest, summed
from pdectl.program import Constraints, Iterate, Program


class Point:
    """An iterate, with what a program's functions and first derivatives are there.

    Its methods take any program that differs from that one in cost and penalty only.
    """

    def __init__(self, program: Program, iterate: Iterate) -> None:
        self.program, self.iterate, self.comm = program, iterate, program.comm
        self.linear = linear = program.model.linearize(iterate.state, iterate.control)
        self.values = program.bounds.values(iterate.state, iterate.control)
        self.reaction = linear.A.transposed_times(iterate.adjoint)
        """Aᵀp."""
        self.control_force = linear.control_gradient - linear.B.transposed_times(iterate.adjoint)
        """f_u − Bᵀp."""
        self._fields = None if program.fields is None else FieldSizes(program, iterate, linear)

    @cached_property
    def slopes(self) -> Constraints:
        """The constraints, with their derivative here for D."""
        return self.program.bounds.at(self.iterate.state, self.iterate.control)

    def state_gradient(self, multiplier: Array) -> Array:
        """Of the Lagrangian."""
        forces = self.slopes.on_state(multiplier)
        gradient: Array = self.linear.gradient + self.reaction + forces
        gradient[self.program.fixed] = 0
        return gradient

    def control_gradient(self, program: Program, multiplier: Array) -> Array:
        """Of the Lagrangian, without the L¹ term and the control's bounds."""
        gradient: Array = self.control_force + program.control.gradient(self.iterate.control)
        gradient += self.slopes.on_control(multiplier)
        return gradient

    def residual(self, program: Program, feasibility: float) -> float:
        """The KKT residual. It leaves the violation of exact state bounds out."""
        parts = (
            self.state_residual,
            self.adjoint_residual,
            self._control_residual(program),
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

    @cached_property
    def violation(self) -> float:
        """The largest excess over the state bounds."""
        if not self.program.bounded:
            return 0.0
        bounds = self.program.bounds
        excess = np.abs(bounds.excess(self.values))
        return largest(self.comm, excess * bounds.exact if self.program.exact else excess, 0.0)

    @property
    def relative_violation(self) -> float:
        """Of exact bounds, in the units of ``feasibility``."""
        return self.violation / (self.spread or 1.0) if self.program.exact else 0.0

    @cached_property
    def active_share(self) -> float:
        control, u = self.program.control, self.iterate.control
        active = count(self.comm, (u <= control.lower) | (u >= control.upper))
        active += count(self.comm, self.iterate.multiplier != 0)
        bounded = count(self.comm, np.isfinite(control.lower) | np.isfinite(control.upper))
        return active / max(bounded + count(self.comm, self.program.bounds.weights > 0), 1)

    @cached_property
    def misfit(self) -> float:
        """How far the objective pulls the state."""
        pull, curvature = self._sums(np.abs(self.linear.gradient), self.program.observation)
        return ratio(pull, curvature) if curvature else 0.0

    @cached_property
    def spread(self) -> float:
        """What ``feasibility`` is relative to: max − min of the state, with floors.

        Of several fields, the least among the bounded ones counts.
        """
        if self._fields:
            return self._fields.least(self._fields.spreads, self._constrained)
        low, high = smallest(self.comm, self.iterate.state), largest(self.comm, self.iterate.state)
        size, drive = max(-low, high), self.misfit
        return max(high - low, 1e-7 * size, 1e-3 * min(size, drive), 1e-6 * drive)

    @cached_property
    def state_size(self) -> float:
        """Of the terms in the state equation."""
        return self._state_equation[1][0]

    @cached_property
    def state_residual(self) -> float:
        return max(map(ratio, *self._state_equation))

    @cached_property
    def adjoint_size(self) -> float:
        """Of the terms in the adjoint equation."""
        return self._adjoint_equation[1][0]

    @cached_property
    def adjoint_residual(self) -> float:
        return max(map(ratio, *self._adjoint_equation))

    @cached_property
    def balance(self) -> float | Array:
        """The size of the adjoint over that of the state."""
        if self._fields:
            return self._fields.balance(self._adjoint_rows)
        # A first guess's adjoint has yet to answer the multipliers.
        (forces,) = self._sums(np.abs(self.slopes.on_state(self.iterate.multiplier)))
        balance = ratio(max(self.adjoint_size, forces), self.state_size)
        if 0 < balance < np.inf and any(self._sums(np.abs(self.iterate.state), self.linear.load)):
            return balance
        observation, operator = self._sums(self.program.observation, self._operator)
        return observation / operator or 1.0

    @cached_property
    def gain(self) -> float:
        """About how much state one unit of control makes."""
        action, operator = self._sums(self.linear.B.column_sums, self._operator)
        return action / operator or 1.0

    @cached_property
    def control_size(self) -> float:
        """The mean of |control|, with a floor."""
        weights = self.program.control.weights
        size, measure, action = self._sums(
            weights @ np.abs(self.iterate.control), weights, self.linear.B.column_sums
        )
        if self._fields:
            sizes, actions = map(
                self._fields.sums, (self._fields.state.terms, self.linear.B.row_sums)
            )
            return size / measure + NEGLIGIBLE * self._fields.least(
                per_weight(sizes, actions), self.linear.B.row_sums
            )
        return size / measure + NEGLIGIBLE * (self.state_size / action if action else 0.0)

    @cached_property
    def control_stiffness(self) -> float:
        """The size of the control's gradient over that of the control: a stand-in for the cost."""
        control = self.program.control
        force, measure, observed, held = self._sums(
            np.abs(self.control_force),
            control.weights,
            self.program.observation @ self._magnitude,
            np.abs(self.iterate.multiplier),
        )
        force += 1e-2 * NEGLIGIBLE * observed * self.gain + control.sparsity * measure
        # In a linear programme the multipliers cancel the objective's pull, and leave no force.
        force += 1e-2 * ratio(held * self.spread, self.control_size)
        stiffness = ratio(force, measure * self.control_size)
        return stiffness if 0 < stiffness < np.inf else 1.0

    @cached_property
    def _magnitude(self) -> Array:
        drive = self.misfit + self.violation + NEGLIGIBLE * np.abs(self.program.guess.state)
        return np.asarray(np.abs(self.iterate.state) + NEGLIGIBLE * drive)

    @cached_property
    def _operator(self) -> float:
        return float(self.program.rate @ self.program.weights)

    @cached_property
    def _state_equation(self) -> tuple[list[float], list[float]]:
        if self._fields:
            return self._by_field(self.linear.residual, self._fields.state)
        own = float(self.program.weights @ self._magnitude)
        return self._measure(self.linear.residual, self.linear.load, self.iterate.state, own)

    @cached_property
    def _adjoint_equation(self) -> tuple[list[float], list[float]]:
        if self._fields:
            return self._by_field(self.state_gradient(self.iterate.multiplier), self._adjoint_rows)
        iterate, observed = self.iterate, self.program.observation * self._magnitude
        terms = np.abs(self.linear.gradient) + np.abs(self.reaction) + NEGLIGIBLE * observed
        control = self.program.control
        # Where nothing is observed, the control's cost says what a force on the state is worth.
        price = float(np.sum(control.costs * control.weights)) * self.control_size / self.gain
        residual = self.state_gradient(iterate.multiplier)
        if (cancelling := self.program.cancelling) is not None:
            # As a whole: where the level is free, one node collects the rounding of all.
            noise, error = self._sums(np.abs(cancelling * iterate.state), np.abs(residual))
            residual *= 1 - min(ratio(np.finfo(float).eps * noise, error), 1)
        return self._measure(
            residual,
            terms,
            iterate.adjoint,
            NEGLIGIBLE * price / self.program.least_rate * (not self.misfit),
        )

    @cached_property
    def _adjoint_rows(self) -> Rows:
        assert self._fields is not None
        control, forces = self.program.control, self.slopes.on_state(self.iterate.multiplier)
        price = self._sums(control.costs * control.weights)[0] * self.control_size**2
        return self._fields.adjoint(np.asarray(forces), price)

    @cached_property
    def _constrained(self) -> Array:
        """Not zero at the states that a constraint holds."""
        weights = self.program.bounds.weights
        forces = weights * np.random.default_rng(0).random(len(weights))
        return np.asarray(self.slopes.on_state(forces))

    def _by_field(self, residual: Array, rows: Rows) -> tuple[list[float], list[float]]:
        assert self._fields is not None
        return [0.0, self._fields.residual(residual, rows)], [*self._sums(rows.terms), 1.0]

    def _measure(
        self, residual: Array, terms: Array, unknown: Array, own: float = 0.0
    ) -> tuple[list[float], list[float]]:
        """Residuals and sizes, as they are and per conductivity: poor conductors count too.

        ``own`` is the integral of the unknown, for when nothing but its boundary values drives it.
        """
        program, A, per_rate = self.program, self.linear.A, self.program.inverse_rate
        whole = np.abs(residual)
        excess = np.abs(unknown * (A.diagonal + (A.matrix.diagonal if A.matrix else 0.0)))
        np.maximum(whole - ROUNDING * excess, 0, out=excess)
        plain = (whole, excess, np.sum(terms) + program.least_rate * own)
        sums = self._sums(*plain, whole @ per_rate, excess @ per_rate, terms @ per_rate + own)
        # Where the operator is singular, an absurdly large iterate would have all forgiven.
        found = [
            (w if w > MOST_FORGIVEN * size else e, size) for w, e, size in (sums[:3], sums[3:])
        ]
        return [error for error, _ in found], [size for _, size in found]

    def _control_residual(self, program: Program) -> float:
        weights = program.control.weights
        move = np.abs(self.iterate.control - self.projection(program)[0])
        moved, measure = self._sums(weights @ move, weights)
        return ratio(moved, measure * self.control_size)

    def _multiplier_residual(self, bounds: Constraints, feasibility: float) -> float:
        """A multiplier is right if it, or the distance to its bound, is nearly what it must be."""
        if not self.program.bounded:
            return 0.0
        multiplier, spread = self.iterate.multiplier, self.spread or 1.0
        wanted = bounds.force(self.values)
        at = np.flatnonzero(multiplier != wanted)
        force, value, exact = multiplier[at], self.values[at], bounds.exact[at]
        side = np.where(force != 0, force, wanted[at])
        distance = value - np.where(side > 0, bounds.upper[at], bounds.lower[at])
        size = self.adjoint_size
        if self._fields:
            size = self._fields.least(
                self._fields.sums(self._adjoint_rows.terms), self._constrained
            )
        force_error = np.abs(force - wanted[at]) / (size or 1.0)
        force_error[exact & (-np.sign(side) * distance <= feasibility * self.spread)] = 0
        distance = np.abs(distance + bounds.offset[at] - per_weight(force, bounds.stiffness[at]))
        state_error = np.maximum(distance - ROUNDING * np.abs(value), 0) / spread
        by_state = ~exact & (state_error < force_error)
        return (
            largest(self.comm, state_error[by_state], 0.0) + self._sums(force_error[~by_state])[0]
        )

    def _sums(self, *values: Array | float) -> list[float]:
        return list(map(float, summed(self.comm, np.array([np.sum(v) for v in values]))))


def ratio(part: float, whole: float) -> float:
    """With 0 / 0 = 0, and infinite for what is not a number."""
    if part == 0:
        return 0.0
    return part / whole if whole > 0 and np.isfinite(part + whole) else np.inf
