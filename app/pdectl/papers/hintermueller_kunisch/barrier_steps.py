"""What the papers' interior-point methods need of the central path for a nonlinear equation."""

from __future__ import annotations

from collections.abc import Callable

from pdectl.linear.system import KKT, Solution
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.hessian import descending
from pdectl.methods.interior.barriers import Move
from pdectl.methods.interior.central_path import CentralPath, Direction
from pdectl.papers.hintermueller_kunisch.damping import NEAR, damped


def newton(path: CentralPath, solve: Callable[[], Direction], residual: float) -> Direction:
    """Form the system that suits this residual, and ``solve`` it."""
    found: list[Direction] = []

    def attempt(convex: bool) -> tuple[KKT, Solution]:
        system = path.form(convex=convex)
        found.append(direction := solve())
        return system, Solution(direction.step, 0, direction.converged)

    descending(attempt, path.run, convex=residual > NEAR or path.program.model.quadratic)
    return found[-1]


def advance(path: CentralPath, direction: Direction, length: float) -> float:
    """Take a damped step. Returns its length; 0 if there is none."""
    pairs: list[Move] = []

    def moved(length: float) -> Point:
        pairs[:] = (each.moved(move, length, 0.0) for each, move in path.moves(direction))
        return path.moved(direction, length, pairs)

    if (found := damped(path.point, direction.step, moved, length)) is None:
        return 0.0
    path.accept(found[0], pairs)
    return found[1]
