"""An earlier Result or its folder, as the start of a solve or the control of a simulation."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from mpi4py import MPI

from pdectl.algebra import per_weight
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.space import Space
from pdectl.driver.levels import Hierarchy
from pdectl.errors import InputError
from pdectl.geometry.matching import nearest
from pdectl.methods.run import Start
from pdectl.parallel import Array, anywhere, on_root
from pdectl.problem import SLACK
from pdectl.program import Iterate
from pdectl.results.contents import read_summary
from pdectl.results.result import Result

_KEY = ("solver", "start")


def level_for(hierarchy: Hierarchy, start: Result | Path) -> int:
    """The finest level that is no finer than the earlier result's mesh."""
    if isinstance(start, Result):
        nodes = start.summary["nodes"]
    else:
        nodes = hierarchy.stored.describe(_solution(start), "state", _KEY)[0]
    return max(
        (i for i, level in enumerate(hierarchy.levels) if level.grid.node_count <= nodes), default=0
    )


def from_result(discretization: Discretization, earlier: Result) -> Start:
    """On another mesh, each unknown takes the value nearest to it."""
    source, iterate, program = earlier.discretization, earlier.iterate, discretization.program
    _require_comparable(source, discretization)
    times = None if earlier.times is None else np.array(earlier.times)
    states = controls = None
    if not _numbered_alike(source.states, discretization.states):
        states = _nearest(
            source.states, source.state_places, discretization.states, discretization.state_places
        )
    if not _numbered_alike(source.controls, discretization.controls):
        places = source.control_places, discretization.control_places
        controls = _nearest(source.controls, places[0], discretization.controls, places[1])

    def moved(values: Array, index: Array | None) -> Array:
        series = np.array(source.per_step(values))
        if index is not None:
            whole = np.concatenate(program.comm.allgather(series), axis=1)
            series = np.where(index < 0, 0.0, whole[:, index])
        return discretization.from_series(series, times)

    density = per_weight(iterate.multiplier, source.program.bounds.weights)
    state, adjoint, density = (moved(x, states) for x in (iterate.state, iterate.adjoint, density))
    return _fitted(discretization, state, moved(iterate.control, controls), adjoint, density)


def from_folder(hierarchy: Hierarchy, discretization: Discretization, folder: Path) -> Start:
    file, places = _solution(folder), discretization.state_places
    times = hierarchy.stored.describe(file, "state", _KEY)[2]
    state, adjoint, density = (
        discretization.from_series(hierarchy.stored.nearest(file, name, places, _KEY)[0], times)
        for name in ("state", "adjoint", "state_multiplier")
    )
    control = stored_control(hierarchy, discretization, folder, exactly=False)
    return _fitted(discretization, state, control, adjoint, density)


def stored_control(
    hierarchy: Hierarchy, discretization: Discretization, folder: Path, *, exactly: bool
) -> Array:
    controls, file, key = discretization.controls, _solution(folder), () if exactly else _KEY
    times, time = hierarchy.stored.describe(file, "control", key)[2], discretization.problem.time
    count = 1 if times is None else len(times)
    if exactly and time and times is not None and count > 1 and times[-1] < time.end * (1 - SLACK):
        raise InputError(f"{folder} ends at t = {times[-1]:g}, before {time.end:g}.")
    if controls.kind == "real":
        summary = on_root(hierarchy.comm, lambda: read_summary(file.parent)) or {}
        amplitudes, names = summary.get("amplitudes", {}), hierarchy.requested().amplitudes
        if names and set(names) <= set(amplitudes):
            curves = np.array([np.ravel(amplitudes[name]) for name in names], float)
            return discretization.from_series(curves[: controls.size].T, times)
        if exactly:
            raise InputError(f"{folder} has no amplitudes for {', '.join(names)}.")
    sources = {"control": discretization.control_places}
    if controls.kind == "cellwise" and discretization.in_pieces:
        cells = np.arange(controls.owned)[controls.unknowns] // controls.components
        middles, sides = discretization.domain.grid.midpoints()[cells], range(controls.components)
        sources = {f"control_on_side_{side}": middles[controls.component == side] for side in sides}
    series = np.zeros((count, controls.size))
    for component, (name, places) in enumerate(sources.items()):
        if anywhere(hierarchy.comm, len(places) > 0):
            found, miss = hierarchy.stored.nearest(file, name, places, key)
            series[:, controls.component == component if len(sources) > 1 else slice(None)] = found
            if exactly and miss is not None:
                raise InputError(
                    f"{folder} is for another mesh or kind of control: it has no value at {miss}."
                )
    return discretization.from_series(series, times)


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
    places, parts = (np.concatenate(source.comm.allgather(x)) for x in (known, source.component))
    index = np.full(target.size, -1)
    for component in np.intersect1d(parts, target.component):
        theirs, ours = np.flatnonzero(parts == component), target.component == component
        index[ours] = theirs[nearest(wanted[ours], places[theirs])[0]]
    return index


def _solution(folder: Path) -> Path:
    return folder if folder.suffix == ".xdmf" else folder / "solution.xdmf"


def _fitted(
    discretization: Discretization, state: Array, control: Array, adjoint: Array, density: Array
) -> Start:
    """With this problem's Dirichlet values and bounds."""
    program = discretization.program
    multiplier = density * program.bounds.weights
    bounded = np.isfinite(np.where(multiplier > 0, program.bounds.upper, program.bounds.lower))
    iterate = Iterate(
        np.where(program.fixed, program.guess.state, state),
        program.control.clip(control),
        adjoint * ~program.fixed,
        multiplier * bounded,
    )
    return Start(iterate, warm=True)
