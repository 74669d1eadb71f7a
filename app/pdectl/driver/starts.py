"""An earlier Result or its folder, as the start of a solve or the control of a simulation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pdectl.algebra.halo import taken
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.ensemble import Ensemble
from pdectl.discrete.space import Space
from pdectl.driver.carrying import Carrier, fitted
from pdectl.driver.held import held, step_ends
from pdectl.driver.levels import Hierarchy
from pdectl.driver.remeshed import StoredControl, remeshed
from pdectl.geometry.matching import nearby, nearest
from pdectl.geometry.region import MOST_SIDES
from pdectl.methods.run import Start
from pdectl.model.stored import Name
from pdectl.problem import SLACK
from pdectl.program import Iterate
from pdectl.results.contents import XDMF, read_summary
from pdectl.results.fields import IN_STEP, array_name
from pdectl.results.result import Result
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, offset, on_root, together

_KEY = ("solver", "start")


def level_for(hierarchy: Hierarchy, start: Result | Path) -> int:
    """The finest level that is no finer than the earlier result's mesh."""
    if isinstance(start, Result):
        nodes = start.summary["nodes"]
    elif "degree" in (summary := _summary(hierarchy, start)):
        nodes = summary["nodes"]
    else:
        nodes = hierarchy.stored.describe(_solution(start), "state", _KEY)[0]
    return max(
        (i for i, level in enumerate(hierarchy.levels) if level.grid.node_count <= nodes), default=0
    )


class _Nearest(Carrier):
    """On another mesh, each unknown takes the value nearest to it."""

    def states(self, values: Array, field: str) -> Array:
        return self._moved(values, self._state_index)

    def control(self, old: ControlField, new: ControlField, lines: Array) -> Array:
        alike = _numbered_alike(old.space, new.space)
        return self._moved(
            lines, None if alike else _nearest(old.space, old.places, new.space, new.places)
        )

    @cached_property
    def _state_index(self) -> Array | None:
        old, new = self.source, self.target
        if _numbered_alike(old.states, new.states):
            return None
        return _nearest(old.states, old.state_places, new.states, new.state_places)

    def _moved(self, values: Array, index: Array | None) -> Array:
        series, time = np.array(self.source.per_step(values)), self.source.problem.time
        if index is not None:
            found, series = series, np.zeros((len(series), len(index)))
            series[:, index >= 0] = taken(self.target.domain.comm, found.T, index[index >= 0]).T
        return self.target.from_series(series, time.times if time else None)


def from_earlier(
    hierarchies: Sequence[Hierarchy], ensemble: Ensemble, given: object
) -> Start | None:
    """None unless a Result or a folder is given. A case that it lacks starts from its first."""
    if isinstance(given, Path):
        pairs = zip(hierarchies, ensemble.members, strict=True)
        return Start(ensemble.join([from_folder(*x, given) for x in pairs], tight=True), True)
    if not isinstance(given, Result):
        return None
    known, iterates = given.ensemble, []
    earlier = dict(zip(known.names, zip(known.members, known.split(given.iterate)), strict=True))  # noqa: B905
    for member in ensemble.members:
        source, iterate = earlier.get(member.problem.case, earlier[known.names[0]])
        _require_comparable(source, member)
        iterates.append(_Nearest(source, member)(iterate))
    alike = known.names == ensemble.names and _numbered_alike(source.states, member.states)
    return Start(
        ensemble.join(iterates, tight=True), warm=True, basis=given.basis if alike else None
    )


def from_folder(hierarchy: Hierarchy, discretization: Discretization, folder: Path) -> Iterate:
    """A start from a stored result, whose nearest values each unknown takes."""
    file, fields = _solution(folder), discretization.state_fields
    times = hierarchy.stored.describe(file, _first_array(discretization), _KEY)[2]

    def read(part: str) -> Array:
        series = np.zeros((1 if times is None else len(times), discretization.states.size))
        for field, (_, own, _) in fields.items():
            name = _own(hierarchy, file, array_name(field, part))
            name = _exact(hierarchy, file, name) if part == "adjoint" else name
            for index, component in enumerate(own):
                rows = discretization.states.component == component
                array, places = (
                    (name, index) if own[1:] else name,
                    discretization.state_places[rows],
                )
                series[:, rows] = hierarchy.stored.nearest(file, array, places, _KEY)[0]
        return discretization.from_series(series, times)

    state, adjoint, density = map(read, ("state", "adjoint", "state_multiplier"))
    state, adjoint = map(discretization.states.from_values, (state, adjoint))
    bounds, stored = discretization.program.bounds, _stored_controls(hierarchy, folder)
    guess = discretization.plain(discretization.program.guess).control
    lines = [
        stored_control(hierarchy, discretization, field, folder, exactly=False)
        if _name(discretization, field, stored) in stored
        else own
        for field, own in discretization.controls.parts(guess, discretization.steps)
    ]
    multiplier = bounds.from_nodes(density) * bounds.weights
    return fitted(discretization, state, np.concatenate(lines), adjoint, multiplier)


