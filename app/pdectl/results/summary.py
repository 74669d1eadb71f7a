"""The figures of ``summary.json``."""

from __future__ import annotations

import platform
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from pdectl.algebra import Matrix
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.bounds import components
from pdectl.discrete.discretize import Discretization
from pdectl.geometry.region import Region
from pdectl.methods.run import Run
from pdectl.parallel import Array, count, dot, largest, smallest, total
from pdectl.program import Iterate
from pdectl.results.verdict import Verdict
from pdectl_forms.objective import distance

FORMAT = 1
ERROR_QUADRATURE = {"quadrature_degree": 4}


@dataclass(frozen=True, eq=False)
class Wishes:
    """What a config wants reported, beyond what every problem has."""

    probes: Sequence[Sequence[float]] = ()
    at_probes: Matrix | None = None
    regions: dict[str, Region] = field(default_factory=dict)
    amplitudes: Sequence[str] = ()
    targets: Sequence[tuple[Any, Region]] = ()
    exact: dict[str, Any] = field(default_factory=dict)
    config_text: Callable[[], str] | None = None


@dataclass(eq=False)
class Record:
    """How the solve went. ``auto`` gives way to the names of what it chose last."""

    method: str
    linear: str
    began: float
    notes: list[str]
    resumed: bool = False
    levels: list[dict[str, float]] = field(default_factory=list)
    history: list[dict[str, Any]] = field(default_factory=list)
    path: list[dict[str, float]] = field(default_factory=list)

    def add(self, run: Run, seconds: float) -> None:
        counts = {
            "nodes": run.nodes,
            "steps": run.steps,
            "linear_iterations": run.linear_iterations,
        }
        self.levels.append({**counts, "seconds": seconds})
        self.history += map(asdict, run.history)
        self.path += [{**entry, "level": run.level} for entry in run.path]
        self.linear = run.solver.name


def summarize(discretization: Discretization, verdict: Verdict, record: Record) -> dict[str, Any]:
    """All but the figures that ``measurements`` gives."""
    program, iterate, grid = discretization.program, verdict.iterate, discretization.domain.grid
    comm, control, stated, u = (
        program.comm,
        program.control,
        discretization.stated_bounds,
        iterate.control,
    )
    terms = program.terms(iterate)
    method = record.method
    if method == "auto":
        method = record.history[-1]["method"] if record.history else "semismooth-newton"
    solving = sum(level["seconds"] for level in record.levels)
    elapsed = time.perf_counter() - record.began
    return {
        "format": FORMAT,
        "status": verdict.status,
        "message": verdict.message,
        "objective": terms["tracking"] + terms["control"] + terms["sparsity"],
        "terms": terms,
        "kkt_residual": verdict.residual,
        "violation": {
            "state": largest(comm, np.abs(stated.excess(stated.values(iterate.state, u))), 0.0),
            "control": largest(comm, np.abs(u - control.clip(u)), 0.0),
        },
        "active": {
            "state": count(comm, iterate.multiplier != 0) / max(count(comm, stated.weights > 0), 1),
            "control": count(comm, (u <= control.lower) | (u >= control.upper))
            / comm.allreduce(len(u)),
        },
        "nodes": grid.node_count,
        "cells": grid.cell_count,
        "ranks": comm.size,
        "resumed": record.resumed,
        "method": method,
        "linear": record.linear,
        "levels": comm.bcast(record.levels),
        "seconds": comm.bcast(
            {"total": elapsed, "setup": elapsed - solving, "solve": solving, "output": 0.0}
        ),
        "notes": record.notes,
        "versions": _versions(),
        "history": record.history,
        "path": record.path,
    }


def measurements(
    discretization: Discretization, iterate: Iterate, wishes: Wishes
) -> dict[str, Any]:
    """Probes, amplitudes, regions, the control's integral and errors, of one state and control."""
    comm, controls = discretization.domain.comm, discretization.controls
    discretization.unknowns.assign(iterate.state, iterate.control)
    values = comm.bcast((wishes.at_probes @ iterate.state).tolist()) if wishes.at_probes else []
    amplitudes = (
        np.concatenate(comm.allgather(iterate.control)).tolist() if wishes.amplitudes else []
    )
    amounts = discretization.control_weights * iterate.control
    integrals = [total(comm, amounts[controls.component == k]) for k in range(controls.components)]
    return {
        "probes": [
            {"point": point, "state": y} for point, y in zip(wishes.probes, values, strict=True)
        ],
        "amplitudes": dict(zip(wishes.amplitudes, amplitudes, strict=True)),
        "regions": {
            name: _in_region(discretization, region) for name, region in wishes.regions.items()
        },
        "control_integral": sum(integrals)
        if discretization.in_pieces or len(integrals) == 1
        else integrals,
        "errors": {
            name: _error(discretization, name, exact) for name, exact in wishes.exact.items()
        },
    }


def _in_region(discretization: Discretization, region: Region) -> dict[str, float]:
    comm = discretization.domain.comm
    samples = discretization.domain.sample(discretization.problem.state, region)
    values: Array = samples.values
    mean = dot(comm, samples.sites.weights, values) / total(comm, samples.sites.weights)
    return {"min": smallest(comm, values), "mean": mean, "max": largest(comm, values)}


def _error(discretization: Discretization, name: str, exact: Any) -> float:
    domain, problem = discretization.domain, discretization.problem
    parts = components(problem.state if name == "state" else problem.control)
    regions = [Region()] if name == "state" else discretization.control_regions
    form: ufl.Form = sum(
        distance(part, exact, 2.0, region.measure(domain.mesh, ERROR_QUADRATURE))
        for part, region in zip(parts, regions, strict=True)
    )
    return float(np.sqrt(Assembler(domain, form).scalar()))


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
