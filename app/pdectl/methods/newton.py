"""What all Newton-type methods share: the system, the curvature test and the damping."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from pdectl.algebra import Block, add
from pdectl.linear.system import KKT, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.run import Run
from pdectl.parallel import Array, dot, largest, norm1, offset
from pdectl.program import Hessian, Iterate, Program

NEAR = 1e-1
"""Below this residual the exact Hessian is tried; above it, its convex part is safer."""
LEAST_SHARE, GROW, SHRINK = 0.03, 4.0, 2.0
"""Of the convex model: four failed steps lead from none of it to all."""
SHORTEST = 1e-10


def newton_system(
    program: Program,
    point: Point,
    free: Array,
    stiffness: Array,
    control_stiffness: Array | float = 0.0,
    *,
    convex: float,
) -> KKT:
    """The stiffnesses are the second derivatives of the penalties or barriers.

    ``convex`` is the share of the convex model in the Hessian.
    """
    hessian = program.model.hessian(point.iterate, convex=convex == 1)
    if 0 < convex < 1:
        other, rest = program.model.hessian(point.iterate, convex=True), 1 - convex
        H, R = (
            x.scaled(rest) + y.scaled(convex)
            for x, y in ((hessian.H, other.H), (hessian.R, other.R))
        )
        hessian = Hessian(H, R, hessian.N and hessian.N.scaled(np.full(hessian.N.rows, rest)))
    bounds, moving = point.slopes.curvature(stiffness), ~program.fixed
    H = hessian.H.shifted(np.where(moving, bounds.H, 0))
    if program.floating:  # holding one node's step changes nothing but the level
        first = np.arange(len(moving)) + offset(program.comm, len(moving)) == 0
        H = H.shifted(first * largest(program.comm, H.size()))
    A = point.linear.A
    if (gauge := program.gauge) is not None:
        A, H = A.shifted(gauge.on_A), H.shifted(point.balance * abs(gauge.on_H))
    R = (hessian.R + program.control.curvature).shifted(control_stiffness + bounds.R)
    H = Block(H.diagonal, add(H.matrix, bounds.H_matrix))
    R = Block(R.diagonal, add(R.matrix, bounds.R_matrix))
    N = add(hessian.N, bounds.N and bounds.N.scaled(1.0 * moving))
    borders = [row._replace(state=row.state * moving) for row in hessian.borders + bounds.borders]
    return KKT(H, R, N, A, point.linear.B, free, point.balance, borders)


class Solved(Protocol):
    @property
    def step(self) -> Triple: ...
    @property
    def converged(self) -> bool: ...


def descending[S: Solved](
    attempt: Callable[[float], tuple[KKT, S]], run: Run, *, convex: bool
) -> tuple[KKT, S]:
    """``attempt(share)`` forms and solves a system with that share of the convex model.

    Unless all of it is asked for, the share grows until the step leads to a minimum. As in IPOPT's
    inertia correction, the next step begins with less than this one needed.
    """
    if convex:
        return attempt(1.0)
    share = run.convexity / SHRINK * (run.convexity > LEAST_SHARE)
    while True:
        system, found = attempt(share)
        if share == 1 or run.exhausted or (found.converged and curves_upward(system, found.step)):
            run.convexity = share
            return system, found
        share = min(max(GROW * share, LEAST_SHARE), 1.0) if found.converged else 1.0


def distrust(run: Run) -> None:
    """After a step that was hardly of use: the next has more of the convex model."""
    run.convexity = SHRINK * min(max(GROW * run.convexity, 2 * LEAST_SHARE), 1.0)


def curves_upward(system: KKT, step: Triple) -> bool:
    """Chiang and Zavala's test, which needs no inertia: it keeps Newton away from saddle points."""
    forces = system @ step._replace(adjoint=np.zeros_like(step.adjoint))
    comm = system.comm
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
        self._patience, self.best, self.idle = patience, np.inf, 0

    def barks(self, measure: float) -> bool:
        self.idle += 1
        if measure < 0.9 * self.best:
            self.best, self.idle = measure, 0
        return self.idle >= self._patience
