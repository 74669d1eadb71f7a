"""How the cost trades the miss against the effort, for the linearised problem without its bounds.

With G the Hessian and g the gradient of the tracking term in the control, the cost α moves the
control by (G + α)⁻¹ g. One Lanczos run from g gives that for every α (Golub and Meurant).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdectl.linear.system import LinearSolver, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.newton import newton_system
from pdectl.program import Program
from pdectl.runtime.parallel import Array, dot, summed

STEPS, TOLERANCE = 16, 1e-8
BEGUN, SPENT = 0.1, 0.999
"""The shares of the miss's possible fall between which the trade takes place."""


class NoResponse(Exception):
    """The PDE alone does not fix the state."""


@dataclass(frozen=True)
class Trade:
    state: Array
    """Under the control that costs nothing."""
    response: Array
    """To one more unit of control everywhere."""
    tracking: float
    curvatures: Array
    pulls: Array
    """The Ritz values of G, and the squares of g's parts along their vectors."""

    def tracking_at(self, costs: Array) -> Array:
        shifted = self.curvatures + costs[:, None]
        fall = (self.pulls * (shifted + costs[:, None]) / (2 * shifted**2)).sum(axis=1)
        return np.asarray(np.maximum(self.tracking - fall, 0))

    def squared_effort_at(self, costs: Array) -> Array:
        return np.asarray((self.pulls / (self.curvatures + costs[:, None]) ** 2).sum(axis=1))

    def decades(self) -> Array:
        """The powers of ten that span the trade, from the top. None, if the miss cannot fall."""
        if not len(self.curvatures):
            return np.zeros(0)
        top = int(np.ceil(np.log10(self.curvatures.max()))) + 2
        costs = np.array([float(f"1e{power}") for power in range(top, top - 20, -1)])
        misses = np.sqrt(self.tracking) - np.sqrt(self.tracking_at(costs))
        if not misses[-1] > TOLERANCE * np.sqrt(self.tracking):
            return np.zeros(0)
        first, last = np.searchsorted(misses / misses[-1], [BEGUN, SPENT])
        return costs[max(first - 1, 0) : last + 1]


def trade(program: Program, solver: LinearSolver) -> Trade:
    """For an objective of targets and sensors. Each step solves the PDE and its adjoint."""
    control, weights = program.control, program.control.weights
    costless = np.divide(
        control.pull, control.costs * weights, out=0 * weights, where=np.asarray(control.costs) > 0
    )
    point = Point(program, program.guess)
    linear, nothing = point.linear, np.zeros(len(program.fixed))
    if linear.A.ignores_constants():
        raise NoResponse
    held, slack = np.zeros(len(weights), bool), np.zeros(len(program.bounds.weights))
    solver.update(newton_system(program, point, held, slack, 1.0 * weights, convex=True))

    def respond(force: Array, load: Array) -> tuple[Array, Array]:
        """The change of the state, and the density of the tracking term's gradient."""
        found = solver.solve(Triple(force, 0 * weights, load), TOLERANCE)
        if not found.converged:
            raise NoResponse
        return found.step.state, -linear.B.transposed_times(found.step.adjoint) / weights

    load = linear.B @ (costless - program.guess.control) - linear.residual
    change, gradient = respond(-linear.gradient, load)
    state, nowhere = program.guess.state + change, np.zeros(0)
    response = respond(nothing, linear.B @ np.ones(len(weights)))[0]
    found = Trade(state, response, program.model.tracking(state, costless), nowhere, nowhere)
    least = [found.tracking**0.5]
    for curvatures, pulls in _lanczos(
        program, lambda v: respond(nothing, linear.B @ v)[1], gradient
    ):
        found = replace(found, curvatures=curvatures, pulls=pulls)
        least.append(float(found.tracking_at(np.zeros(1))[0]) ** 0.5)
        if len(least) > 3 and least[-3] - least[-1] < (1 - SPENT) / 2 * (least[0] - least[-1]):
            break
    return found


def _lanczos(
    program: Program, times: Callable[[Array], Array], start: Array
) -> Iterator[tuple[Array, Array]]:
    """After each step: the Ritz values, and the start's squared parts along their vectors."""
    comm, weights = program.comm, program.control.weights
    basis, images = np.zeros((2, 0, len(weights)))
    direction, floor, size = start, 0.0, dot(comm, weights, start**2)
    while len(basis) < STEPS and (norm := dot(comm, weights, direction**2) ** 0.5) > floor:
        basis = np.vstack([basis, direction / norm])
        images = np.vstack([images, direction := times(basis[-1])])
        floor = floor or TOLERANCE * dot(comm, weights, direction**2) ** 0.5
        for _ in range(2):
            direction = direction - summed(comm, basis @ (weights * direction)) @ basis
        projected = summed(comm, basis @ (weights * images).T)
        values, vectors = np.linalg.eigh((projected + projected.T) / 2)
        real = values > TOLERANCE * values.max()
        yield values[real], size * vectors[0, real] ** 2
