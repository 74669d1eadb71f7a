"""An iterate as the fields of the output file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdectl.algebra import per_weight
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.domain import Domain
from pdectl.discrete.transfer import nodal_values
from pdectl.geometry.grid import Grid
from pdectl.geometry.region import Region, union
from pdectl.parallel import Array
from pdectl.program import Controls, Iterate
from pdectl.results.answers.flux import Flux
from pdectl.results.answers.limits import control_force
from pdectl.results.answers.subjects import Subjects, Target
from pdectl.results.xdmf import Snapshot


def control_multiplier(discretization: Discretization, iterate: Iterate) -> tuple[Array, Array]:
    """As lines: its density, and −1 or 1 where the control is on its lower or upper bound."""
    composition, packing = discretization.composition, discretization.composition.packing
    control, acting = Controls(composition.blocks), slice(packing.acting)
    units = control.for_each(packing.units)
    u, force = iterate.control[acting] * units, control_force(composition.program, iterate)[acting]
    density, kink = force / units / control.weights, control.sparsities
    slope = np.where(u == 0, np.clip(density, -kink, kink), kink * np.sign(u))
    upper, lower = (u >= control.upper), (u <= control.lower)
    density = np.clip(density - slope, np.where(lower, -np.inf, 0), np.where(upper, np.inf, 0))
    active = np.where(upper & lower, np.sign(density), 1.0 * upper - lower)
    return packing.lines(density / units), packing.lines(active / units)


def snapshots(
    discretization: Discretization, iterate: Iterate, subjects: Subjects
) -> list[Snapshot]:
    """One for each time."""
    multiplier, active = control_multiplier(discretization, iterate)
    iterate = discretization.plain(iterate)
    density = per_weight(iterate.multiplier, discretization.stated_bounds.weights)
    frames = zip(
        discretization.frames(replace(iterate, multiplier=density)),
        discretization.per_step(multiplier),
        discretization.per_step(active),
        strict=True,
    )
    targets, domain = subjects.targets, discretization.domain
    moving = discretization.clock.moves([target.value for target in targets])
    flux = None
    if subjects.diffusion is not None:
        flux = Flux(domain, subjects.diffusion, discretization.problem.state)
    wanted: dict[str, Array] = {}
    series: list[Snapshot] = []
    for frame, *on_bounds in frames:
        fields = _snapshot(discretization, frame, on_bounds)
        wanted = _targets(discretization, targets) if moving or not series else wanted
        fields.point_data.update(wanted)
        if flux is not None:
            discretization.unknowns.assign(frame.state, frame.control)
            with np.errstate(all="ignore"):
                fields.cell_data["flux"] = np.pad(flux(), ((0, 0), (0, 3 - domain.grid.dim)))
        series.append(fields)
    return series


def regions(grid: Grid, subjects: Subjects) -> dict[str, Array]:
    """Where controls and targets live, for the report: a mask of cells, or the facets' nodes."""
    numbers = grid.global_nodes

    def stored(region: Region) -> Array:
        if region.of_facets:
            return np.asarray(numbers[region.corners(grid)])
        mask = np.zeros(len(grid.cells), np.int8)
        mask[region.members(grid)] = 1
        return mask

    found = {f"target/{k}": target.region for k, target in enumerate(subjects.targets)}
    for k, control in enumerate(subjects.controls):
        cells = [region for region in control.regions if not region.of_facets]
        found[f"control/{k}"] = union(cells or control.regions)
    return {f"regions/{name}": stored(region) for name, region in found.items()}


def _targets(discretization: Discretization, targets: Sequence[Target]) -> dict[str, Array]:
    """Where several overlap, `target` shows the last. So each has a field of its own too."""
    found = {"target": _target(discretization, targets)}
    for number, target in enumerate(targets if len(targets) > 1 else (), 1):
        found[f"target_{number}"] = _target(discretization, [target])
    return found


def _target(discretization: Discretization, targets: Sequence[Target]) -> Array:
    states = discretization.states
    target = np.zeros(states.size)
    for term in targets:
        given = discretization.domain.means(states, [term.region], term.value, np.nan)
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
    for suffix, joined in zip(
        ("", "_multiplier", "_active"), (iterate.control, *on_bounds), strict=True
    ):
        for control, values in discretization.controls.parts(joined):
            on_cells, field = control_field(discretization.domain, control, values)
            (cells if on_cells else points)[control.name + suffix] = field
            cells |= {} if suffix else control_by_side(control, values)
    return Snapshot(discretization.clock.now, _plain(points), _plain(cells))


def control_field(domain: Domain, control: ControlField, values: Array) -> tuple[bool, Array]:
    """Whether a control is shown on cells, and its (entities, components) values there."""
    controls, regions = control.space, control.regions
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
    if control.in_pieces:
        field, weights = field.sum(axis=1, keepdims=True), weights.sum(axis=1, keepdims=True)
    return on_cells, field if on_cells else np.divide(field, weights, out=field, where=weights > 0)


def control_by_side(control: ControlField, values: Array) -> dict[str, Array]:
    """A control with one value a facet, exactly: its field shows only its means at the nodes."""
    space = control.space
    if space.kind != "cellwise" or not control.in_pieces:
        return {}
    dofs = space.dolfinx.dofmap.list[: len(space.grid.cells), 0]
    sides = space.spread(values).reshape(-1, space.components)[dofs]
    return {f"{control.name}_on_side_{side}": part[:, None] for side, part in enumerate(sides.T)}


def _plain(fields: dict[str, Array]) -> dict[str, Array]:
    typed = {
        n: np.sign(v).astype(np.int32) if n.endswith("_active") else v for n, v in fields.items()
    }
    return {
        name: values[:, 0] if values.shape[1] == 1 else values for name, values in typed.items()
    }
