"""A config's datum that varies too fast for the mesh or the time step."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pdectl import config
from pdectl.assess.scrutiny.places import worst
from pdectl.config.expression import CONTROL, Step
from pdectl.config.faults import dotted
from pdectl.geometry.region import Region
from pdectl.model.data import Data, uses_controls, uses_state
from pdectl.model.resolution.datum import Datum
from pdectl.model.resolution.loads import AT_A_GLANCE, Curve, Loads, Part
from pdectl.model.resolution.parts import is_formula, is_plain, parts_of
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, Comm, largest, smallest, total

MISSED = 0.3
"""The share of a datum that may go to the wrong nodes or steps, or to none."""
FOLLOWED = 0.1
"""If its interpolant misses less, the mesh follows it. Lumping shifts even a straight line."""
LEVELS = ("target", "reference", "ambient", "dirichlet", "initial", "lower", "upper")
"""Their zero is arbitrary, so only what differs from their usual value counts."""
INTEGRABLE = ("source", "neumann")


def check(data: Data, settings: config.Settings) -> None:
    for label, definition in settings.regions.items():
        if isinstance(definition.cells, config.Expression) and label in data.regions.used:
            _check_region(data, label, definition.cells)
    for datum in data.used.values():
        if not (datum.expression.ufl_shape or uses_controls(datum.value)) and is_formula(
            data, datum.value
        ):
            for fault in _faults(data, settings, datum, parts_of(data, datum)):
                doubt(
                    "unresolved-data",
                    f"{fault} Refine there, or {_remedy(datum)}.",
                    dotted(datum.key),
                )


def check_placed(data: Data, settings: config.Settings, controls: Mapping[str, float]) -> bool:
    """The same for data that hold single numbers as controls, with these values put in.

    Returns whether one is missed. The optimum then gains from where the nodes happen to lie.
    """
    missed, values = False, {CONTROL + name: value for name, value in controls.items()}
    for datum in data.used.values():
        held = {
            name
            for each in config.expressions(datum.value)
            for name in each.controls | each.quantities
        }
        if (
            held
            and held <= controls.keys()
            and not datum.expression.ufl_shape
            and is_formula(data, datum.value)
        ):
            parts = [(_with(f, values), region) for f, region in parts_of(data, datum)]
            for fault in _faults(data, settings, datum, parts):
                missed = True
                doubt(
                    "no-limit",
                    f"{fault} As a control shapes it, the optimum gains from where the nodes lie,"
                    " and has no limit on meshes this coarse. Make it wider than the cells,"
                    " wherever it may go.",
                    dotted(datum.key),
                )
    return missed


def _faults(
    data: Data, settings: config.Settings, datum: Datum, parts: list[Part]
) -> Iterator[str]:
    name = datum.key[-1]
    if uses_state(datum.value):
        # Any one state shows the term's shape in space and time, unless the term is zero there.
        state = 1.1 * largest(data.domain.comm, data.state.x.array) + 0.7
        names = {x for f in config.expressions(datum.value) for x in f.names - {*"xyzt"}}
        parts = [(_with(f, dict.fromkeys(names, state)), region) for f, region in parts]
    if is_plain(data, datum, parts, MISSED / 2):
        return
    nodal = (
        name in ("dirichlet", "initial", "lower", "upper")
        or settings.discretization.rule == "lumped"
    )
    degree = datum.degree - 1 if name == "diffusion" else None if nodal else datum.degree
    loads = Loads.of(data.domain, parts, datum.times)
    with np.errstate(all="ignore"):
        yield from _compare(data, datum, _without_level(loads) if name in LEVELS else loads, degree)
        if name == "diffusion":  # A thin insulating layer counts by its resistance.
            resistance = loads.mapped("pow", -1)
            if np.isfinite(resistance.total(resistance.centred(None, midpoints=True))):
                yield from _compare(data, datum, resistance, degree)


def _with(f: config.Expression | Curve, values: Mapping[str, float]) -> config.Expression | Curve:
    """With numbers for some variables."""
    if isinstance(f, Curve):
        return f
    fixed = {name: Step("number", value=value) for name, value in values.items()}
    return replace(f, steps=tuple(fixed.get(step.name, step) for step in f.steps))


def _check_region(data: Data, name: str, condition: config.Expression) -> None:
    """Its cells are chosen by their midpoints."""
    datum = Datum(condition, ("regions", name), Region(), np.zeros(2), None)
    if is_plain(data, datum, parts := parts_of(data, datum), MISSED):
        return
    inside = Loads.of(data.domain, parts, datum.times).mapped("ne", 0)
    found = total(data.domain.comm, data.domain.sites(data.regions.used[name]).weights)
    glance, error = inside.exact(AT_A_GLANCE)
    if abs(inside.total(glance) - found) < (MISSED - error) / 2 * found:
        return
    meant = inside.total(inside.estimated())
    if inside.mesh is not None and abs(found - meant) > MISSED * min(found, meant):
        doubt(
            "unresolved-data",
            f"The cells of the region `{name}` measure {found:.3g}, but its condition holds on"
            f" {meant:.3g}. Refine the mesh, or let its cells follow the region's border.",
        )


def _compare(data: Data, datum: Datum, loads: Loads, degree: int | None) -> Iterator[str]:
    time, (glance, error) = data.timeline.time, loads.exact(AT_A_GLANCE)
    centred = partial(loads.centred, midpoints=time is not None and time.implicitness < 1)
    seen = centred(degree)
    allowed = (MISSED - error) / 2 * loads.total(np.abs(glance))
    if error < MISSED and loads.total(np.abs(seen - glance)) <= allowed:
        return
    exact = loads.estimated()
    misses = np.nan_to_num(np.abs(seen - exact), posinf=0)
    size = max(loads.total(np.abs(exact)), loads.total(np.nan_to_num(np.abs(seen), posinf=0)))
    rounding = 1e-9 * _level(data, datum) * loads.total(loads.weights + 0 * exact)
    if not loads.total(misses) > MISSED * size + rounding * (datum.key[-1] in LEVELS):
        return
    if degree is None and loads.total(np.abs(centred("interpolant") - exact)) <= FOLLOWED * size:
        return
    if time is not None and time.implicitness == 1 and exact.shape[1] > 1:
        # A datum that jumps where a step ends is held through that step, as it should be.
        held = loads.sampled(time.running_times, degree)
        carried = abs(loads.total(held * (time.durations / time.lengths - 1)))
        if loads.total(np.abs(held - exact)) + carried <= FOLLOWED * size:
            return
    where, share = [], min(loads.total(misses) / size, 1)
    if loads.mesh is not None:
        where.append(worst(loads.comm, misses.sum(axis=1), data.mesh.grid.points)[1])
    if misses.shape[1] > 1:
        step = loads.comm.allreduce(misses[: loads.owned].sum(axis=0)).argmax()
        where.append(f"t = {loads.times[step : step + 2].mean():g}")
    finer = " or ".join(
        ["the mesh"] * (loads.mesh is not None) + ["the steps"] * (misses.shape[1] > 1)
    )
    yield (
        f"{dotted(datum.key)} varies too fast for {finer}: {share:.0%} of it is missed or"
        f" misplaced, most near {' and '.join(where)}."
    )


def _remedy(datum: Datum) -> str:
    if datum.key[-1] in INTEGRABLE and not uses_state(datum.value):
        return "set `discretization.data: integrated`"
    shaped = any(each.names - {"t"} for each in config.expressions(datum.value))
    return "give it by regions that follow the cells" if shaped else "use `time.times`"


def _level(data: Data, datum: Datum) -> float:
    """Its size, which rounding errors scale with."""
    values = data.domain.sample(datum.expression, datum.region).values
    return largest(data.domain.comm, np.abs(values[np.isfinite(values)]), 0.0)


def _without_level(loads: Loads) -> Loads:
    """Less the median of its values at the nodes and the steps."""
    used = loads.weights[:, 0] > 0
    values = loads.sampled(loads.times[:: len(loads.times) // 8 + 1], None) / loads.weights
    level = _median(loads.comm, values[: loads.owned][used[: loads.owned]].ravel())
    return loads.mapped("sub", level)


def _median(comm: Comm, values: Array) -> float:
    """To a thousandth of their range."""
    values = values[np.isfinite(values)]
    low, high = smallest(comm, values), largest(comm, values)
    if not high - low > 1e-9 * abs(high):
        return high if np.isfinite(high) else 0.0
    counts, edges = np.histogram(values, 1000, (low, high))
    below = np.cumsum(comm.allreduce(counts))
    return smallest(comm, values[values >= edges[below.searchsorted(below[-1] / 2)]])
