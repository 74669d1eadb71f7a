"""Tell a saddle point or a maximum from a minimum: all of them satisfy the KKT conditions.

Let K be the Newton system with the active bounds held, and K + E its convex model. A direction that
keeps the linearised equation curves down exactly if (K + E)⁻¹E has an eigenvalue above 1. Lanczos's
method finds the largest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdectl.linear.system import KKT, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.newton import newton_system
from pdectl.methods.run import Run
from pdectl.parallel import Array, anywhere, dot, largest

ITERATIONS, TOLERANCE = 10, 1e-5
HELD = 1e-6
"""The largest multiplier would move a state at its bound by this share of its range."""
HARMLESS, ROUGH = 0.05, 0.1
"""A first, rough solve that shrinks a positive field to this share ends the search."""
CLEAR = 1e-3
"""An eigenvalue this near 1 belongs to a flat valley, within the search's error."""


def downward_direction(point: Point, new_run: Callable[[], Run]) -> tuple[Triple, float] | None:
    """As long as the state's range or the control's size; and the curvature along it."""
    program, comm, iterate = point.program, point.comm, point.iterate
    bounds, (_, free) = program.bounds, point.projection(program)
    strongest = largest(comm, np.abs(iterate.multiplier), 0.0)
    pinned = (iterate.multiplier != 0) * strongest / (HELD * point.spread or 1.0)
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

    def pair(system: KKT, left: Triple, right: Triple) -> float:
        forces = system @ right
        return dot(comm, left.state, forces.state) + dot(comm, left.control, forces.control)

    def image(x: Triple, tolerance: float) -> Triple:
        pull = (convex @ x).plus(exact @ x, -1)._replace(adjoint=x.adjoint)
        return run.solve(pull, tolerance).step._replace(adjoint=x.adjoint)

    noise = np.random.default_rng(comm.rank).random
    state, control = (
        (point.spread or 1.0) * noise(len(iterate.state)),
        point.control_size * noise(len(free)),
    )
    x = Triple(state * ~program.fixed, control * free, np.zeros(len(state)))
    if not (own.N or anywhere(comm, pinned)) and _size(point, image(x, ROUGH)) < HARMLESS:
        return None
    basis: list[Triple] = []
    for _ in range(ITERATIONS):
        x = image(x, TOLERANCE)
        whole = pair(convex, x, x)
        for known in basis:
            x = x.plus(known, -pair(convex, known, x))
        if not (new := pair(convex, x, x)) > CLEAR * whole:  # what is left is the solves' error
            break
        basis.append(x := Triple(*(part / np.sqrt(new) for part in x)))
    curvatures: Array = np.array([[pair(exact, a, b) for a in basis] for b in basis])
    if not basis or (found := np.linalg.eigh(curvatures))[0][0] > -CLEAR:
        return None
    direction = Triple(*(found[1][:, 0] @ np.array(parts) for parts in zip(*basis, strict=True)))
    size = _size(point, direction)
    return Triple(*(part / size for part in direction)), found[0][0] / size**2


def _size(point: Point, x: Triple) -> float:
    state, control = (largest(point.comm, np.abs(part), 0.0) for part in x[:2])
    return max(state / (point.spread or 1.0), control / (point.control_size or 1.0))
