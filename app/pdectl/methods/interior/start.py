"""Where the central path is entered: an iterate inside the control's bounds, and its barriers."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdectl.algebra import per_weight
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import (
    COLD,
    FIRM,
    GENEROUS,
    INSIDE,
    LOOSE,
    NEAR_BOUND,
    NEAR_LIMIT,
    SETTLING,
    WARM,
    WARM_AND_WIDE,
)
from pdectl.methods.forward import restored, with_adjoint
from pdectl.methods.interior.barriers import Absolute, Barrier, Bound
from pdectl.methods.run import Run
from pdectl.methods.scales import Reach, ceilings, height, largest_curvature, reach_of
from pdectl.methods.semismooth.step import newton_step
from pdectl.program import Program
from pdectl.runtime.parallel import Array, anywhere, count, largest, total


class Entry(NamedTuple):
    point: Point
    on_state: list[Bound]
    on_control: list[Bound]
    """Each pair is for the lower and the upper bounds."""
    sparsity: list[Barrier]
    reach: Reach


def first_guess(point: Point, run: Run) -> Point:
    """A step without bounds, at a high cost, sizes the control. Another takes it inside them."""
    program = point.program
    control, controls = program.control, program.controls
    if not program.model.quadratic:
        u = control.clip(point.iterate.control)
        width = control.upper - control.lower
        size = np.minimum(controls.each(controls.maxima(np.abs(u))), width)
        near = np.minimum(u - control.lower, control.upper - u) <= NEAR_BOUND * size
        room = INSIDE * np.where(near & np.isfinite(width), width, size)
        if not anywhere(point.comm, (room == 0) & (width > 0) & (ceilings(point) == 0)):
            u = np.clip(u, control.lower + room, control.upper - room)
            return _solved(Point(program, replace(point.iterate, control=u)), run)
    curvature = largest_curvature(point)
    point = _anchored_step(point, point.iterate.control, LOOSE * curvature, run)
    sizes = controls.maxima(np.abs(control.clip(point.iterate.control)))
    mending = per_weight(max(GENEROUS * point.violation, height(point)) + 0 * sizes, point.gains)
    sizes = np.max([sizes, point.control_sizes, mending], axis=0)
    costless = controls.maxima(-control.costs * np.ones(len(control.weights))) == 0
    sizes = np.where(costless & np.isfinite(point.control_ranges), point.control_ranges, sizes)
    if point.violation and not program.exact:  # a control may hardly reach the bounds
        pushed = _anchored_step(point, point.iterate.control, LOOSE * curvature, run, penalty=True)
        sizes = np.maximum(sizes, controls.maxima(np.abs(pushed.iterate.control)))
    room = INSIDE * np.minimum(controls.each(sizes), control.upper - control.lower)
    inside = np.clip(point.iterate.control, control.lower + room, control.upper - room)
    if not anywhere(point.comm, inside != point.iterate.control):
        return point
    point = Point(program, replace(point.iterate, control=inside))
    if not program.model.quadratic:
        return _solved(point, run)
    stiffness = largest(point.comm, point.control_stiffness, curvature)
    return _anchored_step(point, inside, FIRM * stiffness, run)


def _solved(point: Point, run: Run) -> Point:
    return with_adjoint(restored(point, run, cold=True), run)


def _anchored_step(
    point: Point, centre: Array, stiffness: float, run: Run, *, penalty: bool = False
) -> Point:
    program = point.program
    control = program.control.anchored(centre, stiffness)
    wide = np.where(control.lower < control.upper, np.inf, 0.0)
    # Only constraints hold the unknown of a maximum, and this step has none.
    lower, upper = np.where(ceilings(point), centre, [control.lower - wide, control.upper + wide])
    control = control.within(lower, upper, sparsity=0.0)
    relaxed = replace(program, control=control)
    stepped = newton_step(relaxed if penalty else relaxed.penalized(None), point, run, SETTLING)
    return stepped[0] if stepped else point


def shares_of(program: Program) -> Array:
    """The weights m of the constraints' barriers, which add up to 1."""
    comm, weights = program.comm, program.bounds.weights
    shares = weights / (total(comm, weights) or 1.0)
    # A multiplier may gather in one node, however small its cell is.
    shares = np.maximum(shares, 1 / max(count(comm, shares > 0), 1)) * (shares > 0)
    return np.asarray(shares / (total(comm, shares) or 1.0))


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
    _, sizes, rows, work = scales = reach_of(point, multiplier, gradient, warm=warm)
    size = program.controls.each(sizes)
    known, barrier = (
        bool(barrier),
        barrier or ((WARM_AND_WIDE if wide else WARM) if warm else COLD) * work,
    )

    shares = shares_of(program)
    on_state = [Bound(-1.0, bounds.lower, shares), Bound(1.0, bounds.upper, shares)]
    for side in on_state:
        if bounds.stiffness.any():
            side.softness = per_weight(np.ones(len(side.bound)), bounds.stiffness[side.index])
        side.centre(point.values, multiplier, barrier, work / rows[side.index] ** 2)
        if not (program.model.quadratic or known) and program.exact:
            side.place(
                np.maximum(np.abs(side.gap(point.values)), NEAR_LIMIT * rows[side.index]), barrier
            )
        elif wide and program.exact and not warm:
            side.place(np.maximum(side.gap(point.values), 0) + rows[side.index], barrier)

    # Both kinds of bound get the same total weight, whatever the dimension of their regions.
    measure, u = total(comm, control.weights), point.iterate.control.copy()
    reach, free = np.minimum(size, control.upper - control.lower), control.lower < control.upper
    on_control = [
        Bound(sign, np.where(free, bound, np.inf), control.weights / measure)
        for sign, bound in ((-1.0, control.lower), (1.0, control.upper))
    ]
    for side in on_control:
        at = side.index
        side.centre(u, -gradient, barrier, work / reach[at] ** 2)
        share = INSIDE if program.model.quadratic else NEAR_BOUND
        room = np.minimum(side.slack if warm else np.inf, share * reach[at])
        u[at] = np.where(side.gap(u) < room, side.bound - side.sign * room, u[at])
    for side in on_control:
        side.place(np.where(side.gap(u) > 0, side.gap(u), side.slack), barrier)
    prices = np.broadcast_to(control.sparsities * measure, u.shape)
    sparsity = [Absolute(prices, control.weights / measure, u, barrier)] if control.sparsity else []
    multiplier = np.add(*(side.multiplier(side.dual) for side in on_state))
    point = Point(program, replace(point.iterate, control=u, multiplier=multiplier))
    return Entry(point, on_state, on_control, [*sparsity], scales)
