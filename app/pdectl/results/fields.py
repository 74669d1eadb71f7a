"""An iterate as the fields of the output file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from pdectl.algebra import per_weight
from pdectl.assess.real_part.response import Response
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.domain import Domain
from pdectl.geometry.grid import Grid
from pdectl.geometry.quadratic.reference import reference
from pdectl.geometry.refine import children_of
from pdectl.geometry.region import Region, union
from pdectl.program import Controls, Iterate
from pdectl.results.answers.in_cells import InCells
from pdectl.results.answers.subjects import Subjects, Target
from pdectl.results.xdmf import Snapshot, cell_order
from pdectl.runtime.parallel import Array

IN_STEP = "_in_step"
"""Ends the names of Crank–Nicolson's own values, those of the step that ends at a frame's time."""


def array_name(field: str, part: str) -> str:
    """The name of a field's array in the output, from the name that the field `state` gives it."""
    return part if field == "state" else field + f"_{part}".removeprefix("_state")


def control_multiplier(response: Response) -> tuple[Array, Array]:
    """As lines: its density, and −1 or 1 where the control is on its lower or upper bound."""
    discretization, iterate = response.discretization, response.iterate
    composition, packing = discretization.composition, discretization.composition.packing
    control, acting = Controls(composition.blocks), slice(packing.acting)
    units = control.for_each(packing.units)
    u, force = (
        iterate.control[acting] * units,
        response.control_force[acting],
    )
    density, kink = force / units / control.weights, control.sparsities
    slope = np.where(u == 0, np.clip(density, -kink, kink), kink * np.sign(u))
    upper, lower = (u >= control.upper), (u <= control.lower)
    density = np.clip(density - slope, np.where(lower, -np.inf, 0), np.where(upper, np.inf, 0))
    active = np.where(upper & lower, np.sign(density), 1.0 * upper - lower)
    free = ~np.concatenate(list(map(discretization.is_joint, discretization.controls.fields)))
    return free * packing.lines(density / units), free * packing.lines(active / units)


def snapshots(response: Response, subjects: Subjects, more: dict[str, Array]) -> Iterator[Snapshot]:
    """One for each time, made when it is asked for. ``more`` has lines of the controls' shape."""
    multiplier, active = control_multiplier(response)
    discretization, iterate = response.discretization, response.plain
    density = per_weight(iterate.multiplier, discretization.stated_bounds.weights)
    frames = _frames(discretization, replace(iterate, multiplier=density), multiplier, active)
    targets, domain = subjects.targets, discretization.domain
    moving = discretization.clock.moves([target.value for target in targets])
    derived = {name: InCells(domain, *each) for name, each in subjects.derived.items()}
    wanted: dict[str, Array] = {}
    for number, (frame, on_bounds, in_step) in enumerate(frames):
        fields = _snapshot(discretization, frame, on_bounds, in_step)
        wanted = _targets(discretization, targets) if moving or not number else wanted
        fields.point_data.update(wanted)
        for suffix, lines in more.items():
            for control, values in discretization.controls.parts(
                discretization.per_step(lines)[number]
            ):
                if control.space.kind != "real":
                    on_cells, shown = control_field(domain, control, values, exact=False)
                    data = fields.cell_data if on_cells else fields.point_data
                    data.update(_plain({control.name + suffix: shown}))
        if derived or subjects.at_nodes:
            discretization.unknowns.assign(frame.state, frame.control)
        for name, (value, region) in subjects.at_nodes.items():
            nodal = domain.space(domain.mesh.space(domain.degree))
            shown = domain.node_values(nodal, domain.means(nodal, [region], value))
            fields.point_data.update(_plain({name: shown}))
        for name, values in ((name, each()) for name, each in derived.items()):
            missing = (3 - domain.grid.dim) * name.endswith("flux")
            fields.cell_data.update(_plain({name: np.pad(values, ((0, 0), (0, missing)))}))
        yield fields


def regions(grid: Grid, subjects: Subjects) -> dict[str, Array]:
    """Where controls and targets live, for the report: a mask of cells, or the facets' nodes.

    The report draws a cell of degree 2 as its children.
    """
    numbers, cell, halves = grid.global_nodes, reference(grid.cell_type), {}
    if quadratic := grid.cells.shape[1] == cell.size:
        order = cell_order(grid)[1]
        children = np.argsort(order)[children_of(grid.cell_type)[:, order[: cell.corners]]]
        halves["cell/children"] = children[: None if grid.comm.rank == 0 else 0]

    def stored(region: Region) -> Array:
        if region.of_facets and quadratic and grid.dim > 1:
            nodes = np.take_along_axis(grid.cells[region.cells], cell.sides[region.sides], axis=1)
            pieces = children_of(region.entity_type(grid))
            return np.asarray(numbers[nodes[:, pieces].reshape(-1, pieces.shape[1])])
        if region.of_facets:
            return np.asarray(numbers[region.corners(grid)])
        mask = np.zeros(len(grid.cells), np.int8)
        mask[region.members(grid)] = 1
        return mask

    found = {f"target/{k}": target.region for k, target in enumerate(subjects.targets)}
    for k, control in enumerate(subjects.controls):
        cells = [region for region in control.regions if not region.of_facets]
        found[f"control/{k}"] = union(cells or control.regions)
    arrays = {name: stored(region) for name, region in found.items()} | halves
    return {f"regions/{name}": array for name, array in arrays.items()}


