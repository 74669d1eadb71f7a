"""Where the central path is entered: an iterate inside the control's bounds, and its barriers."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdectl.algebra import per_weight
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.interior.barriers import Absolute, Barrier, Bound
from pdectl.methods.run import Run
from pdectl.methods.scales import largest_curvature
from pdectl.methods.semismooth.step import newton_step
from pdectl.parallel import Array, anywhere, count, largest, norm1, total

COLD, WARM, WARM_AND_WIDE = 1e-1, 1e-2, 5e-2
"""The first μ, as a share of the work that the bounds may have to do."""
LOOSE, FIRM = 1e-3, 1e3
"""The costs in the first guess's two steps, relative to the objective's largest curvature."""
GENEROUS = 100.0
"""Times the control that would mend a violation. Too small a one only doubles each step."""
INSIDE = 0.25
"""A cold start keeps the control this share of its size away from its bounds."""


class Entry(NamedTuple):
    point: Point
    on_state: list[Bound]
    on_control: list[Bound]
    """Each pair is for the lower and the upper bounds."""
    sparsity: list[Barrier]


def first_guess(point: Point, run: Run) -> Point:
    """A step without bounds, at a high cost, sizes the control. Another takes it inside them."""
    control, curvature = point.program.control, largest_curvature(point)
    point = _anchored_step(point, point.iterate.control, LOOSE * curvature, run)
    size = largest(point.comm, np.abs(control.clip(point.iterate.control)))
    size = max(size, point.control_size, GENEROUS * point.violation / point.gain)
    if point.violation and not point.program.exact:  # a control may hardly reach the bounds
        pushed = _anchored_step(point, point.iterate.control, LOOSE * curvature, run, penalty=True)
        size = max(size, largest(point.comm, np.abs(pushed.iterate.control)))
    room = INSIDE * np.minimum(size, control.upper - control.lower)
    inside = np.clip(point.iterate.control, control.lower + room, control.upper - room)
    if not anywhere(point.comm, inside != point.iterate.control):
        return point
    point = Point(point.program, replace(point.iterate, control=inside))
    return _anchored_step(point, inside, FIRM * max(curvature, point.control_stiffness), run)


def _anchored_step(
    point: Point, centre: Array, stiffness: float, run: Run, *, penalty: bool = False
) -> Point:
    program = point.program
    control = program.control.anchored(centre, stiffness)
    wide = np.where(control.lower < control.upper, np.inf, 0.0)
    # Only constraints hold the unknown of a maximum, and this step has none.
    lower, upper = np.where(_ceilings(point), centre, [control.lower - wide, control.upper + wide])
    control = control.within(lower, upper, sparsity=0.0)
    relaxed = replace(program, control=control)
    stepped = newton_step(relaxed if penalty else relaxed.penalized(None), point, run, 1e-2)
    return stepped[0] if stepped else point


def _ceilings(point: Point) -> Array:
    """Which unknowns stand for a maximum."""
    control = point.program.control
    loose = (control.costs == 0) & np.isinf(control.upper - control.lower)
    return np.asarray(loose & (point.linear.B.column_sums == 0))


def enter(point: Point, barrier: float | None, *, warm: bool, wide: bool) -> Entry:
    """``barrier`` is the μ that ``point`` was computed with, if any.

    ``wide`` slacks of the state suit a method that need not stay near the path: one that is too
    large costs it less than one that is too small.
    """
    program, comm = point.program, point.comm
    control, bounds = program.control, program.bounds
    point = Point(program, replace(point.iterate, control=control.clip(point.iterate.control)))
    multiplier = point.iterate.multiplier if warm else bounds.force(point.values)
    gradient = point.control_gradient(program, multiplier * warm)
    spread, size, work = _scales(point, multiplier, gradient, warm=warm)
    barrier = barrier or ((WARM_AND_WIDE if wide else WARM) if warm else COLD) * work

    # A multiplier may gather in one node, however small its cell is.
    shares = bounds.weights / (total(comm, bounds.weights) or 1.0)
    shares = np.maximum(shares, 1 / max(count(comm, shares > 0), 1)) * (shares > 0)
    shares /= total(comm, shares) or 1.0
    on_state = [Bound(comm, -1.0, bounds.lower, shares), Bound(comm, 1.0, bounds.upper, shares)]
    for side in on_state:
        if bounds.stiffness.any():
            side.softness = per_weight(np.ones(len(side.bound)), bounds.stiffness[side.index])
        side.centre(point.values, multiplier, barrier, work / spread**2)
        if wide and program.exact and not warm:
            side.place(np.maximum(side.gap(point.values), 0) + spread, barrier)

    # Both kinds of bound get the same total weight, whatever the dimension of their regions.
    measure, u = total(comm, control.weights), point.iterate.control.copy()
    reach, free = np.minimum(size, control.upper - control.lower), control.lower < control.upper
    on_control = [
        Bound(comm, sign, np.where(free, bound, np.inf), control.weights / measure)
        for sign, bound in ((-1.0, control.lower), (1.0, control.upper))
    ]
    for side in on_control:
        at = side.index
        side.centre(u, -gradient, barrier, work / reach[at] ** 2)
        room = np.minimum(side.slack if warm else np.inf, INSIDE * reach[at])
        u[at] = np.where(side.gap(u) < room, side.bound - side.sign * room, u[at])
    for side in on_control:
        side.place(np.where(side.gap(u) > 0, side.gap(u), side.slack), barrier)
    prices = np.broadcast_to(control.sparsities * measure, u.shape)
    sparsity = (
        [Absolute(comm, prices, control.weights / measure, u, barrier)] if control.sparsity else []
    )
    multiplier = np.add(*(side.multiplier(side.dual) for side in on_state))
    point = Point(program, replace(point.iterate, control=u, multiplier=multiplier))
    return Entry(point, on_state, on_control, [*sparsity])


def _scales(
    point: Point, multiplier: Array, gradient: Array, *, warm: bool
) -> tuple[float, float, float]:
    """How far the state and the control may have to move, and that times the forces on them."""
    program, comm = point.program, point.comm
    control = program.control
    spread = max(point.spread, point.violation, 1e-2 * point.misfit) or 1.0
    size = max(largest(comm, np.abs(control.clip(point.iterate.control))), point.control_size)
    if program.bounded or not size:
        size = max(size, (point.violation or spread * (size == 0)) / point.gain)
    if not warm and anywhere(comm, _ceilings(point)):  # The first guess has not felt their price.
        size = max(size, spread / point.gain)
    size = min(size, largest(comm, np.maximum(-control.lower, control.upper))) or size
    on_control = norm1(comm, gradient)
    on_control += total(comm, (control.sparsities + control.costs * size) * control.weights)
    on_state = norm1(comm, point.linear.gradient) + norm1(comm, multiplier)
    return spread, size, on_control * size + on_state * spread or 1.0
