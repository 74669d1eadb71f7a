"""An iterate as the fields of the output file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdectl.algebra import per_weight
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.transfer import nodal_values
from pdectl.geometry.region import Region
from pdectl.parallel import Array
from pdectl.program import Iterate, Program
from pdectl.results.xdmf import Snapshot


def control_multiplier(program: Program, iterate: Iterate) -> tuple[Array, Array]:
    """Its density, and −1 or 1 where the control is on its lower or upper bound."""
    control, u = program.control, iterate.control
    linear = program.model.linearize(iterate.state, u)
    force = (
        linear.B.transposed_times(iterate.adjoint) - linear.control_gradient - control.gradient(u)
    )
    force -= program.bounds.on_control(iterate.multiplier)
    density = force / control.weights
    slope = np.where(
        u == 0, np.clip(density, -control.sparsity, control.sparsity), control.sparsity * np.sign(u)
    )
    upper, lower = (u >= control.upper), (u <= control.lower)
    density = np.clip(density - slope, np.where(lower, -np.inf, 0), np.where(upper, np.inf, 0))
    return density, np.where(upper & lower, np.sign(density), 1.0 * upper - lower)


def snapshots(
    discretization: Discretization, iterate: Iterate, targets: Sequence[tuple[Any, Region]]
) -> list[Snapshot]:
    """One for each time."""
    multiplier, active = control_multiplier(discretization.program, iterate)
    density = per_weight(iterate.multiplier, discretization.stated_bounds.weights)
    frames = zip(
        discretization.frames(replace(iterate, multiplier=density)),
        discretization.per_step(multiplier),
        discretization.per_step(active),
        strict=True,
    )
    moving = discretization.clock.moves([value for value, _ in targets])
    series: list[Snapshot] = []
    for frame, *on_bounds in frames:
        fields = _snapshot(discretization, frame, on_bounds)
        fresh = moving or not series
        fields.point_data["target"] = (
            _target(discretization, targets) if fresh else series[0].point_data["target"]
        )
        series.append(fields)
    return series


def _target(discretization: Discretization, targets: Sequence[tuple[Any, Region]]) -> Array:
    states = discretization.states
    target = np.zeros(states.size)
    for value, region in targets:
        given = discretization.domain.means(states, [region], value, np.nan)
        target = np.where(np.isfinite(given), given, target)
    return _plain({"target": nodal_values(states, target)})["target"]


def _snapshot(discretization: Discretization, iterate: Iterate, on_bounds: list[Array]) -> Snapshot:
    """The iterate's multiplier is a density here."""
    states = discretization.states
    nodal = {
        "state": iterate.state,
        "adjoint": iterate.adjoint * discretization.equation.kept,
        "state_multiplier": iterate.multiplier,
        "state_active": np.sign(iterate.multiplier),
    }
    points = {name: nodal_values(states, values) for name, values in nodal.items()}
    cells: dict[str, Array] = {}
    names = ("control", "control_multiplier", "control_active")
    for name, values in zip(names, (iterate.control, *on_bounds), strict=True):
        on_cells, field = control_field(discretization, values)
        (cells if on_cells else points)[name] = field
    if (sides := control_by_side(discretization, iterate.control)) is not None:
        cells |= sides
    return Snapshot(discretization.clock.now, _plain(points), _plain(cells))


def control_field(discretization: Discretization, values: Array) -> tuple[bool, Array]:
    """Whether a control is shown on cells, and its (entities, components) values there."""
    controls, domain = discretization.controls, discretization.domain
    regions = discretization.control_regions
    if controls.kind == "nodal":
        return False, nodal_values(controls, values)
    grid, local = domain.grid, controls.spread(values).reshape(-1, controls.components)
    dofs = controls.dolfinx.dofmap.list[: len(grid.cells), 0]
    on_cells = not any(region.of_facets for region in regions)
    field = np.zeros((len(grid.cells) if on_cells else grid.owned, controls.components))
    weights = np.zeros_like(field)
    for component, region in enumerate(regions):
        if on_cells:
            field[region.members(grid), component] = local[dofs[region.members(grid)], component]
            continue
        at = domain.sites(region, merge=False)
        field[:, component] = domain.node_sums(at, local[dofs[at.cells], component])
        weights[:, component] = domain.node_sums(at, 1.0)
    if discretization.in_pieces:
        field, weights = field.sum(axis=1, keepdims=True), weights.sum(axis=1, keepdims=True)
    return on_cells, field if on_cells else np.divide(field, weights, out=field, where=weights > 0)


def control_by_side(discretization: Discretization, control: Array) -> dict[str, Array] | None:
    """A control with one value a facet, exactly: ``control`` shows only its means at the nodes."""
    controls = discretization.controls
    if controls.kind != "cellwise" or not discretization.in_pieces:
        return None
    dofs = controls.dolfinx.dofmap.list[: len(discretization.domain.grid.cells), 0]
    sides = controls.spread(control).reshape(-1, controls.components)[dofs]
    return {f"control_on_side_{side}": values[:, None] for side, values in enumerate(sides.T)}


def _plain(fields: dict[str, Array]) -> dict[str, Array]:
    typed = {
        n: np.sign(v).astype(np.int32) if n.endswith("_active") else v for n, v in fields.items()
    }
    return {
        name: values[:, 0] if values.shape[1] == 1 else values for name, values in typed.items()
    }
