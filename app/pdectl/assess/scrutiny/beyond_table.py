"""States for which a material's table has no row."""

from __future__ import annotations

import numpy as np

from pdectl.discrete.discretize import Discretization
from pdectl.discrete.trajectory import Trajectory
from pdectl.problem import Material
from pdectl.program import Iterate
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, largest, smallest

NEAR = 0.01
"""The share of a table's span, and of its largest value, that a scheme's overshoot may explain."""


def check(discretization: Discretization, iterate: Iterate) -> None:
    """Refuse a table that no state meets, or that some leave where its curve would go on."""
    for material in discretization.problem.materials:
        if not np.ptp(material.values):
            continue
        states = _states(discretization, iterate, material)
        comm, (first, last) = discretization.domain.comm, material.states[[0, -1]]
        low, high, slack = smallest(comm, states), largest(comm, states), NEAR * (last - first)
        slopes = (np.diff(material.values) / np.diff(material.states))[[0, -1]]
        beyond = np.array([first - low, high - last]).clip(0)
        apart = low <= high and (high < first - slack or low > last + slack)
        if apart or np.any(np.abs(slopes) * beyond > NEAR * np.abs(material.values).max()):
            raise InputError(
                f"covers the states {first:g} to {last:g}, but they run from {low:.4g} to"
                f" {high:.4g}. Check that the table has the state's unit. Add a row that covers"
                " them, or say `beyond: level` to hold the values at its ends.",
                material.key,
            )


def _states(discretization: Discretization, iterate: Iterate, material: Material) -> Array:
    """At this rank's nodes of the material, at all times."""
    space, state = discretization.states, iterate.state
    lines = space.to_values(state).reshape(-1, discretization.steps)
    if isinstance(discretization, Trajectory):
        lines = np.column_stack(
            [space.to_values(discretization.initial(iterate.control, iterate.state)), lines]
        )
    region = discretization.domain.region(material.measure)
    inside = discretization.weights(space, [region] * space.components) > 0
    return np.asarray(lines[inside & (space.component == material.component)])
