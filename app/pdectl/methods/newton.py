"""What all Newton-type methods share: the system, and how accurately it is solved."""

from __future__ import annotations

import numpy as np

from pdectl.algebra import Block, add
from pdectl.linear.system import KKT, Solution, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import PROGRESS, TIGHTEST
from pdectl.methods.run import Run
from pdectl.program import Program
from pdectl.runtime.parallel import Array, largest, offset


def newton_system(
    program: Program,
    point: Point,
    free: Array,
    stiffness: Array,
    control_stiffness: Array | float = 0.0,
    *,
    convex: bool,
    shift: tuple[Array | float, Array | float] = (0.0, 0.0),
) -> KKT:
    """The Newton system at a point.

    The stiffnesses are the second derivatives of the penalties or barriers. With ``convex``,
    curvature that may be negative is left out. ``shift`` is added to the diagonals of H and R.
    """
    hessian = program.model.hessian(point.iterate, convex=convex).multiplied_out()
    bounds, moving = point.slopes.curvature(stiffness), ~program.fixed
    H = hessian.H.shifted(np.where(moving, bounds.H + shift[0], 0))
    if program.floating:  # holding one node's step changes nothing but the level
        first = np.arange(len(moving)) + offset(program.comm, len(moving)) == 0
        H = H.shifted(first * largest(program.comm, H.size()))
    A = point.linear.A
    if (gauge := program.gauge) is not None:
        A, H = A.shifted(gauge.on_A), H.shifted(point.balance * abs(gauge.on_H))
    R = (hessian.R + program.control.curvature).shifted(control_stiffness + bounds.R + shift[1])
    H = Block(H.diagonal, add(H.matrix, bounds.H_matrix))
    R = Block(R.diagonal, add(R.matrix, bounds.R_matrix))
    N = add(hessian.N, bounds.N and bounds.N.scaled(1.0 * moving))
    borders = hessian.borders + bounds.borders
    return KKT(H, R, N, A, point.linear.B, free, point.balance, borders)


def refined(
    run: Run, system: KKT, point: Point, right: Triple, found: Solution, allowed: float
) -> Solution:
    """Improve a step until the KKT residual that its error causes is at most ``allowed``.

    A linear solver reduces a norm in which the bounds' large forces may hide an equation. Here
    each row counts as it does in the stopping test, borders included (Dembo, Eisenstat and
    Steihaug's inexact Newton method). It ends where rounding stops the error from falling.
    """
    left, error = _remainder(system, point, right, found.step)
    tolerance = 1.0
    while found.converged and error > allowed and tolerance > TIGHTEST:
        tolerance = max(min(allowed / error, 0.1) * tolerance, TIGHTEST)
        more = run.solve(left, tolerance)
        step = found.step.plus(more.step)
        rest, smaller = _remainder(system, point, right, step)
        if smaller < error:
            found, left, error = found._replace(step=step), rest, smaller
        if not more.converged:
            break
    return found


def _remainder(system: KKT, point: Point, right: Triple, step: Triple) -> tuple[Triple, float]:
    """The linear residual, and its size in the measure of the KKT residual."""
    left = right.plus(system @ step, -1)
    stiffness = point.control_stiffness * point.program.control.weights
    return left, max(
        point.adjoint_terms.relative(left.state),
        point.control_error(system.free * left.control / (stiffness + abs(system.R.diagonal))),
        point.state_terms.relative(left.adjoint),
    )


class Watchdog:
    """Notices a cycle or a stall: a measure that has not reached a new low for some steps."""

    def __init__(self, patience: int) -> None:
        self._patience, self.best, self.idle = patience, np.inf, 0

    def stalls(self, measure: float) -> bool:
        """Take note of a step's measure."""
        self.idle += 1
        if measure < PROGRESS * self.best:
            self.best, self.idle = measure, 0
        return self.idle >= self._patience
