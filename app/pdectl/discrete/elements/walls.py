"""Dirichlet values as the coefficients of the state's basis."""

from __future__ import annotations

import numpy as np

from pdectl.discrete.space import Space
from pdectl.program import Constraint
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, largest

ROUNDING = 1e-12


def wall_coefficients(states: Space, values: Array, fixed: Array) -> Array:
    """The coefficients that give the state these ``values`` at the ``fixed`` nodes."""
    if anywhere(states.comm, fixed & (states.to_values(1.0 * ~fixed) != 0)):
        raise InputError(
            "One of `bcs` holds the middle of an edge or a face, but not all its ends. At degree 2"
            " it must hold whole ones: locate its dofs topologically."
        )
    return states.from_values(np.where(fixed, values, 0.0))


def within_bounds(states: Space, state: Array, fixed: Array, bounds: Constraint) -> Array:
    """Clip Dirichlet data that keep exact bounds at the nodes, so that they do between them too."""
    if states.basis is None or bounds.penalty is not None or bounds.by_control is not None:
        return state
    size = largest(states.comm, np.abs(state))
    for sign, bound in ((1, bounds.upper), (-1, bounds.lower)):
        gap = np.where(fixed & np.isfinite(bound), sign * (state - bound), 0.0)
        if anywhere(states.comm, gap > 0):
            kept = states.to_values(gap) <= ROUNDING * size
            state = np.where((gap > 0) & kept, bound, state)
    return state
