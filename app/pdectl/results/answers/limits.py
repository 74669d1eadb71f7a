"""What each bound costs. By the envelope theorem, that is the sum of its multipliers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from pdectl.discrete.discretize import Discretization
from pdectl.program import Iterate, Program
from pdectl.runtime.parallel import Array, anywhere, largest, smallest, total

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


def limits(discretization: Discretization, iterate: Iterate) -> list[Limit]:
    return [*_of_blocks(discretization, iterate), *_of_controls(discretization, iterate)]


def control_force(program: Program, iterate: Iterate) -> Array:
    """The Lagrangian's descent direction, without the L¹ term and the control's bounds."""
    control, u = program.control, iterate.control
    linear = program.model.linearize(iterate.state, u)
    force = (
        linear.B.transposed_times(iterate.adjoint) - linear.control_gradient - control.gradient(u)
    )
    return np.asarray(force - program.bounds.at(iterate.state, u).on_control(iterate.multiplier))


def _of_blocks(discretization: Discretization, iterate: Iterate) -> Iterator[Limit]:
    """One name may have rows in several blocks, and one block rows of several names."""
    comm, bounds = discretization.domain.comm, discretization.program.bounds
    spread = largest(comm, iterate.state) - smallest(comm, iterate.state)
    rows: dict[tuple[str, str, int], list[Array]] = defaultdict(list)
    for limit, force in zip(
        discretization.composition.limits, bounds.split(iterate.multiplier), strict=True
    ):
        block = limit.block
        values = block.values(iterate.state, iterate.control)
        for (name, stated), side in product(limit.stated.items(), range(2)):
            sign, own = SIDES[side][1], np.isfinite(stated[side]) & (block.weights > 0)
            room = sign * ((block.lower, block.upper)[side][own] - values[own])
            pressed = sign * force[own] * np.broadcast_to(limit.scale, len(own))[own]
            columns = stated[side][own], block.weights[own], pressed, room <= 100 * NEAR * spread
            rows[name, limit.of, side].append(np.array(columns))
    for (name, of, side), parts in rows.items():
        bound, weights, force, near = np.concatenate(parts, axis=1)
        if anywhere(comm, len(bound) > 0):
            (word, sign), gain = SIDES[side], total(comm, np.maximum(force, 0))
            extent = _extent(discretization, bound, weights, (force > 0) & (near > 0))
            span = spread if of == "state" else largest(comm, np.abs(bound))
            yield Limit(f"{name}.{word}", of, 0.0 - sign * gain, gain, *extent, span)


def _of_controls(discretization: Discretization, iterate: Iterate) -> Iterator[Limit]:
    comm, program = discretization.domain.comm, discretization.program
    forces = program.control.split(control_force(program, iterate))
    parts = zip(
        discretization.each_control(iterate.control),
        forces,
        discretization.composition.packing.units,
        strict=False,
    )
    for (control, block, packed), packed_force, unit in parts:
        u, force = unit * packed, packed_force / unit
        span, kink = largest(comm, np.abs(u)), block.sparsity * block.weights
        rising, falling = (force - kink * np.where(above, 1, -1) for above in (u >= 0, u > 0))
        joint = discretization.is_joint(control)[:: 1 if control.varies else discretization.steps]
        for (side, sign), bound in zip(SIDES, (block.lower, block.upper), strict=True):
            bound = np.where(joint, sign * np.inf, bound)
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