def _first_array(discretization: Discretization) -> Name:
    name, field = next(iter(discretization.state_fields.items()))
    return (name, 0) if field.components[1:] else name


def stored_control(
    hierarchy: Hierarchy,
    discretization: Discretization,
    field: ControlField,
    folder: Path,
    *,
    exactly: bool,
) -> Array:
    """A stored result's control, as lines.

    ``exactly`` keeps its totals on another mesh and other steps, and refuses too short a time.
    """
    controls, file, key = field.space, _solution(folder), () if exactly else _KEY
    stored = _stored_controls(hierarchy, folder)
    name = _name(discretization, field, stored)
    number, amplitudes = [*stored, name].index(name), stored.get(name, {})
    known, name = name in stored, _own(hierarchy, file, name)
    first = (name, 0) if controls.components > 1 and not field.in_pieces else name
    times, time = hierarchy.stored.describe(file, first, key)[2], discretization.problem.time
    count = 1 if times is None else len(times)
    if exactly and time and times is not None and count > 1 and times[-1] < time.end * (1 - SLACK):
        raise InputError(f"{folder} ends at t = {times[-1]:g}, before {time.end:g}.")

    def on_steps(series: Array) -> Array:
        if exactly and not time and anywhere(hierarchy.comm, series != series[0]):
            raise InputError(f"`{name}` in {folder} changes with time, but the config has none.")
        ends = _step_ends(hierarchy, file, name, times) if exactly and time else None
        if time is None or ends is None:
            return discretization.from_series(series, times)
        return held(series[1:].T, ends, time)

    if controls.kind == "real":
        subjects = hierarchy.requested().subjects
        zones = {each.name: list(each.zones) for each in subjects.controls} if subjects else {}
        names = zones.get(field.name, [])
        if names and set(names) <= set(amplitudes):
            curves = np.array([np.ravel(amplitudes[zone]) for zone in names], float)
            return on_steps(curves[: controls.size].T)
        if exactly:
            raise InputError(f"{folder} has no amplitudes for {', '.join(names)}.")
    if exactly and known and _is_on_another_mesh(hierarchy, file):
        series = _remeshed(hierarchy, discretization, field, file, name, number)
        return controls.from_values(on_steps(series))
    sources: dict[Name, Array] = {(name := _exact(hierarchy, file, name)): field.places}
    if controls.components > 1 and not field.in_pieces:
        each = range(controls.components)
        sources = {(name, k): field.places[controls.component == k] for k in each}
    if controls.kind == "cellwise" and field.in_pieces:
        cells = np.arange(controls.owned)[controls.unknowns] // controls.components
        middles, sides = discretization.domain.grid.midpoints()[cells], range(controls.components)
        name = name.removesuffix(IN_STEP)
        sources = {f"{name}_on_side_{side}": middles[controls.component == side] for side in sides}
    series = np.zeros((count, controls.size))
    for component, (array, places) in enumerate(sources.items()):
        if anywhere(hierarchy.comm, len(places) > 0):
            if exactly:
                hierarchy.stored.require_continuous(file, array, key)
            found, miss = hierarchy.stored.nearest(file, array, places, key)
            series[:, controls.component == component if len(sources) > 1 else slice(None)] = found
            if exactly and miss is not None:
                raise InputError(
                    f"{folder} is for another mesh or kind of control: it has no value at {miss}."
                )
    return controls.from_values(on_steps(series))


def _is_on_another_mesh(hierarchy: Hierarchy, file: Path) -> bool:
    """Of a result. Another program's file must have the control's places."""
    summary, grid = _summary(hierarchy, file), hierarchy.levels[-1].grid
    if file.name != XDMF or not summary:
        return False
    sizes = summary["nodes"], summary["cells"], summary.get("degree", 1)
    if sizes != (grid.node_count, grid.cell_count, hierarchy.finest.domain.degree):
        return True
    first = _first_array(hierarchy.finest)
    return hierarchy.stored.nearest(file, first, grid.points, ())[1] is not None


