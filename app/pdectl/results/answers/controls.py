"""Each control's range, and what it supplies: in all, and zone by zone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdectl.algebra import per_weight
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.program import ControlBlock, Iterate
from pdectl.results.answers.moments import moments
from pdectl.results.answers.subjects import Control
from pdectl.runtime.parallel import Array, dot, largest, smallest, total


def controls(
    discretization: Discretization, iterate: Iterate, named: Sequence[Control]
) -> dict[str, Any]:
    plain, units = discretization.plain(iterate), discretization.composition.packing.units
    parts = zip(named, discretization.each_control(iterate.control), units, strict=False)
    return {
        control.name: _along_time(discretization, plain, field, control)
        | _description(field, control, block, unit * values)
        for control, (field, block, values), unit in parts
    }


def as_lists(each: list[Any]) -> Any:
    """From a list of nested mappings to nested mappings of lists."""
    if not isinstance(each[0], dict):
        return each
    return {key: as_lists([figures[key] for figures in each]) for key in each[0]}


def _along_time(
    discretization: Discretization, iterate: Iterate, field: ControlField, control: Control
) -> dict[str, Any]:
    comm, shares = discretization.domain.comm, _shares(discretization, field, control)

    def figures(all_controls: Array) -> dict[str, Any]:
        u = dict(discretization.controls.parts(all_controls))[field]
        supplied = _supply(discretization, field, control) * u
        amplitudes = np.concatenate(comm.allgather(u)).tolist() if control.amplitudes else []
        return {
            "min": smallest(comm, values := field.space.to_values(u)),
            "max": largest(comm, values),
            "total": total(comm, supplied),
            "amplitudes": dict(zip(control.zones, amplitudes, strict=False)),
            "zones": {name: dot(comm, share, supplied) for name, share in shares.items()},
        }

    each = [figures(step.control) for step in moments(discretization, iterate)]
    found: dict[str, Any] = as_lists([each[0], *each]) if discretization.problem.time else each[0]
    return found


def _shares(
    discretization: Discretization, field: ControlField, control: Control
) -> dict[str, Array]:
    """Each zone's share of each unknown."""
    space = field.space
    if control.amplitudes:
        return {name: 1.0 * (space.component == k) for k, name in enumerate(control.zones)}
    if len(control.zones) == 1:
        return dict.fromkeys(control.zones, np.ones(space.size))
    pieces, shares = field.regions, {}
    for name, zone in control.zones.items():
        within = [p.without(p.without(zone)) for p in pieces] if zone.of_facets else [zone]
        shares[name] = per_weight(discretization.weights(space, within), field.weights)
    return shares


def _supply(discretization: Discretization, field: ControlField, control: Control) -> Array:
    """∫ profile φ for each unknown, at the clock's time and by the equation's own rule."""
    weights = field.weights
    if control.profile is None:
        return weights
    if control.type == "dirichlet":
        space, regions = field.space, field.regions
        return np.asarray(weights * discretization.domain.means(space, regions, control.profile))
    action = discretization.equation.pde.by_control()
    if action is None:
        return 0 * weights
    return -dict(discretization.controls.parts(action.transposed_times(np.ones(action.rows))))[
        field
    ]


def _description(
    field: ControlField, control: Control, block: ControlBlock, values: Array
) -> dict[str, Any]:
    comm, points = field.space.comm, control.points
    measure = total(comm, block.weights)
    if control.amplitudes and not points:
        points = np.concatenate(comm.allgather(field.places)).tolist()
    return {
        "points": dict(zip(control.zones, points, strict=False)),
        "effort": float(np.sqrt(2 * block.effort(values) / measure)),
        "cost": block.cost,
        "type": control.type,
    }
