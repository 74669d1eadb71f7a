"""Where a smooth Dirichlet control meets a fixed wall.

A wall value of finite slope is continuous, so at such a joint the control has the fixed wall's
value. Left free there, it would jump to that value at no price. Where it meets another smooth
control or an amplitude, the two would have to be tied, and that is refused.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from pdectl.algebra import per_weight
from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.functions import wall_rows
from pdectl.discrete.residual import Residual
from pdectl.geometry.points import spelled
from pdectl.problem import Problem
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, largest, together
from pdectl_forms.lagrangian import depends_on

ROUNDING = 1e-9
"""This share of the largest value counts as zero."""


def joint_values(discretization: DiscreteProblem, field: ControlField) -> Array | None:
    """The control's value at each joint and step, as lines; NaN at its other unknowns.

    None unless it has a `smoothness` and sets a Dirichlet value.
    """
    problem, unknowns = discretization.problem, discretization.unknowns
    if not (field.stated.smoothness and (own := _walls_of(problem, field))):
        return None
    given = [wall for wall in problem.steered if not depends_on(wall[0], problem.unknowns)]
    wall = wall_rows(problem, own, unknowns)
    beside = wall_rows(problem, given, unknowns) if given else None
    others = {
        other.name: wall_rows(problem, walls, unknowns)
        for other in discretization.controls.fields
        if other.stated.smoothness or other.space.kind == "real"
        if (walls := _walls_of(problem, other, but=field))
    }
    meeting = partial(_meeting, discretization, field, wall, beside, others)
    return discretization.sampled(meeting, "control")


def pinned(field: ControlField, values: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The bounds, closed on the ``values`` of the joints. Those must lie within them."""
    joint, comm, places = ~np.isnan(values), field.space.comm, field.places
    slack = ROUNDING * largest(comm, np.abs(values[joint]), 0.0)
    lines = values.reshape(len(places), len(values) // max(len(places), 1))
    moving = np.abs(lines - lines[:, :1]).ravel() > slack
    faults = {
        "lower": (values < lower - slack, "That is below `lower`: widen the bound there"),
        "upper": (values > upper + slack, "That is above `upper`: widen the bound there"),
        "steady": (moving & (not field.varies), "That changes with time: drop `steady`"),
    }
    for key, (broken, advice) in faults.items():
        with together(comm):
            if broken.any():
                first = int(np.argmax(broken))
                raise InputError(
                    f"With `smoothness` the control cannot jump to the fixed wall that it meets at"
                    f" {spelled(places[first // lines.shape[1]])}, so it must be {values[first]:g}"
                    f" there. {advice}, or drop `smoothness`.",
                    (*field.stated.key, key),
                )
    values = np.broadcast_to(lines if field.varies else lines[:, :1], lines.shape).ravel()
    return np.where(joint, values, lower), np.where(joint, values, upper)


def _walls_of(
    problem: Problem, field: ControlField, but: ControlField | None = None
) -> list[tuple[Any, Any]]:
    walls = [wall for wall in problem.steered if depends_on(wall[0], [field.function])]
    return [wall for wall in walls if not (but and depends_on(wall[0], [but.function]))]


def _meeting(
    discretization: DiscreteProblem,
    field: ControlField,
    wall: Residual,
    beside: Residual | None,
    others: dict[str, Residual],
) -> Array:
    """Solves the rows of the control's ``wall`` at the fixed nodes, at the clock's time."""
    controls, comm = discretization.controls, discretization.domain.comm
    no_state, no_control = np.zeros(discretization.states.size), np.zeros(controls.size)
    state, fixed = discretization.with_dirichlet_values(no_state)
    if beside is not None:
        area = beside.state_slope().diagonal
        state = np.where(fixed, state, per_weight(-beside.value(no_state, no_control), area))
        fixed = fixed | (area > 0)
    if (slope := wall.control_slope()) is None:
        return np.full(field.space.size, np.nan)
    # Where a profile vanishes, the wall has its value whatever the control is.
    reach = per_weight(slope.row_sums, wall.state_slope().diagonal)
    acting = reach > ROUNDING * largest(comm, reach)
    for name, other in others.items():
        met = discretization.state_places[acting & ~fixed & (other.state_slope().diagonal > 0)]
        with together(comm):
            if len(met):
                raise InputError(
                    f"`{field.name}` meets the wall of `{name}` at {spelled(met[0])}, and could"
                    " jump to it at no price. Give both walls one control, or drop `smoothness`.",
                    (*field.stated.key, "smoothness"),
                )
    alone = np.diff(slope.pruned().csr().indptr) == 1
    rows = slope.scaled(1.0 * (fixed & acting & alone))
    pull, weight = (
        dict(controls.parts(rows.transposed_times(values)))[field]
        for values in (-wall.value(state, no_control), rows @ np.ones(controls.size))
    )
    return np.where(weight > 0, per_weight(pull, weight), np.nan)
