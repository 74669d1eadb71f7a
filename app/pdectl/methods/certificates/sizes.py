"""How large things are at an iterate: what residuals, steps and parameters are relative to.

Each field, each control and each limit has its own size, in its own units. Each size has a floor,
so that a row whose terms all vanish at the optimum counts as met.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pdectl.algebra import per_weight, zeros
from pdectl.methods.certificates.equations import Terms, terms_of
from pdectl.methods.constants import FAINT, NEGLIGIBLE, SPREAD_FLOORS
from pdectl.program import Constraints, Iterate, Linearization, Program
from pdectl.runtime.parallel import Array, maxima, norm1


class Sizes:
    """A program's values at an iterate, and their sizes. Each is computed when first asked for."""

    program: Program
    iterate: Iterate

    @cached_property
    def linear(self) -> Linearization:
        """The functions and their first derivatives."""
        return self.program.model.linearize(self.iterate.state, self.iterate.control)

    @cached_property
    def values(self) -> Array:
        """Of the constraints."""
        return self.program.bounds.values(self.iterate.state, self.iterate.control)

    @cached_property
    def pull(self) -> Array:
        """Bᵀp."""
        return self.linear.B.transposed_times(self.iterate.adjoint)

    @cached_property
    def reaction(self) -> Array:
        """Aᵀp."""
        return self.linear.A.transposed_times(self.iterate.adjoint)

    @cached_property
    def slopes(self) -> Constraints:
        """The constraints, with their derivative here for D."""
        return self.program.bounds.at(self.iterate.state, self.iterate.control)

    # The state

    @cached_property
    def misfits(self) -> Array:
        """How far the objective pulls each field."""
        return per_weight(self._pulls, self._observed)

    @cached_property
    def spreads(self) -> Array:
        """max − min of each field, with floors."""
        fields, y = self.program.fields, self.iterate.state
        low, high = fields.extremes(y)
        size, drive = np.maximum(high, -low), self.misfits
        floors = np.multiply(SPREAD_FLOORS, np.transpose([size, np.minimum(size, drive), drive]))
        spreads = np.maximum(high - low, floors.max(axis=1))
        return np.asarray(np.where(spreads > 0, spreads, FAINT * self.state_terms.magnitudes))

    @cached_property
    def spread(self) -> float:
        """That of the bounded field; of several, the least."""
        return self.of_bounded(self.spreads)

    @cached_property
    def misfit(self) -> float:
        return self.of_bounded(self.misfits)

    @cached_property
    def state_terms(self) -> Terms:
        program, linear, y = self.program, self.linear, self.iterate.state
        load = program.nodes.norms(linear.load)
        return terms_of(program, linear.A, y, load, self._drives, transposed=False)

    # The adjoint

    @cached_property
    def adjoint_terms(self) -> Terms:
        program, linear, sizes = self.program, self.linear, self.state_terms.magnitudes
        nodes = program.nodes
        load = nodes.norms(linear.gradient) + nodes.norms(self.reaction)
        load += NEGLIGIBLE * program.observed * nodes.fields.each(sizes)
        terms = terms_of(program, linear.A, self.iterate.adjoint, load, 0 * sizes, transposed=True)
        if self._pulls.all():
            return terms
        # Where the objective does not pull a field, its other terms say what a force is worth.
        worth = terms.sizes[0] @ sizes + self._prices @ self.control_sizes
        floors = NEGLIGIBLE * per_weight(worth * (self._pulls == 0), sizes)
        return replace(terms, sizes=terms.sizes + np.array([floors, floors / nodes.least_rates]))

    @cached_property
    def adjoint_size(self) -> float:
        """The size of the terms in the bounded field's adjoint equation."""
        return self.of_bounded(self.adjoint_terms.sizes[0])

    @cached_property
    def balance(self) -> float | Array:
        """For each state unknown: the size of its field's adjoint over that of its state."""
        fields, totals = self.program.fields, self.program.nodes.totals
        # A first guess's adjoint has yet to answer the multipliers.
        pressed = np.asarray(self.slopes.on_state(self.iterate.multiplier))
        forces, *driven = map(totals, (pressed, self.iterate.state, self.linear.load))
        ratios = per_weight(
            np.maximum(self.adjoint_terms.sizes[0], forces), self.state_terms.sizes[0]
        )
        known = np.isfinite(ratios) & (ratios > 0) & np.any(driven)
        stated = per_weight(self._observed, self.program.nodes.operators).max() or 1.0
        ratios = np.where(known, ratios, ratios[known].max(initial=0) or stated)
        return float(ratios[0]) if len(ratios) == 1 else fields.each(ratios)

    # The controls

    @cached_property
    def gain(self) -> float:
        """About how much state one unit of all controls makes."""
        return float(self._actions.sum() / self.program.nodes.operators.sum()) or 1.0

    @cached_property
    def gains(self) -> Array:
        """The same for each control. Its effect on a limit counts as that of the state there."""
        gains = self._actions / self.program.nodes.operators.sum()
        if len(self.slopes.blocks) == 1:
            return np.asarray(gains)
        program, by_state = self.program, self._rows_by_state
        nothing = zeros(len(program.fixed))
        rows = (self.slopes.changes(nothing, 1.0 * mask) for mask in program.controls.masks())
        largest = [per_weight(row, by_state).max(initial=0) for row in rows]
        return np.asarray(np.maximum(gains, self.spread * maxima(program.comm, np.array(largest))))

    @cached_property
    def control_sizes(self) -> Array:
        """The mean of |control| in each block, with a floor."""
        program = self.program
        # The state, as the field sees it that the controls move most easily.
        actions = self._actions.sum(keepdims=True)
        if len(program.fields.groups) > 1:
            actions = program.nodes.totals(self.linear.B.row_sums)
        ratios = per_weight(self.state_terms.sizes[0], actions)
        state = self.gain * ratios[ratios > 0].min() if (ratios > 0).any() else self.spread
        natural = np.where(self.gains > 0, per_weight(state + 0 * self.gains, self.gains), np.inf)
        natural = np.minimum(natural, self.control_ranges)
        return self._control_means + NEGLIGIBLE * np.where(np.isfinite(natural), natural, 0)

    @cached_property
    def control_ranges(self) -> Array:
        """The largest distance between the bounds in each block."""
        return self.program.controls.maxima(self.program.control.upper - self.program.control.lower)

    @cached_property
    def control_forces(self) -> Array:
        """The size of the terms in each block's gradient, but for its own prices."""
        program, linear, sizes = self.program, self.linear, self.control_sizes
        held = np.flatnonzero(multiplier := self.iterate.multiplier)
        terms = np.abs(linear.control_gradient) + np.abs(self.pull)
        terms += np.abs(self.slopes.on_control(multiplier))
        if not linear.B.pointwise:  # its columns' terms cancel too
            terms += NEGLIGIBLE * linear.B.absolute.transposed_times(np.abs(self.iterate.adjoint))
        (forces,) = program.controls.sums(
            terms + program.control.sparsities * program.control.weights
        )
        observed = self._observed @ self.state_terms.magnitudes
        forces += FAINT * NEGLIGIBLE * observed * self._actions / self.program.nodes.operators.sum()
        # In a linear programme the multipliers cancel the objective's pull, and leave no force.
        work = FAINT * norm1(program.comm, multiplier[held] * self.ranges[held])
        work += NEGLIGIBLE * forces @ sizes
        return np.asarray(forces + per_weight(work + 0 * sizes, sizes))

    @cached_property
    def control_size(self) -> Array:
        """That of each control unknown's block."""
        return self.program.controls.each(self.control_sizes)

    @cached_property
    def control_stiffness(self) -> Array:
        """For each unknown, its block's force over its size: a stand-in for the cost."""
        stiffness = per_weight(self.control_forces, self._measures * self.control_sizes)
        return self.program.controls.each(
            np.where((stiffness > 0) & (stiffness < np.inf), stiffness, 1)
        )

    # The limits

    @cached_property
    def ranges(self) -> Array:
        """For each row of the constraints, what ``feasibility`` is relative to.

        It is what the state's spread makes of the row, or without a state the controls' size. A
        rate or a single number is held to its own bound, if that is smaller.
        """
        bounds, by_state = self.slopes, self._rows_by_state
        if len(bounds.blocks) == 1:
            return by_state
        nothing, each = zeros(len(self.program.fixed)), self.program.controls.each
        by_control = NEGLIGIBLE * bounds.changes(nothing, each(self._control_means))
        alone = bounds.changes(nothing, self.control_size)
        ranges = np.where(by_state > 0, np.maximum(by_state, by_control), alone)
        for block, part in bounds.parts(ranges):
            if not block.at_states:
                own = np.fmin(
                    *(np.where(x != 0, abs(x), np.nan) for x in (block.lower, block.upper))
                )
                np.fmin(part, np.maximum(own, FAINT * part), out=part)
        return ranges

    @cached_property
    def work(self) -> float:
        """By how much the objective's terms change, if the unknowns move by their sizes."""
        return float(self._pulls @ self.spreads + self._prices @ self.control_sizes)

    @cached_property
    def _rows_by_state(self) -> Array:
        program = self.program
        return self.slopes.changes(program.fields.each(self.spreads), 0 * program.control.weights)

    @cached_property
    def _drives(self) -> Array:
        program = self.program
        drives: Array = self.misfits + NEGLIGIBLE * program.first_sizes
        if program.bounded:
            low, high = program.fields.extremes(program.bounds.blocks[0].excess(self.iterate.state))
            drives += np.maximum(high, -low)
        return drives

    @cached_property
    def _pulls(self) -> Array:
        return self.program.nodes.totals(self.linear.gradient)

    @cached_property
    def _prices(self) -> Array:
        """The objective's own force on each control."""
        control, controls = self.program.control, self.program.controls
        own = np.abs(self.linear.control_gradient) + np.abs(control.pull)
        own += (control.costs * self.control_size + control.sparsities) * control.weights
        return np.asarray(controls.sums(own)[0])

    @cached_property
    def _observed(self) -> Array:
        return np.asarray(self.program.nodes.fields.sums(self.program.observed)[0])

    @cached_property
    def _actions(self) -> Array:
        return np.asarray(self.program.controls.sums(self.linear.B.column_sums)[0])

    @cached_property
    def _measures(self) -> Array:
        return np.asarray(self.program.controls.sums(self.program.control.weights)[0])

    @cached_property
    def _control_means(self) -> Array:
        integrals = self.program.control.weights * np.abs(self.iterate.control)
        return np.asarray(self.program.controls.sums(integrals)[0] / self._measures)

    def of_bounded(self, values: Array) -> float:
        """Of the fields' values that are positive, the least among those of bounded fields."""
        if len(values) == 1:
            return float(values[0])
        chosen = values[self._bounded & (values > 0)]
        return float(chosen.min() if len(chosen) else values.max())

    @cached_property
    def _bounded(self) -> Array:
        weights = self.program.bounds.weights
        forces = self.slopes.on_state(weights * np.random.default_rng(0).random(len(weights)))
        return np.asarray(self.program.fields.sums(np.abs(forces))[0] > 0)
