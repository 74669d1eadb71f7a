"""Each control's range, and what it supplies: in all, and zone by zone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdectl.algebra import per_weight
from pdectl.discrete.discretize import Discretization
from pdectl.parallel import Array, dot, largest, smallest, total
from pdectl.program import ControlBlock, Iterate
from pdectl.results.answers.moments import moments
from pdectl.results.answers.subjects import Control


def controls(
    discretization: Discretization, iterate: Iterate, named: Sequence[Control]
) -> dict[str, Any]:
    parts = discretization.program.control.parts(iterate.control)
    return {
        control.name: _along_time(discretization, iterate, control)
        | _description(discretization, control, block, values)
        for control, (block, values) in zip(named, parts, strict=True)
    }


def as_lists(each: list[Any]) -> Any:
    """From a list of nested mappings to nested mappings of lists."""
    if not isinstance(each[0], dict):
        return each
    return {key: as_lists([figures[key] for figures in each]) for key in each[0]}


def _along_time(
    discretization: Discretization, iterate: Iterate, control: Control
) -> dict[str, Any]:
    comm, shares = discretization.domain.comm, _shares(discretization, control)

    def figures(u: Array) -> dict[str, Any]:
        supplied = _supply(discretization, control) * u
        amplitudes = np.concatenate(comm.allgather(u)).tolist() if control.amplitudes else []
        return {
            "min": smallest(comm, u),
            "max": largest(comm, u),
            "total": total(comm, supplied),
            "amplitudes": dict(zip(control.zones, amplitudes, strict=False)),
            "zones": {name: dot(comm, share, supplied) for name, share in shares.items()},
        }

    each = [figures(step.control) for step in moments(discretization, iterate)]
    found: dict[str, Any] = as_lists([each[0], *each]) if discretization.problem.time else each[0]
    return found


def _shares(discretization: Discretization, control: Control) -> dict[str, Array]:
    """Each zone's share of each unknown."""
    space = discretization.controls
    if control.amplitudes:
        return {name: 1.0 * (space.component == k) for k, name in enumerate(control.zones)}
    if len(control.zones) == 1:
        return dict.fromkeys(control.zones, np.ones(space.size))
    pieces, shares = discretization.control_regions, {}
    for name, zone in control.zones.items():
        within = [p.without(p.without(zone)) for p in pieces] if zone.of_facets else [zone]
        shares[name] = per_weight(
            discretization.weights(space, within), discretization.control_weights
        )
    return shares


def _supply(discretization: Discretization, control: Control) -> Array:
    """∫ profile φ for each unknown, at the clock's time and by the equation's own rule."""
    weights = discretization.control_weights
    if control.profile is None:
        return weights
    if control.dirichlet:
        space, regions = discretization.controls, discretization.control_regions
        return np.asarray(weights * discretization.domain.means(space, regions, control.profile))
    action = discretization.equation.pde.by_control()
    return -action.transposed_times(np.ones(action.rows)) if action else 0 * weights


def _description(
    discretization: Discretization, control: Control, block: ControlBlock, values: Array
) -> dict[str, Any]:
    measure = total(discretization.domain.comm, block.weights)
    points = []
    if control.amplitudes:
        points = np.concatenate(
            discretization.domain.comm.allgather(discretization.control_places)
        ).tolist()
    return {
        "points": dict(zip(control.zones, points, strict=False)),
        "effort": float(np.sqrt(2 * block.effort(values) / measure)),
        "cost": block.cost,
        "type": "dirichlet" if control.dirichlet else "source",
    }
