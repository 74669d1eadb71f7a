"""The papers' methods are for linear equations. For others their steps are damped."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdectl.linear.system import Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.runtime.parallel import norm1

NEAR = 1e-1
"""Below this residual the exact Hessian is tried; above it, its convex part is safer."""
SHORTEST = 1e-10


def damped(
    point: Point, step: Triple, advance: Callable[[float], Point], length: float = 1.0
) -> tuple[Point, float] | None:
    """Halve the step until the linearisation predicts the PDE and the gradient tolerably well.

    Active sets change by jumps, so a falling KKT residual would be too much to ask.
    """
    program, comm, before = point.program, point.comm, point.linear
    if program.model.quadratic:
        return advance(length), length
    residual, gradient = norm1(comm, before.residual), norm1(comm, before.gradient)
    push = norm1(comm, before.B @ step.control)
    pull = norm1(comm, program.model.hessian(point.iterate, convex=True).H @ step.state)
    while length > SHORTEST:
        trial = advance(length)
        slack = 0.3 * (point.state_terms.sizes[0].sum() + length * push)
        if (
            norm1(comm, trial.linear.residual) <= (1 - length / 2) * residual + slack
            and norm1(comm, trial.linear.gradient)
            <= 2 * (gradient + length * pull) + point.adjoint_size
            and np.isfinite(norm1(comm, trial.reaction))
        ):
            return trial, length
        length /= 2
    return None
