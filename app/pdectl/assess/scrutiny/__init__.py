"""Reasons to doubt that the discrete answer is the real part's. One file for each kind."""

from __future__ import annotations

import numpy as np

from pdectl.assess.scrutiny import (
    beyond_table,
    no_effect,
    not_smooth,
    oscillation,
    stabilization,
    undershoot,
    unstable,
)
from pdectl.discrete.discretize import Discretization
from pdectl.program import Iterate
from pdectl.runtime.parallel import anywhere


def scrutinize(
    discretization: Discretization, iterate: Iterate, *, solved: bool, bounded: bool
) -> None:
    """Raise the doubts about an iterate. It has ``solved`` the equation, and was ``bounded`` by
    the state bounds unless it is a simulation. Collective."""
    if anywhere(discretization.domain.comm, ~np.isfinite(iterate.state)):
        return
    with np.errstate(all="ignore"):
        no_effect.check(discretization, iterate)
        iterate = discretization.plain(iterate)
        not_smooth.check(discretization, iterate)
        if solved:
            beyond_table.check(discretization, iterate)
            stabilization.check(discretization, iterate)
            oscillation.check(discretization, iterate)
            unstable.check(discretization, iterate)
        if solved and bounded:
            undershoot.check(discretization, iterate)
