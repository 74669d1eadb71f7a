"""Tell a saddle point or a maximum from a minimum: all of them satisfy the KKT conditions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdectl.linear.system import Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.newton import curves_upward, newton_system
from pdectl.methods.run import Run
from pdectl.parallel import anywhere, largest
from pdectl.program import Iterate, Program

ITERATIONS = 8


def is_saddle(program: Program, iterate: Iterate, new_run: Callable[[], Run]) -> bool:
    """Whether a direction is found that keeps the PDE and along which the objective curves down.

    It is sought by power iteration, where the objective is concave at some node, the cost is
    positive and no state bound is active.
    """
    comm, none = program.comm, np.zeros(len(iterate.state))
    if not program.control.cost or anywhere(comm, iterate.multiplier != 0):
        return False
    own = program.model.hessian(replace(iterate, adjoint=none), convex=False).H.lumped()
    if not anywhere(comm, own < -1e-8 * largest(comm, np.abs(own), 0.0)):
        return False

    point, run = Point(program, iterate), new_run()
    exact = newton_system(
        program, point, point.projection(program)[1], iterate.multiplier, convex=False
    )
    lift = 2 * np.maximum(-exact.H.lumped(), 0)
    run.form(replace(exact, H=exact.H.shifted(lift)))
    state = np.random.default_rng(comm.rank).random(len(none))
    for _ in range(ITERATIONS):
        right = Triple(lift * state, np.zeros(len(iterate.control)), none)
        step, _, converged = run.solve(right, 1e-8)
        size = largest(comm, np.abs(step.state), 0.0)
        if not converged or size < 1e-4:
            return False
        if not curves_upward(exact, step):
            return True
        state = step.state / size
    return False
