"""The figures of ``summary.json``."""

from __future__ import annotations

import platform
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from pdectl.algebra import Matrix
from pdectl.config import Output
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.bounds import components
from pdectl.discrete.discretize import Discretization
from pdectl.geometry.region import Region
from pdectl.linear.equation.basis import Basis
from pdectl.methods.run import Run
from pdectl.program import Constraints, Iterate, Program
from pdectl.results.answers.controls import as_lists
from pdectl.results.answers.subjects import Subjects
from pdectl.results.verdict import Verdict
from pdectl.runtime import doubts
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import (
    Array,
    anywhere,
    count,
    dot,
    largest,
    maxima,
    smallest,
    summed,
    total,
)
from pdectl.runtime.plan import Plan
from pdectl_forms.objective import distance

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Requested:
    """What a config wants reported, beyond what every problem has."""

    probes: Sequence[Sequence[float]] = ()
    at_probes: Matrix | None = None
    regions: dict[str, Region] = field(default_factory=dict)
    subjects: Subjects | None = None
    csv_rows: float = Output.model_fields["csv_rows"].default
    exact: dict[str, Any] = field(default_factory=dict)
    config_text: Callable[[], str] | None = None


@dataclass(eq=False)
class Record:
    """How the solve went. ``auto`` gives way to the names of what it chose last."""

    method: str
    linear: str
    began: float
    notes: list[str]
    feasibility: float
    resumed: bool = False
    levels: list[dict[str, float]] = field(default_factory=list)
    history: list[dict[str, Any]] = field(default_factory=list)
    path: list[dict[str, float]] = field(default_factory=list)
    plan: dict[str, Any] = field(default_factory=lambda: Plan().stored())
    """That of the last mesh."""
    interrupted: dict[str, float] = field(default_factory=dict)
    """The work that earlier runs did on the level that is resumed."""
    basis: Basis | None = None
    """The last level's, if it had a reduced model."""

    def add(self, run: Run, seconds: float) -> None:
        before, self.interrupted = self.interrupted, {}
        work = {"steps": run.steps, "linear_iterations": run.linear_iterations, "seconds": seconds}
        sums = {name: before.get(name, 0) + amount for name, amount in work.items()}
        steps = [
            asdict(step) | {"step": before.get("steps", 0) + step.step} for step in run.history
        ]
        self.levels = [*self.levels, {"nodes": run.nodes, **sums}]
        self.history = self.history + steps
        self.path = self.path + [{**entry, "level": run.level} for entry in run.path]
        alone = run.basis or run.plan["method"] in ("newton-cg", "reduced-space")
        self.linear = run.states.name if run.states and alone else run.solver.name
        self.plan, self.basis = run.plan.stored(), run.basis

    def so_far(self, run: Run, began: float) -> dict[str, Any]:
        """For a checkpoint, in the middle of a run that ``began`` then."""
        now, record = time.perf_counter(), replace(self)
        record.add(run, now - began)
        lists = {name: getattr(record, name) for name in ("levels", "history", "path", "notes")}
        return lists | {"seconds": now - self.began}

    def resume(self, past: dict[str, Any]) -> None:
        """Go on from what ``so_far`` gave."""
        *self.levels, self.interrupted = past["levels"]
        self.history, self.path = past["history"], past["path"]
        self.notes[:] = dict.fromkeys([*past["notes"], *self.notes])
        self.began -= past["seconds"]


