"""Tell an impossible problem from a hard one, by Farkas' lemma.

Let (y, u, p, λ) satisfy the state and adjoint equations. For any other pair (y', u') that solves
the linearised state equation and keeps the state bounds,

    λᵀ(y − bound)  ≤  f_yᵀ(y' − y) + (Bᵀp)ᵀ(u' − u).

If the left side is larger than the right side can be, there is no such pair.
"""

from __future__ import annotations

import numpy as np

from pdectl.methods.optimality import Point
from pdectl.parallel import dot, largest, norm1, total

STATE_REACH = 1e2
CONTROL_REACH = 1e4
"""Where it has no bound, an unknown is granted this many times the size that it has."""


def certifies_infeasibility(point: Point, earlier: Point) -> bool:
    """``earlier`` had a much smaller penalty. For a nonlinear PDE the finding is local."""
    program, iterate, comm = point.program, point.iterate, point.comm
    bounds, control, multiplier = program.bounds, program.control, iterate.multiplier
    if point.violation < 0.9 * earlier.violation:
        return False
    excess = bounds.excess(point.values)
    outside = multiplier * excess > 0
    gap = dot(comm, multiplier[outside], excess[outside])

    state = STATE_REACH * (largest(comm, np.abs(iterate.state)) + point.violation)
    unexplained = point.state_gradient(np.where(outside, multiplier, 0.0)) - point.linear.gradient
    room = state * norm1(comm, unexplained) + abs(dot(comm, iterate.adjoint, point.linear.residual))

    reach = CONTROL_REACH * (largest(comm, np.abs(iterate.control)) + point.violation / point.gain)
    pull = point.linear.B.transposed_times(iterate.adjoint)
    if bounds.mixing is not None:
        pull -= bounds.mixing.transposed_times(np.where(outside, multiplier, 0.0))
    limit = np.where(pull > 0, control.upper, control.lower)
    move = np.where(np.isfinite(limit), limit - iterate.control, reach * np.sign(pull))
    return gap > room + total(comm, pull * move)
