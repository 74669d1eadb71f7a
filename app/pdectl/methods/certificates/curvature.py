"""Tell a saddle point or a maximum from a minimum: all of them satisfy the KKT conditions.

Let K be the Newton system with the active bounds held, and K + E its convex model. A direction that
keeps the linearised equation curves down exactly if (K + E)⁻¹E has an eigenvalue above 1. Lanczos's
method finds the largest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdectl.algebra import per_weight
from pdectl.linear.system import Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import CLEAR, GLANCE, HARMLESS, HELD, LANCZOS_STEPS, LANCZOS_TOLERANCE
from pdectl.methods.hessian import curvature, curvatures
from pdectl.methods.newton import newton_system
from pdectl.methods.run import Run
from pdectl.runtime.parallel import anywhere, dot, largest


def downward_direction(point: Point, new_run: Callable[[], Run]) -> tuple[Triple, float] | None:
    """As long as the state's range or the control's size; and the curvature along it."""
    program, comm, iterate = point.program, point.comm, point.iterate
    bounds, (_, free) = program.bounds, point.projection(program)
    strongest = largest(comm, np.abs(iterate.multiplier), 0.0)
    pinned = per_weight(strongest * (iterate.multiplier != 0), HELD * point.ranges)
    stiffness = np.where(bounds.exact, pinned, bounds.stiffness * (pinned != 0))
    own = program.model.hessian(iterate, convex=False)
    negative = (b.lumped() < -1e-8 * largest(comm, np.abs(b.size()), 0.0) for b in (own.H, own.R))
    if not (anywhere(comm, any(map(np.any, list(negative)))) or own.N) or not anywhere(comm, free):
        return None

    exact = newton_system(program, point, free, stiffness, convex=False)
    least = CLEAR * point.control_stiffness * program.control.weights * (not program.control.cost)
    convex = newton_system(program, point, free, stiffness, least, convex=True)
    convex = replace(convex, H=convex.H.shifted(2 * np.maximum(-convex.H.lumped(), 0)))
    (run := new_run()).form(convex)

    def image(x: Triple, tolerance: float) -> Triple:
        pull = (convex @ x).plus(exact @ x, -1)._replace(adjoint=x.adjoint)
        return run.solve(pull, tolerance).step._replace(adjoint=x.adjoint)

    noise = np.random.default_rng(comm.rank).random
    state, control = (
        (point.spread or 1.0) * noise(len(iterate.state)),
        point.control_size * noise(len(free)),
    )
    x = Triple(state * ~program.fixed, control * free, np.zeros(len(state)))
    if not (own.N or anywhere(comm, pinned)) and _size(point, image(x, GLANCE)) < HARMLESS:
        return None
    basis: list[Triple] = []
    for _ in range(LANCZOS_STEPS):
        x = image(x, LANCZOS_TOLERANCE)
        forces, whole = convex @ x, curvature(convex, x)
        for known in basis:
            share = dot(comm, known.state, forces.state) + dot(comm, known.control, forces.control)
            x = x.plus(known, -share)
        if not (new := curvature(convex, x)) > CLEAR * whole:  # what is left is the solves' error
            break
        basis.append(x := Triple(*(part / np.sqrt(new) for part in x)))
    if not basis or (found := np.linalg.eigh(curvatures(exact, basis)))[0][0] > -CLEAR:
        return None
    direction = Triple(*(found[1][:, 0] @ np.array(parts) for parts in zip(*basis, strict=True)))
    size = _size(point, direction)
    return Triple(*(part / size for part in direction)), found[0][0] / size**2


def _size(point: Point, x: Triple) -> float:
    state = largest(point.comm, np.abs(x.state), 0.0) / (point.spread or 1.0)
    return largest(point.comm, per_weight(np.abs(x.control), point.control_size), state)