def summarize(discretization: Discretization, verdict: Verdict, record: Record) -> dict[str, Any]:
    """All but the figures that ``measurements`` gives."""
    program, iterate, grid = discretization.program, verdict.iterate, discretization.domain.grid
    comm, control, u = program.comm, program.control, iterate.control
    stated = Constraints([limit.block for limit in discretization.state_limits])
    plain, packing = discretization.plain(iterate), discretization.composition.packing
    own = [
        (block, unit * part)
        for (_, block, part), unit in zip(
            discretization.each_control(u), packing.units, strict=True
        )
    ]
    excess = [part - np.clip(part, block.lower, block.upper) for block, part in own]
    parts = discretization.program.bounds.split(iterate.multiplier)
    pairs = zip(discretization.composition.limits, parts, strict=False)
    nodal = [
        (x.block.weights, force) for x, force in pairs if x.key.startswith(("state/", "formula/"))
    ]
    bounded, held = (np.concatenate(x) != 0 for x in zip(*nodal, strict=True))
    method = record.method
    if method == "auto":
        method = record.history[-1]["method"] if record.history else "semismooth-newton"
    solving = sum(level["seconds"] for level in record.levels)
    elapsed = time.perf_counter() - record.began
    return {
        "format": FORMAT,
        "status": verdict.status,
        "message": verdict.message,
        "warnings": doubts.gathered(comm),
        **objective_figures(program, verdict, method),
        "kkt_residual": verdict.residual,
        "violation": {
            "state": largest(
                comm, np.abs(stated.excess(stated.values(plain.state, plain.control))), 0.0
            ),
            "control": largest(comm, np.abs(np.concatenate(excess)), 0.0),
        },
        "active": {
            "state": count(comm, held) / max(count(comm, bounded), 1),
            "control": count(comm, (u <= control.lower) | (u >= control.upper))
            / comm.allreduce(packing.acting),
        },
        "nodes": grid.node_count,
        "cells": grid.cell_count,
        "degree": discretization.domain.degree,
        "unknowns": summed(comm, discretization.states.size),
        "fields": _fields(discretization, iterate.state),
        "ranks": comm.size,
        "resumed": record.resumed,
        "method": method,
        "linear": record.linear,
        "plan": comm.bcast(record.plan),
        "levels": comm.bcast(record.levels),
        "seconds": comm.bcast(
            {"total": elapsed, "setup": elapsed - solving, "solve": solving, "output": 0.0}
        ),
        "tuned": {},
        "notes": record.notes,
        "versions": _versions(),
        "history": record.history,
        "path": record.path,
    }


def objective_figures(program: Program, verdict: Verdict, method: str) -> dict[str, Any]:
    """The objective, and its terms."""
    iterate = verdict.iterate
    with np.errstate(over="ignore"):
        terms = program.terms(iterate)
        if not np.isfinite(sum(terms.values())) and (
            verdict.status == "converged" or np.isinf(sum(program.terms(program.guess).values()))
        ):
            raise InputError("The objective overflows: the data are too large. Choose other units.")
    if terms["penalty"] and verdict.status == "converged" and method != "simulate":
        # A stiff penalty would magnify what the tolerance leaves of an excess. The multiplier
        # is its force.
        missed = program.bounds.excess(program.bounds.values(iterate.state, iterate.control))
        forces = iterate.multiplier * ~program.bounds.exact
        terms["penalty"] = dot(program.comm, np.abs(forces), np.abs(missed)) / 2
    return {"objective": terms["tracking"] + terms["control"] + terms["sparsity"], "terms": terms}


def _fields(discretization: Discretization, state: Array) -> dict[str, Any]:
    """Each field's degree, and the range of each of its components over all nodes and steps."""
    states, comm = discretization.states, discretization.domain.comm
    lines = states.to_values(state).reshape(-1, discretization.steps)
    return {
        name: {"degree": field.degree}
        | {
            key: [end(comm, lines[states.component == k]) for k in field.components]
            for key, end in (("min", smallest), ("max", largest))
        }
        for name, field in discretization.state_fields.items()
    }


def measurements(
    discretization: Discretization, iterate: Iterate, requested: Requested
) -> dict[str, Any]:
    """Probes, amplitudes, regions, the control's integral and errors. With time, lists along it."""
    each = [
        _at_one_time(discretization, frame, requested) for frame in discretization.frames(iterate)
    ]
    figures, time = each[0], discretization.problem.time
    if time is not None:
        times = {"times": time.times.tolist(), "control_times": time.running_times.tolist()}
        figures = times | {"durations": time.durations.tolist()} | as_lists(each)
    probes = enumerate(requested.probes)
    return figures | {
        "region_bounds": _region_bounds(discretization, requested.regions),
        "probes": [{"point": point} | figures["probes"][k] for k, point in probes],
        "errors": {
            name: _error(discretization, iterate, name, exact)
            for name, exact in requested.exact.items()
        },
    }