def _frames(
    discretization: Discretization, iterate: Iterate, multiplier: Array, active: Array
) -> Iterator[tuple[Iterate, list[Array], Iterate | None]]:
    """The fields at each time, with the control's multiplier and active set. Where the control and
    the adjoint live between the times, they are interpolated; then the step's own come last."""
    time, frames = discretization.problem.time, discretization.frames(iterate)
    if time is None or time.implicitness == 1:
        on_bounds = zip(*map(discretization.per_step, (multiplier, active)), strict=True)
        yield from ((frame, [*each], None) for frame, each in zip(frames, on_bounds, strict=True))
        return
    control, packing = discretization.program.control, discretization.composition.packing
    lower, upper = (
        discretization.per_step(packing.lines(x)) for x in (control.lower, control.upper)
    )
    u, p, forces, sides = (
        x.reshape(-1, time.steps) for x in (iterate.control, iterate.adjoint, multiplier, active)
    )
    for n, frame in enumerate(frames):
        pair = np.clip(min(max(n, 1), time.steps - 1) - np.array([1, 0]), 0, None)
        first, second = time.running_times[pair]
        share = (time.times[n] - first) / (second - first or 1.0)
        now, held = _between(u[:, pair], share), min(max(share, 0), 1)
        now = now if share == held else np.clip(now, lower[n], upper[n])
        on_both = [_between(forces[:, pair], held), np.trunc(_between(sides[:, pair], held))]
        yield replace(frame, control=now, adjoint=_between(p[:, pair], share)), on_both, frame


def _between(pairs: Array, share: float) -> Array:
    return np.asarray(pairs[:, 0] + share * (pairs[:, 1] - pairs[:, 0]))


def _targets(discretization: Discretization, targets: Sequence[Target]) -> dict[str, Array]:
    """Where several overlap, `target` shows the last. So each has a field of its own too."""
    if "state" not in discretization.state_fields:
        return {}
    targets = [target for target in targets if target.of in (None, "state")]
    found = {"target": _target(discretization, targets)}
    for number, target in enumerate(targets if len(targets) > 1 else (), 1):
        found[f"target_{number}"] = _target(discretization, [target])
    return found


def _target(discretization: Discretization, targets: Sequence[Target]) -> Array:
    states = discretization.states
    target = np.zeros(states.size)
    for term in targets:
        given = states.to_values(
            discretization.domain.means(
                states, [term.region] * states.components, term.value, np.nan
            )
        )
        target = np.where(np.isfinite(given), given, target)
    values = discretization.domain.node_values(states, target, exact=False)
    return _plain({"target": values[:, discretization.state_fields["state"].components]})["target"]


def _snapshot(
    discretization: Discretization,
    iterate: Iterate,
    on_bounds: list[Array],
    in_step: Iterate | None,
) -> Snapshot:
    """The iterate's multiplier is a density here."""
    states = discretization.states
    nodal = {
        "state": iterate.state,
        "adjoint": iterate.adjoint * discretization.equation.kept,
        "state_multiplier": iterate.multiplier,
        "state_active": np.sign(iterate.multiplier),
    }
    of_controls = dict(
        zip(("", "_multiplier", "_active"), (iterate.control, *on_bounds), strict=True)
    )
    if in_step is not None:
        nodal["adjoint" + IN_STEP] = in_step.adjoint * discretization.equation.kept
        of_controls[IN_STEP] = in_step.control
    tables = {
        name: discretization.domain.node_values(states, values, exact=not name.startswith("state_"))
        for name, values in nodal.items()
    }
    points = {
        array_name(own, name): values[:, field.components]
        for own, field in discretization.state_fields.items()
        for name, values in tables.items()
    }
    cells: dict[str, Array] = {}
    for suffix, joined in of_controls.items():
        for control, values in islice(
            discretization.controls.parts(joined), len(discretization.controls.chosen)
        ):
            on_cells, field = control_field(
                discretization.domain, control, values, exact=suffix in ("", IN_STEP)
            )
            (cells if on_cells else points)[control.name + suffix] = field
    for control, values in discretization.controls.parts((in_step or iterate).control):
        cells |= control_by_side(control, values)
    return Snapshot(discretization.clock.now, _plain(points), _plain(cells))


def control_field(
    domain: Domain, control: ControlField, values: Array, *, exact: bool = True
) -> tuple[bool, Array]:
    """Whether a control is shown on cells, and its (entities, components) values there."""
    controls, regions = control.space, control.regions
    if controls.kind == "nodal":
        return False, domain.node_values(controls, values, exact=exact)
    grid, local = domain.nodes, controls.spread(values).reshape(-1, controls.components)
    dofs = controls.dolfinx.dofmap.list[: len(grid.cells), 0]
    on_cells = not any(region.of_facets for region in regions)
    field = np.zeros((len(grid.cells) if on_cells else grid.owned, controls.components))
    weights = np.zeros_like(field)
    for component, region in enumerate(regions):
        if on_cells:
            field[region.members(grid), component] = local[dofs[region.members(grid)], component]
            continue
        at = domain.net(region)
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