def _remeshed(
    hierarchy: Hierarchy,
    discretization: Discretization,
    field: ControlField,
    file: Path,
    name: str,
    number: int,
) -> Array:
    """(times, unknowns) of the stored control with this name and number."""
    stored = None
    names = [f"{name}_on_side_{side}" for side in range(MOST_SIDES)]
    names = [each for each in names if _has(hierarchy, file, each)] or [
        _exact(hierarchy, file, name)
    ]
    _, on_cells, times = hierarchy.stored.describe(file, names[0], ())
    count = 1 if times is None else len(times)
    with together(hierarchy.comm):
        if arrays := [x.values for n in names if (x := hierarchy.stored.whole(file, n))]:
            values = np.stack([array.reshape(count, -1).T for array in arrays], axis=1)
            values = values if len(names) > 1 else values[:, 0]
            stored = StoredControl.read(file, number, values, on_cells=on_cells)
    return remeshed(stored, discretization.domain, field, file)


def _step_ends(hierarchy: Hierarchy, file: Path, name: str, times: Array | None) -> Array | None:
    """Until when a result's values hold. None for another program's series, which is a curve."""
    if times is None:
        return None
    summary = _summary(hierarchy, file)
    if file.name == XDMF and len(summary.get("times") or ()) == len(times):
        return step_ends(summary)
    return times[1:] if _has(hierarchy, file, f"{name}_active") else None


def _has(hierarchy: Hierarchy, file: Path, name: str) -> bool:
    found = (hierarchy.stored.whole(file, array) is not None for array in (name, (name, 0)))
    return bool(hierarchy.comm.bcast(any(found)))


def _own(hierarchy: Hierarchy, file: Path, name: str) -> str:
    """The array of the hierarchy's case, where the result has one."""
    own = f"{hierarchy.name}.{name}"
    return own if hierarchy.name and _has(hierarchy, file, own) else name


def _exact(hierarchy: Hierarchy, file: Path, name: str) -> str:
    """The field that has each step's own values."""
    return name + IN_STEP if _has(hierarchy, file, name + IN_STEP) else name


def _stored_controls(hierarchy: Hierarchy, folder: Path) -> dict[str, dict[str, Any]]:
    """The amplitudes of each control of a result."""
    summary = _summary(hierarchy, folder)
    summary = summary | summary.get("cases", {}).get(hierarchy.name, {})
    controls = summary.get("controls") or {"control": summary}
    return {name: control.get("amplitudes", {}) for name, control in controls.items()}


def _summary(hierarchy: Hierarchy, folder: Path) -> dict[str, Any]:
    return on_root(hierarchy.comm, lambda: read_summary(_solution(folder).parent)) or {}


def _name(discretization: Discretization, field: ControlField, stored: dict[str, Any]) -> str:
    """A single control stands for a single one of any name."""
    return (
        next(iter(stored))
        if len(stored) == len(discretization.controls.chosen) == 1 and not field.stated.lumped
        else field.name
    )


def _require_comparable(source: Discretization, target: Discretization) -> None:
    if source.domain.comm.Compare(target.domain.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("`start` was solved on other ranks. Write it, and give its folder.")
    was, needed = (
        f"{each.states.components}-component state in {each.domain.grid.dim}D"
        for each in (source, target)
    )
    if was != needed:
        raise InputError(f"`start` has a {was}, but this problem has a {needed}.")


def _numbered_alike(source: Space, target: Space) -> bool:
    """Then values carry over as they are, even if the mesh has been stretched."""
    theirs, ours = (np.arange(space.owned)[space.unknowns] for space in (source, target))
    same = (
        (source.kind, source.components) == (target.kind, target.components)
        and np.array_equal(source.grid.cells, target.grid.cells)
        and np.array_equal(source.dolfinx.dofmap.list, target.dolfinx.dofmap.list)
        and np.array_equal(theirs, ours)
    )
    return not anywhere(target.comm, not same)


def _nearest(source: Space, known: Array, target: Space, wanted: Array) -> Array:
    """For each unknown, the global index of the source's nearest in its component, or −1."""
    comm, index = source.comm, np.full(target.size, -1)
    numbers = offset(comm, source.size) + np.arange(source.size)
    for component in range(min(source.components, target.components)):
        theirs, ours = source.component == component, target.component == component
        places, found = nearby(comm, wanted[ours], known[theirs])
        found = taken(comm, numbers[theirs], found)
        if len(found):
            index[ours] = found[nearest(wanted[ours], places)[0]]
    return index


def _solution(folder: Path) -> Path:
    return folder if folder.suffix == ".xdmf" else folder / "solution.xdmf"