def _at_one_time(
    discretization: Discretization, frame: Iterate, requested: Requested
) -> dict[str, Any]:
    comm, parts = discretization.domain.comm, list(discretization.controls.parts(frame.control))
    discretization.unknowns.assign(frame.state, frame.control)
    values = comm.bcast((requested.at_probes @ frame.state).tolist()) if requested.at_probes else []
    amplitudes: dict[str, float] = {}
    named = requested.subjects.controls if requested.subjects else ()
    for control, (_, part) in zip(named, parts, strict=False):
        if control.amplitudes:
            for zone, value in zip(
                control.zones, np.concatenate(comm.allgather(part)), strict=True
            ):
                amplitudes[f"{control.name}.{zone}" if zone in amplitudes else zone] = float(value)
    first, controls = parts[0][0], parts[0][0].space
    amounts = first.weights * parts[0][1]
    integrals = [total(comm, amounts[controls.component == k]) for k in range(controls.components)]
    names = [
        name + f"[{axis}]" * (len(field.components) > 1)
        for name, field in discretization.state_fields.items()
        for axis in range(len(field.components))
    ]
    scalar = first.in_pieces or len(integrals) == 1
    return {
        "probes": {
            number: dict(zip(names, row, strict=True))
            for number, row in enumerate(np.reshape(values, (-1, len(names))).tolist())
        },
        "amplitudes": amplitudes,
        "regions": {name: _in_region(discretization, at) for name, at in requested.regions.items()},
        "control_integral": sum(integrals) if scalar else integrals,
    }


def _in_region(discretization: Discretization, region: Region) -> dict[str, float]:
    comm = discretization.domain.comm
    samples = discretization.domain.sample(components(discretization.problem.state)[0], region)
    values: Array = samples.values
    mean = dot(comm, samples.sites.weights, values) / total(comm, samples.sites.weights)
    return {"min": smallest(comm, values), "mean": mean, "max": largest(comm, values)}


def _region_bounds(discretization: Discretization, regions: dict[str, Region]) -> dict[str, Any]:
    """The tightest bounds in each region that is bounded throughout. With time, from t₁ on."""
    bounds, comm, steps = (
        discretization.stated_bounds,
        discretization.domain.comm,
        discretization.steps,
    )
    found: dict[str, Any] = {}
    for name, region in regions.items() if anywhere(comm, bounds.weights > 0) else ():
        states = discretization.states
        inside = (discretization.weights(states, [region] * states.components) > 0) & (
            states.component == 0
        )
        for side, sign, bound in (("lower", -1, bounds.lower), ("upper", 1, bounds.upper)):
            lines = sign * bound.reshape(-1, steps)[inside]
            if not anywhere(comm, np.isinf(lines).all(axis=1)):
                curve = -sign * maxima(comm, -lines.min(axis=0, initial=np.inf))
                timed = discretization.problem.time is not None
                found.setdefault(name, {})[side] = curve.tolist() if timed else float(curve[0])
    return found


def _error(discretization: Discretization, iterate: Iterate, name: str, exact: Any) -> float:
    """In L² of space, or of space and time."""
    domain, problem = discretization.domain, discretization.problem
    parts = components(problem.unknowns[name != "state"])[: 1 if name == "state" else None]
    regions = [Region()] if name == "state" else discretization.controls.fields[0].regions
    form: ufl.Form = sum(
        distance(
            part,
            exact,
            2.0,
            region.measure(domain.mesh, {"quadrature_degree": 2 * domain.degree + 2}),
        )
        for part, region in zip(parts, regions, strict=True)
    )
    squared, steps = Assembler(domain, form), discretization.steps
    states, controls = (values.reshape(-1, steps).T for values in (iterate.state, iterate.control))
    pairs = zip(states, controls, strict=True)

    def next_step() -> Array:
        discretization.unknowns.assign(*next(pairs))
        return np.array([squared.scalar()])

    durations = problem.time.durations if problem.time else 1.0
    return float(np.sqrt(np.sum(durations * discretization.sampled(next_step, name))))


def _versions() -> dict[str, str]:
    try:
        own = version("pdectl")
    except PackageNotFoundError:
        own = "unknown"
    return {
        "pdectl": own,
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
