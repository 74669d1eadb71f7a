"""First values for the methods' parameters, from the problem's own units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdectl.algebra import zeros
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import FAINT
from pdectl.program import Program
from pdectl.runtime.parallel import Array, dot, norm1, total


class Reach(NamedTuple):
    """How far the unknowns may have to move, and that times the forces on them."""

    fields: Array
    controls: Array
    rows: Array
    """What that makes of each row of the constraints."""
    work: float


def reach_of(
    point: Point,
    multiplier: Array,
    gradient: Array,
    *,
    warm: bool,
    least: tuple[Array | float, Array | float] = (0.0, 0.0),
) -> Reach:
    """The reach at a point.

    Args:
        multiplier: The forces on the constraints.
        gradient: Those on the control.
        warm: Whether the point is near the optimum.
        least: Floors for the fields' reach, and for each control's where its bounds allow.
    """
    program, comm = point.program, point.comm
    control, controls = program.control, program.controls
    # What a curved row's violation asks of the state is unknown.
    np.abs(excess := program.bounds.excess(point.values), out=excess)
    violations = program.fields.maxima(program.bounds.on_nodes(excess))
    if program.model.quadratic and len(violations) == 1:
        violations[:] = point.violation
    fields = np.max([point.spreads, FAINT * point.misfits, violations], axis=0)
    fields = np.maximum(fields, least[0])
    fields = np.where(fields > 0, fields, 1.0)
    violation, spread = violations.max(), point.of_bounded(fields)
    gains = np.where(point.gains > 0, point.gains, 1.0)
    sizes = controls.maxima(np.abs(control.clip(point.iterate.control)))
    sizes = np.maximum(np.maximum(sizes, least[1]), point.control_sizes)
    sizes = np.maximum(sizes, (violation or spread * (sizes == 0)) / gains)
    if not warm and controls.maxima(ceilings(point)).any():  # No step has felt their price yet.
        sizes = np.maximum(sizes, max(spread, height(point)) / gains)
    limits = controls.maxima(np.maximum(-control.lower, control.upper))
    sizes = np.where(limits > 0, np.minimum(sizes, limits), sizes)
    if not program.model.quadratic:
        sizes = np.where(point.control_ranges > 0, np.minimum(sizes, point.control_ranges), sizes)
    each = controls.each(sizes)
    rows = point.slopes.changes(program.fields.each(fields), 0 * each)
    if len(program.bounds.blocks) > 1:
        rows = np.maximum(rows, point.slopes.changes(zeros(len(program.fixed)), each))
    on_control = np.abs(gradient) + (control.sparsities + control.costs * each) * control.weights
    held = np.flatnonzero(multiplier)
    work = dot(comm, on_control, each) + norm1(comm, multiplier[held] * rows[held])
    work += float(program.nodes.totals(point.linear.gradient) @ fields)
    if len(program.bounds.blocks) > 1:
        rows = np.maximum(rows, excess)
        rows = np.where(rows > 0, rows, spread)
    return Reach(fields, sizes, rows, work or 1.0)


def ceilings(point: Point) -> Array:
    """Which of the control's unknowns stand for a maximum."""
    control = point.program.control
    loose = np.isinf(control.upper - control.lower) & (point.linear.control_gradient != 0)
    loose &= control.costs == 0
    return np.asarray(1.0 * (loose & (point.linear.B.column_sums == 0)))


def height(point: Point) -> float:
    """The largest maximum, in the units of the state: how far the objective may pull it."""
    heights = point.program.controls.maxima(ceilings(point) * np.abs(point.iterate.control))
    return float(np.max(heights * point.gains))


def largest_curvature(point: Point) -> float:
    """Of the tracking and penalty terms as functions of the control, in the units of the cost."""
    program, comm = point.program, point.comm
    measure = total(comm, program.control.weights)
    observed = total(comm, program.observation) / measure
    # A linear objective has none. What stops its pull within the control's range stands for it.
    pull = norm1(comm, point.linear.gradient) * point.gain + norm1(
        comm, point.linear.control_gradient
    )
    stopping = pull / measure / mean_range(program)
    stiffness = dot(comm, program.control.weights, point.control_stiffness) / measure
    return observed * point.gain**2 or stopping or program.control.cost or stiffness


def mean_range(program: Program) -> float:
    """Between the control's bounds."""
    control, comm = program.control, program.comm
    return (
        dot(comm, control.weights, control.upper - control.lower) / total(comm, control.weights)
        or np.inf
    )


def first_gamma(point: Point) -> float:
    """The penalty that resists a uniform rise of the state as much as the objective does."""
    program, comm = point.program, point.comm
    cost = program.control.cost * total(comm, program.control.weights) / point.gain**2
    curvature = total(comm, program.observation) + cost
    curvature = curvature or point.work / (point.spread or 1.0) ** 2 or 1.0
    return curvature / total(comm, program.bounds.weights)
