"""What all Newton-type methods share: the system, the curvature test and the damping."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdectl.algebra import add
from pdectl.linear.system import KKT, Triple
from pdectl.methods.optimality import Point
from pdectl.parallel import Array, dot, norm1
from pdectl.program import Iterate, Program

NEAR = 1e-1
"""Below this residual the exact Hessian is tried; above it, its convex part is safer."""
SHORTEST = 1e-10


def newton_system(
    program: Program,
    point: Point,
    free: Array,
    state_weight: Array,
    control_weight: Array | float = 0.0,
    *,
    convex: bool,
) -> KKT:
    """The weights are the second derivatives of the penalties or barriers."""
    hessian, control = program.model.hessian(point.iterate, convex=convex), program.control
    H = hessian.H.shifted(np.where(program.fixed, 0, state_weight))
    R, N = (hessian.R + control.curvature).shifted(control_weight), hessian.N
    if (mixing := program.bounds.mixing) is not None:
        R = R.shifted(mixing.column_sums * mixing.transposed_times(state_weight))
        N = add(N, mixing.scaled(state_weight * ~program.fixed))
    return KKT(H, R, N, point.linear.A, point.linear.B, free, point.balance)


def curves_upward(system: KKT, step: Triple) -> bool:
    """Chiang and Zavala's test, which needs no inertia: it keeps Newton away from saddle points."""
    forces = system @ step._replace(adjoint=np.zeros_like(step.adjoint))
    comm = system.B.comm
    return dot(comm, step.state, forces.state) + dot(comm, step.control, forces.control) >= 0


def damped(
    point: Point, step: Triple, advance: Callable[[float], Iterate], length: float = 1.0
) -> tuple[Point, float] | None:
    """Halve the step until the linearisation predicts the PDE and the gradient tolerably well.

    Active sets change by jumps, so a falling KKT residual would be too much to ask.
    """
    program, comm, before = point.program, point.comm, point.linear
    if program.model.quadratic:
        return Point(program, advance(length)), length
    residual, gradient = norm1(comm, before.residual), norm1(comm, before.gradient)
    push = norm1(comm, before.B @ step.control)
    pull = norm1(comm, program.model.hessian(point.iterate, convex=True).H @ step.state)
    while length > SHORTEST:
        trial = Point(program, advance(length))
        slack = 0.3 * (point.state_size + length * push)
        if (
            norm1(comm, trial.linear.residual) <= (1 - length / 2) * residual + slack
            and norm1(comm, trial.linear.gradient)
            <= 2 * (gradient + length * pull) + point.adjoint_size
            and np.isfinite(norm1(comm, trial.reaction))
        ):
            return trial, length
        length /= 2
    return None


class Watchdog:
    """Barks when a measure has not reached a new low for some steps: a cycle or a stall."""

    def __init__(self, patience: int) -> None:
        self._patience, self._best, self._since = patience, np.inf, 0

    def barks(self, measure: float) -> bool:
        self._since += 1
        if measure < 0.9 * self._best:
            self._best, self._since = measure, 0
        return self._since >= self._patience
