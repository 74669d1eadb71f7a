"""States for which a material's table has no row."""

from __future__ import annotations

import numpy as np

from pdectl.config.faults import dotted
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.trajectory import Trajectory
from pdectl.doubts import doubt
from pdectl.errors import InputError
from pdectl.parallel import Array, largest, smallest
from pdectl.problem import Material
from pdectl.program import Iterate

NEAR = 0.01
"""States may pass a table's end by this share of its span, as a scheme's overshoot does."""
REMEDY = "Check that the table has the state's unit, or add a row that covers them."


def check(discretization: Discretization, iterate: Iterate) -> None:
    """Refuse a table that no state meets. Warn of one that some pass where it is not level."""
    for material in discretization.problem.materials:
        if not np.ptp(material.values):
            continue
        states = _states(discretization, iterate, material)
        comm, (first, last) = discretization.domain.comm, material.states[[0, -1]]
        low, high, slack = smallest(comm, states), largest(comm, states), NEAR * (last - first)
        cause = (
            f"covers the states {first:g} to {last:g}, but they run from {low:.4g} to {high:.4g}"
        )
        if low <= high and (high < first - slack or low > last + slack):
            raise InputError(f"{cause}. {REMEDY}", material.key)
        sloping = np.diff(material.values)[[0, -1]] != 0
        if (sloping & [low < first - slack, high > last + slack]).any():
            name = dotted(material.key)
            doubt("beyond-table", f"{name} {cause}, and it is level beyond. {REMEDY}", name)


def _states(discretization: Discretization, iterate: Iterate, material: Material) -> Array:
    """At this rank's nodes of the material, at all times."""
    space, state = discretization.states, iterate.state
    lines = space.to_values(state).reshape(-1, discretization.steps)
    if isinstance(discretization, Trajectory):
        lines = np.column_stack([space.to_values(discretization.initial(iterate.control)), lines])
    region = discretization.domain.region(material.measure)
    return np.asarray(lines[discretization.weights(space, [region]) > 0])
