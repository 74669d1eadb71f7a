"""What each bound costs. By the envelope theorem, that is the sum of its multipliers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdectl.assess.real_part.check import Check
from pdectl.assess.real_part.response import Response, Side
from pdectl.discrete.limits.limit import SIDES
from pdectl.runtime.parallel import Array, Comm, anywhere, largest, smallest, total

NEAR = 1e-6
"""A value is at its bound within this share of the field's span."""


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
    bound: float | None
    """If it is the same wherever it holds."""
    span: float
    excess: float
    """How far the worst node and step pass the bound."""
    range: float
    """Of the bounded value."""
    field: str | None = None
    """Of a bound on one of several fields."""

    def figures(self, check: Check | None, *, optimal: bool) -> dict[str, Any]:
        """A control's own bounds do not depend on the part."""
        checked = check and float(np.max(check.excesses.get(self.name, self.excess)))
        return {
            "of": self.of,
            "values": list(self.values),
            "bound": self.bound,
            "share": self.share,
            "span": self.span,
            "gain": self.gain if optimal else None,
            "excess": self.excess,
            "checked": checked,
            "range": self.range,
        } | ({"field": self.field} if self.field else {})


def limits(response: Response) -> list[Limit]:
    return [*_of_blocks(response), *_of_controls(response)]


def _of_blocks(response: Response) -> Iterator[Limit]:
    """One name may have rows in several blocks, and one block rows of several names."""
    comm, state = response.comm, response.iterate.state
    names, fields = (
        list(response.discretization.state_fields),
        response.discretization.program.fields,
    )
    spreads = np.subtract(*fields.extremes(state)[::-1])
    for name, excess in response.excesses.items():
        sides = [side for label, side in response.sides.items() if label[1] == name]
        own = 0
        if len(names) > 1 and sides[0].limit.of == "state":
            own = int(fields.maxima(1.0 * np.isfinite(sides[0].bound)).argmax())
        spread = float(spreads[own] if sides[0].limit.of == "state" else spreads.max())
        bound, weights, force, near = (
            np.concatenate(parts) if len(parts) > 1 else parts[0]
            for parts in zip(*(_rows(side, spread) for side in sides), strict=True)
        )
        of, sign, gain = sides[0].limit.of, SIDES[sides[0].number][1], total(comm, force)
        extent = _extent(comm, bound, weights, near)
        span = spread if of == "state" else largest(comm, np.abs(bound[np.isfinite(bound)]))
        sizes = float(excess.max()), response.ranges[name]
        yield Limit(
            name,
            of,
            0.0 - sign * gain,
            gain,
            *extent,
            span,
            *sizes,
            names[own] if of == "state" and names != ["state"] else None,
        )


def _rows(side: Side, spread: float) -> tuple[Array, Array, Array, Array]:
    """Its bound, weights and force; and whether each row is pressed against the block's bound."""
    block, near = side.limit.block, side.force > 0
    sign, at = SIDES[side.number][1], np.flatnonzero(near)
    scale, offset = (
        np.broadcast_to(x, len(near))[at] for x in (side.limit.scale, side.limit.offset)
    )
    row = scale * (side.bound[at] + sign * side.gap[at]) + offset
    near[at] = sign * ((block.lower, block.upper)[side.number][at] - row) <= 100 * NEAR * spread
    return side.bound, block.weights, side.force, near


def _of_controls(response: Response) -> Iterator[Limit]:
    discretization, iterate, comm = response.discretization, response.iterate, response.comm
    forces = discretization.program.control.split(response.control_force)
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
                extent = _extent(comm, bound, block.weights, at)
                name, sizes = (
                    f"{control.name}.{side}",
                    (span, 0.0 + largest(comm, sign * (u - bound)), span),
                )
                yield Limit(name, "control", 0.0 - sign * price, gain, *extent, *sizes)


def _extent(
    comm: Comm, bound: Array, weights: Array, at: Array
) -> tuple[float, tuple[float, float], float | None]:
    """On what share of its region a bound is reached; its range there, or at all; its one value."""
    finite = np.isfinite(bound)
    share = total(comm, weights[at]) / (total(comm, np.sum(weights, where=finite)) or 1.0)
    shown = bound[at if share else finite]
    low, high = smallest(comm, bound[finite]), largest(comm, bound[finite])
    return share, (smallest(comm, shown), largest(comm, shown)), low if low == high else None
