"""Tell an impossible problem from a hard one, by Farkas' lemma.

Let (y, u, p, λ) satisfy the state and adjoint equations. For any other pair (y', u') that solves
the linearised state equation and keeps the state bounds,

    λᵀ(y − bound)  ≤  f_yᵀ(y' − y) + (Bᵀp)ᵀ(u' − u).

If the left side is larger than the right side can be, there is no such pair.

Without bounds, y' and u' can only be granted some multiple of their present size, and a bound that
the control hardly reaches would pass for one that it cannot. But the terms on the right then still
grow with the penalty. So the inequality must also fail for their growth, with far more room.
"""

from __future__ import annotations

import numpy as np

from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import CONTROL_REACH, FARTHER, PROGRESS, STATE_REACH, STATIONARY
from pdectl.runtime.parallel import Array, dot, largest, norm1, total


def certifies_infeasibility(point: Point, earlier: Point) -> bool:
    """``earlier`` had a much smaller penalty. For a nonlinear PDE the finding is local."""
    iterate, comm = point.iterate, point.comm
    if point.violation < PROGRESS * earlier.violation:
        return False
    excess = point.program.bounds.excess(point.values)
    forces, pull = _forces(point)
    state = STATE_REACH * (largest(comm, np.abs(iterate.state)) + point.violation)
    control = CONTROL_REACH * (
        largest(comm, np.abs(iterate.control)) + point.violation / point.gain
    )

    unexplained = point.state_gradient(forces) - point.linear.gradient
    room = state * norm1(comm, unexplained) + abs(dot(comm, iterate.adjoint, point.linear.residual))
    if not dot(comm, forces, excess) > room + _most_work(point, pull, control):
        return False

    earlier_forces, earlier_pull = _forces(earlier)
    room = FARTHER * state * norm1(comm, point.linear.gradient - earlier.linear.gradient)
    gained = _most_work(point, pull - earlier_pull, FARTHER * control)
    # A linearisation says nothing of how far a slope leads, so in a nonlinear problem none is left.
    room += gained * (1.0 if point.program.model.quadratic else STATIONARY)
    return dot(comm, forces - earlier_forces, excess) > room


def reachable_share(point: Point, pull: Array) -> float:
    """How much of the violation the control could mend, to first order.

    ``pull`` is what the point's multipliers make of the control by way of the equation.
    """
    excess = point.program.bounds.excess(point.values)
    return _most_work(point, pull, np.inf) / dot(point.comm, point.iterate.multiplier, excess)


def _forces(point: Point) -> tuple[Array, Array]:
    """λ where the state is outside its bounds, and the pull on the control."""
    bounds, multiplier = point.program.bounds, point.iterate.multiplier
    forces = np.where(bounds.exact & (multiplier * bounds.excess(point.values) > 0), multiplier, 0)
    pull = point.linear.B.transposed_times(point.iterate.adjoint)
    return forces, pull - point.slopes.on_control(forces)


def _most_work(point: Point, pull: Array, reach: float) -> float:
    """The largest  pullᵀ(u' − u)."""
    control = point.program.control
    limit = np.where(pull > 0, control.upper, control.lower)
    far = np.where(pull != 0, np.copysign(reach, pull), 0)
    move = np.where(np.isfinite(limit), limit - point.iterate.control, far)
    return total(point.comm, pull * move)
