"""The augmented Lagrangian near a point, as a function of the control's change.

Its smooth part is quadratic, and damped as by Levenberg and Marquardt. The limits and the total
variation stay kinked. A change costs one solve with the equation's derivative, and the gradient at
its end one with the transpose.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdectl.algebra import Block
from pdectl.linear.factors import Factors
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.newton_cg.lagrangian import Limits, Tension
from pdectl.runtime.parallel import Array, anywhere, count, dot, joined, offset

type Solve = Callable[[Array, bool], Array]
"""With the equation's derivative, or with its transpose."""

FLOOR = 0.1
"""The metric's least share of its mean."""
INSIDE = 1e-12
"""How far within its bounds a control is for the Hessian: that of a^1.5 is infinite at 0."""
PRESSED = 64
"""Up to this number, all rows that press count as budgets."""


class Change(NamedTuple):
    """Of the control, with all that is linear in it."""

    control: Array
    state: Array
    rows: Array
    differences: Array
    on_state: Array
    on_control: Array
    """The Hessian times the change."""

    def plus(self, other: Change, factor: float) -> Change:
        return Change(*(a + factor * b for a, b in zip(self, other, strict=True)))


class Model:
    def __init__(
        self, point: Point, limits: Limits, tension: Tension | None, solve: Solve, sizes: Array
    ) -> None:
        """``sizes`` say how far each control may have to move."""
        self._point, self._limits, self._tension, self._solve = point, limits, tension, solve
        program, iterate, self.comm = point.program, point.iterate, point.comm
        control, blocks, u = program.control, program.controls, iterate.control
        inside = np.clip(u, control.lower + INSIDE * sizes, control.upper - INSIDE * sizes)
        hessian = program.model.hessian(replace(iterate, control=inside), convex=False)
        self._hessian = replace(hessian, R=hessian.R + control.curvature)
        self._differences = tension.variation.D @ u if tension else np.zeros(0)
        self._forces, self.solves = limits.force(point.values), 0
        self.gradient = point.control_gradient(program, iterate.multiplier)
        if anywhere(self.comm, self._forces != iterate.multiplier):
            self.gradient += self._pulled(0.0, self._forces - iterate.multiplier)
        self._room, self._sizes = (control.lower - u, control.upper - u), sizes
        # A force that its reach would undo. Where material is laid out, so is the curvature.
        forces = np.abs(point.pull) + np.abs(point.linear.control_gradient)
        forces += np.abs(point.slopes.on_control(iterate.multiplier))
        measures = blocks.sums(control.weights)[0]
        forces += FLOOR * control.weights * blocks.each(point.control_forces / measures)
        self.metric = forces / sizes
        self.guard(1.0, 0.0)
        self.slopes = self._budgets()
        """The gradients of all ranks' budgets, as functions of the control."""

    def guard(self, radius: float, damping: float) -> None:
        """Keep each control within so many of its sizes, and damp the step."""
        far, self.damping = radius * self._sizes, damping
        self.lower, self.upper = (np.clip(room, -far, far) for room in self._room)

    @property
    def nothing(self) -> Change:
        u, y = self.gradient, self._point.iterate.state
        return Change(*(0 * x for x in (u, y, self._point.values, self._differences, y, u)))

    def change(self, control: Array) -> Change:
        self.solves += 1
        state = self._solve(self._point.linear.B @ control, False)
        differences = self._tension.variation.D @ control if self._tension else self._differences
        rows = self._point.slopes.values(state, control)
        return Change(control, state, rows, differences, *self._hessian.times(state, control))

    def value(self, step: Change) -> float:
        value = dot(self.comm, self.gradient, step.control) + self._smooth(step) / 2
        value += self._limits.remainder(self._point.values, step.rows)
        if self._tension:
            value += self._tension.remainder(self._differences, step.differences)
        return value

    def gradient_at(self, step: Change) -> Array:
        point, iterate = self._point, self._point.iterate
        forces = self._limits.force(point.values + step.rows) - self._forces
        gradient = self.gradient + step.on_control + self.damping * self.metric * step.control
        if tension := self._tension:
            pulled = tension.force(self._differences + step.differences) - iterate.tension
            gradient += tension.variation.D.transposed_times(pulled)
        return np.asarray(gradient + self._pulled(step.on_state, forces))

    def line(self, step: Change, gradient: Array, direction: Change) -> Callable[[float], float]:
        """The derivative along a direction, as a function of the length. It takes no solve."""
        comm, limits, tension = self.comm, self._limits, self._tension
        slope, curvature = dot(comm, gradient, direction.control), self._smooth(direction)
        kinked: list[tuple[Callable[[Array], Array], Array, Array]] = [
            (limits.force, self._point.values + step.rows, direction.rows)
        ]
        if tension:
            kinked.append(
                (tension.force, self._differences + step.differences, direction.differences)
            )
        starts = [force(values) for force, values, _ in kinked]

        def derivative(length: float) -> float:
            return (
                slope
                + length * curvature
                + sum(
                    dot(comm, force(values + length * change) - start, change)
                    for (force, values, change), start in zip(kinked, starts, strict=True)
                )
            )

        return derivative

    def give(self, step: Change) -> Array:
        """1 / κ of each budget. It is infinite for one that does not press."""
        pressed = self._limits.force(self._point.values + step.rows)[self._own] != 0
        with np.errstate(divide="ignore"):
            return joined(self.comm, 1 / (pressed * self._limits.stiffness[self._own]))

    @property
    def factors(self) -> Factors:
        assert self._tension is not None
        return self._tension.factors

    def prices(self, step: Change) -> Block:
        """The curvature of the controls' own terms."""
        own = self._point.program.control.curvature
        if self._tension is None:
            return Block(own.full_diagonal())
        return own + Block(
            0 * own.diagonal, self._tension.curvature(self._differences + step.differences)
        )

    def _smooth(self, step: Change) -> float:
        on_control = step.on_control + self.damping * self.metric * step.control
        return dot(self.comm, on_control, step.control) + dot(self.comm, step.on_state, step.state)

    def _pulled(self, load: Array | float, forces: Array) -> Array:
        """What a load on the states and forces on the limits do to the gradient."""
        point = self._point
        self.solves += 1
        load = (load + point.slopes.on_state(forces)) * ~point.program.fixed
        pull = point.linear.B.transposed_times(self._solve(load, True))
        return np.asarray(point.slopes.on_control(forces) + pull)

    def _budgets(self) -> Array:
        bounds, comm = self._point.program.bounds, self.comm
        pressed = (self._point.iterate.multiplier != 0) | (self._forces != 0)
        few = (bounds.weights > 0) & (
            np.asarray(bounds.for_each(self._limits.budgets.tolist())) > 0
        )
        self._own = np.flatnonzero(few | (pressed & (count(comm, pressed) <= PRESSED)))
        numbers = offset(comm, len(bounds.weights)) + np.arange(len(bounds.weights))
        budgets = joined(comm, numbers[self._own])
        slopes = [self._pulled(0.0, 1.0 * (numbers == row)) for row in budgets]
        return np.reshape(slopes, (len(budgets), len(self.gradient)))
