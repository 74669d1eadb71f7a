"""A method's start as the content of a checkpoint, and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdectl.discrete.discretize import Discretization
from pdectl.driver.adapted import FIELD
from pdectl.methods.run import Start
from pdectl.parallel import Array
from pdectl.program import Iterate
from pdectl.results.checkpoint import Checkpoints, Located, Saved


def saved(
    discretization: Discretization,
    level: int,
    rounds: Array | None,
    start: Start,
    past: dict[str, Any],
) -> Saved:
    """``rounds`` are those of an adapted mesh's nodes."""
    iterate, (states, controls) = start.iterate, _labels(discretization)
    nodal = np.stack([iterate.state, iterate.adjoint, iterate.multiplier], axis=1)
    steps = discretization.steps
    fields = {
        "states": Located(states, nodal.reshape(-1, 3 * steps)),
        "controls": Located(controls, iterate.control.reshape(-1, steps)),
    }
    if rounds is not None:
        fields[FIELD] = Located(discretization.domain.grid.points[: len(rounds)], rounds[:, None])
    scalars = {"gamma": start.gamma or 0.0, "barrier": start.barrier or 0.0}
    return Saved(level, scalars, fields, past)


def resumed(discretization: Discretization, checkpoints: Checkpoints) -> Start:
    states, controls = _labels(discretization)
    state, adjoint, multiplier = checkpoints.read("states", states).reshape(-1, 3).T.copy()
    iterate = Iterate(state, checkpoints.read("controls", controls).ravel(), adjoint, multiplier)
    scalars = checkpoints.scalars
    return Start(iterate, True, scalars["gamma"] or None, scalars["barrier"] or None)


def _labels(discretization: Discretization) -> tuple[Array, Array]:
    """The coordinates of each unknown, and its component: several may be at one place."""
    pairs = (
        (discretization.state_places, discretization.states),
        (discretization.control_places, discretization.controls),
    )
    states, controls = (np.column_stack([places, space.component]) for places, space in pairs)
    return states, controls
