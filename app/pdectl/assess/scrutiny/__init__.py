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
from pdectl.discrete.ensemble import Ensemble
from pdectl.program import Iterate
from pdectl.runtime.parallel import anywhere


def scrutinize(ensemble: Ensemble, iterate: Iterate, *, solved: bool, bounded: bool) -> None:
    """Raise the doubts about an iterate. It has ``solved`` the equation, and was ``bounded`` by
    the state bounds unless it is a simulation. Collective."""
    if anywhere(ensemble.program.comm, ~np.isfinite(iterate.state)):
        return
    with np.errstate(all="ignore"):
        no_effect.check(ensemble, iterate)
        for member, own in zip(ensemble.members, ensemble.split(iterate), strict=True):
            _of_case(member, member.plain(own), solved=solved, bounded=bounded)


def _of_case(
    discretization: Discretization, plain: Iterate, *, solved: bool, bounded: bool
) -> None:
    not_smooth.check(discretization, plain)
    if solved:
        beyond_table.check(discretization, plain)
        stabilization.check(discretization, plain)
        oscillation.check(discretization, plain)
        unstable.check(discretization, plain)
    if solved and bounded:
        undershoot.check(discretization, plain)
