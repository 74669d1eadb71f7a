"""What each bound costs. By the envelope theorem, that is the sum of its multipliers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdectl.discrete.discretize import Discretization
from pdectl.parallel import Array, anywhere, largest, smallest, total
from pdectl.program import Iterate, Program
from pdectl.results.answers.subjects import Subjects

NEAR = 1e-6
"""A value is at its bound within this share of the field's span."""
SIDES = (("lower", -1.0), ("upper", 1.0))


@dataclass(frozen=True)
class Limit:
    name: str
    of: str
    """The field, and so the unit, that it bounds."""
    price: float
    """The derivative of the optimal objective as the bound is raised."""
    gain: float
    """How fast it falls as the bound is relaxed. At a kink that is not the price's size."""
    share: float
    values: tuple[float, float]
    span: float

    def figures(self, *, optimal: bool) -> dict[str, Any]:
        return {
            "of": self.of,
            "values": list(self.values),
            "share": self.share,
            "span": self.span,
            "gain": self.gain if optimal else None,
        }


def limits(discretization: Discretization, iterate: Iterate, subjects: Subjects) -> list[Limit]:
    return [
        *_of_state(discretization, iterate, subjects),
        *_of_controls(discretization, iterate, subjects),
    ]


def control_force(program: Program, iterate: Iterate) -> Array:
    """The Lagrangian's descent direction, without the L¹ term and the control's bounds."""
    control, u = program.control, iterate.control
    linear = program.model.linearize(iterate.state, u)
    force = (
        linear.B.transposed_times(iterate.adjoint) - linear.control_gradient - control.gradient(u)
    )
    return np.asarray(force - program.bounds.on_control(iterate.multiplier))


def _of_state(
    discretization: Discretization, iterate: Iterate, subjects: Subjects
) -> Iterator[Limit]:
    comm, bounds = discretization.domain.comm, discretization.program.bounds
    span = largest(comm, iterate.state) - smallest(comm, iterate.state)
    for name, (block, force) in zip(subjects.bounds, bounds.parts(iterate.multiplier), strict=True):
        values = block.values(iterate.state, iterate.control)
        for (side, sign), bound in zip(SIDES, (block.lower, block.upper), strict=True):
            if anywhere(comm, np.isfinite(bound)):
                gain = total(comm, np.maximum(sign * force, 0))
                at = (sign * force > 0) & (sign * (bound - values) <= 100 * NEAR * span)
                extent = _extent(discretization, bound, block.weights, at)
                yield Limit(f"{name}.{side}", "state", 0.0 - sign * gain, gain, *extent, span)


def _of_controls(
    discretization: Discretization, iterate: Iterate, subjects: Subjects
) -> Iterator[Limit]:
    comm, controls = discretization.domain.comm, discretization.program.control
    forces = controls.split(control_force(discretization.program, iterate))
    parts = zip(subjects.controls, controls.parts(iterate.control), forces, strict=True)
    for control, (block, u), force in parts:
        span, kink = largest(comm, np.abs(u)), block.sparsity * block.weights
        rising, falling = (force - kink * np.where(above, 1, -1) for above in (u >= 0, u > 0))
        for (side, sign), bound in zip(SIDES, (block.lower, block.upper), strict=True):
            if anywhere(comm, np.isfinite(bound)):
                at = sign * (bound - u) <= NEAR * span
                price, gain = (
                    total(comm, np.maximum(sign * pull[at], 0))
                    for pull in (rising, rising if sign > 0 else falling)
                )
                extent = _extent(discretization, bound, block.weights, at)
                name = f"{control.name}.{side}"
                yield Limit(name, "control", 0.0 - sign * price, gain, *extent, span)


def _extent(
    discretization: Discretization, bound: Array, weights: Array, at: Array
) -> tuple[float, tuple[float, float]]:
    """On what share of its region the bound is reached, and its range there, or else at all."""
    comm, finite = discretization.domain.comm, np.isfinite(bound)
    share = total(comm, weights[at]) / total(comm, weights[finite])
    shown = bound[at if share else finite]
    return share, (smallest(comm, shown), largest(comm, shown))
