"""Where a solve begins, if not from scratch: a checkpoint, an earlier Result, or its folder."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pdectl.algebra import per_weight
from pdectl.discrete.discretize import Discretization
from pdectl.errors import InputError
from pdectl.methods.run import Start
from pdectl.parallel import Array, anywhere, on_root
from pdectl.problem import SLACK
from pdectl.program import Iterate
from pdectl.results.checkpoint import Checkpoints, Located, Saved
from pdectl.results.contents import read_summary
from pdectl.results.result import Result

if TYPE_CHECKING:
    from pdectl.api.families import Family

_KEY = ("solver", "start")


def saved(discretization: Discretization, level: int, start: Start) -> Saved:
    iterate, (states, controls) = start.iterate, _labels(discretization)
    nodal = np.stack([iterate.state, iterate.adjoint, iterate.multiplier], axis=1)
    steps = discretization.steps
    fields = {
        "states": Located(states, nodal.reshape(-1, 3 * steps)),
        "controls": Located(controls, iterate.control.reshape(-1, steps)),
    }
    return Saved(level, {"gamma": start.gamma or 0.0, "barrier": start.barrier or 0.0}, fields)


def resumed(discretization: Discretization, checkpoints: Checkpoints) -> Start:
    states, controls = _labels(discretization)
    state, adjoint, multiplier = checkpoints.read("states", states).reshape(-1, 3).T.copy()
    iterate = Iterate(state, checkpoints.read("controls", controls).ravel(), adjoint, multiplier)
    scalars = checkpoints.scalars
    return Start(iterate, True, scalars["gamma"] or None, scalars["barrier"] or None)


def level_for(family: Family, start: Result | Path) -> int:
    """The finest level that is no finer than the earlier result's mesh."""
    if isinstance(start, Result):
        nodes = start.summary["nodes"]
    else:
        nodes = family.stored.describe(_solution(start), "state", _KEY)[0]
    return max(
        (i for i, level in enumerate(family.levels) if level.grid.node_count <= nodes), default=0
    )


def from_result(discretization: Discretization, earlier: Result) -> Start | None:
    """None unless it has the same states. A control of another kind is left out."""
    source, iterate, comm = earlier.discretization, earlier.iterate, discretization.domain.comm
    if anywhere(comm, source.states.size != discretization.states.size):
        return None
    times = None if earlier.times is None else np.array(earlier.times)

    def moved(values: Array) -> Array:
        return discretization.from_series(np.array(source.per_step(values)), times)

    program = discretization.program
    other = anywhere(comm, source.controls.size != discretization.controls.size)
    control = program.guess.control if other else moved(iterate.control)
    density = moved(per_weight(iterate.multiplier, source.program.bounds.weights))
    return _fitted(discretization, moved(iterate.state), control, moved(iterate.adjoint), density)


def from_folder(family: Family, discretization: Discretization, folder: Path) -> Start:
    file, places = _solution(folder), discretization.state_places
    times = family.stored.describe(file, "state", _KEY)[2]
    state, adjoint, density = (
        discretization.from_series(family.stored.nearest(file, name, places, _KEY)[0], times)
        for name in ("state", "adjoint", "state_multiplier")
    )
    control = stored_control(family, discretization, folder, exactly=False)
    return _fitted(discretization, state, control, adjoint, density)


def stored_control(
    family: Family, discretization: Discretization, folder: Path, *, exactly: bool
) -> Array:
    controls, file, key = discretization.controls, _solution(folder), () if exactly else _KEY
    times, time = family.stored.describe(file, "control", key)[2], discretization.problem.time
    count = 1 if times is None else len(times)
    if exactly and time and times is not None and count > 1 and times[-1] < time.end * (1 - SLACK):
        raise InputError(f"{folder} ends at t = {times[-1]:g}, before {time.end:g}.")
    if controls.kind == "real":
        summary = on_root(family.comm, lambda: read_summary(file.parent)) or {}
        amplitudes, names = summary.get("amplitudes", {}), family.wishes().amplitudes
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
        if anywhere(family.comm, len(places) > 0):
            found, miss = family.stored.nearest(file, name, places, key)
            series[:, controls.component == component if len(sources) > 1 else slice(None)] = found
            if exactly and miss is not None:
                raise InputError(
                    f"{folder} is for another mesh or kind of control: it has no value at {miss}."
                )
    return discretization.from_series(series, times)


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


def _labels(discretization: Discretization) -> tuple[Array, Array]:
    """The coordinates of each unknown, and its component: several may be at one place."""
    pairs = (
        (discretization.state_places, discretization.states),
        (discretization.control_places, discretization.controls),
    )
    states, controls = (np.column_stack([places, space.component]) for places, space in pairs)
    return states, controls
