"""Which Hessian a step takes: the Lagrangian's own, or Gauss and Newton's convex part of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pdectl.linear.system import KKT, Solution, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import GAUSS_NEWTON
from pdectl.methods.run import Run
from pdectl.runtime.parallel import Array, summed, total


class GaussNewton:
    """Fletcher and Xu's test, from Hybrid methods for nonlinear least squares.

    As long as a fit's objective falls fast, its residual is small, and the convex part is the
    better model.
    """

    def __init__(self) -> None:
        self._objective = np.inf

    def pays(self, point: Point) -> bool:
        """To be asked once for each step."""
        if point.program.model.quadratic:
            return True
        if not total(point.comm, point.program.observation):
            return False
        before, self._objective = self._objective, sum(point.terms.values())
        return 0 <= self._objective <= (1 - GAUSS_NEWTON) * before


def curvatures(system: KKT, basis: Sequence[Triple]) -> Array:
    """VᵀWV, for the system's Hessian W."""
    forces = (system @ x._replace(adjoint=np.zeros_like(x.adjoint)) for x in basis)
    products = [[x.state @ f.state + x.control @ f.control for x in basis] for f in forces]
    return np.asarray(summed(system.comm, np.array(products)))


def curvature(system: KKT, step: Triple) -> float:
    """The same for one direction."""
    return float(curvatures(system, [step])[0, 0])


def descending(
    attempt: Callable[[bool], tuple[KKT, Solution]], run: Run, *, convex: bool
) -> tuple[KKT, Solution]:
    """A step by the exact Hessian if it curves upward, and otherwise by the convex part.

    That is Chiang and Zavala's test, which needs no inertia. ``attempt(convex)`` forms and solves a
    system.
    """
    system, found = attempt(convex)
    if convex or run.exhausted or (found.converged and curvature(system, found.step) >= 0):
        return system, found
    return attempt(True)
