"""First values for the methods' parameters, from the problem's own units."""

from __future__ import annotations

import numpy as np

from pdectl.methods.certificates.optimality import Point
from pdectl.parallel import dot, norm1, total
from pdectl.program import Program


def largest_curvature(point: Point) -> float:
    """Of the tracking and penalty terms as functions of the control, in the units of the cost."""
    program, comm = point.program, point.comm
    observed = total(comm, program.observation) / total(comm, program.control.weights)
    # A linear objective has none. What stops its pull within the control's range stands for it.
    pull = norm1(comm, point.linear.gradient) * point.gain + norm1(
        comm, point.linear.control_gradient
    )
    stopping = pull / total(comm, program.control.weights) / mean_range(program)
    return observed * point.gain**2 or stopping or program.control.cost or point.control_stiffness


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
    curvature = curvature or point.adjoint_size / (point.spread or 1.0) or 1.0
    return curvature / total(comm, program.bounds.weights)
