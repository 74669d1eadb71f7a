"""Give a fit to readings its error bars, where the readings' noise is known or can be estimated."""

from __future__ import annotations

import time

import numpy as np

from pdectl import config
from pdectl.adaptation import merged
from pdectl.assess.laplace import covariance
from pdectl.assess.laplace.fit import Fit
from pdectl.driver.threads import one_thread
from pdectl.linear.equation.state_solver import StateSolver
from pdectl.linear.petsc.options import users_options
from pdectl.methods.certificates.optimality import Point
from pdectl.results.answers.error_bars import enter
from pdectl.results.answers.misfit import fitted
from pdectl.results.result import Result
from pdectl.runtime.parallel import Array, count, joined

WIDE = 100.0
"""Where the prices leave a field free, its prior has so many times its size."""
MOST_DIRECTIONS, MOST_IN_TIME, MOST_LIMITS = 400, 48, 400
"""Each direction of a field costs two solves or sweeps, and each active limit one."""
WIDEST = 4000
"""The most unknowns in a cross-section of a smooth field."""


@one_thread()
def add_error_bars(result: Result, settings: config.SolverSettings) -> None:
    """They are left out, with a note, where they would cost too much. Collective."""
    summary, ensemble, began = result.summary, result.ensemble, time.perf_counter()
    groups = [
        (part, share * ensemble.weight, group)
        for part, share in zip(result.parts, ensemble.shares, strict=True)
        for group in part.discretization.problem.sensors
        if group.times is not None or part.times is None  # A running term is a wish, no reading.
    ]
    wanted = settings.error_bars and summary["status"] == "converged"
    if not (groups and wanted) or "uncertainty" in summary:
        return
    readings, squares, known = 0, 0.0, all(group.noise for _, _, group in groups)
    for part, weight, group in groups:
        own = fitted(part.discretization, part.response.plain, group)
        readings += own.fit[own.weights > 0].size
        squares += weight * float(own.weights @ np.sum((own.fit - own.values) ** 2, axis=1))
    program, comm = ensemble.program, ensemble.program.comm
    if program.control.variation:
        summary["notes"].append("There are no error bars: a `variation` is no Gaussian prior.")
        return
    if not known and readings <= count(comm, program.control.lower < program.control.upper) // 2:
        return
    with users_options(settings.petsc, comm), np.errstate(all="ignore"):
        layout = ensemble.layout(list(merged(result.levels[::-1])))
        solver = StateSolver(layout, direct=settings.linear.name == "direct", many=True)
        fit = Fit(Point(program, result.iterate), solver, amplitudes=layout.amplitudes)
        spare = readings - max(fit.size - (limits := count(comm, fit.active)), 0)
        if not (fit.size and (known or (spare > 0 and squares > 0))):
            return
        smooth = any(block.stiffness for block in program.control.blocks)
        large = not solver.stepwise or (smooth and layout.cross_section() > WIDEST)
        if limits > MOST_LIMITS or (large and not fit.dense):
            summary["notes"].append("There are no error bars: the problem is too large for them.")
            return
        variance = 1.0 if known else squares / spare
        for part in (result, *result.parts):
            part.summary["uncertainty"] = {"noise_factor": variance**0.5, "readings": readings}
        found = _covariance(result, fit, ensemble.weight / variance)
        enter(result, fit, found)
    if not found.complete:
        summary["notes"].append("The error bars are too wide: not all readings could be heeded.")
    result.renew()
    summary["seconds"]["error_bars"] = spent = comm.bcast(time.perf_counter() - began)
    summary["seconds"]["total"] += spent


def _covariance(result: Result, fit: Fit, precision: float) -> covariance.Covariance:
    if fit.dense:
        return covariance.dense(fit, precision)
    point, program = fit.point, fit.point.program
    blocks, weights = program.controls, program.control.weights
    ranges = np.where(np.isfinite(point.control_ranges), point.control_ranges, 0.0)
    sizes = WIDE * np.maximum(point.control_sizes, ranges)
    floor = joined(point.comm, weights / blocks.each(blocks.sums(weights)[0] * sizes**2))
    most = MOST_IN_TIME if program.steps > 1 else MOST_DIRECTIONS
    places = joined(point.comm, _places(result))
    return covariance.low_rank(fit, precision, floor[fit.free], places[fit.free], most)


def _places(result: Result) -> Array:
    """For each control unknown: its point, its step, and the number of its case and control."""
    ensemble = result.ensemble
    places = np.zeros((len(ensemble.program.control.weights), 5))
    for case, (member, index) in enumerate(zip(ensemble.members, ensemble.indices, strict=True)):
        for number, (field, block, at) in enumerate(member.each_control(index)):
            places[at, : field.places.shape[1]] = field.places.repeat(block.steps, axis=0)
            places[at, 3] = np.arange(len(at)) % block.steps
            places[at, 4] = number + case * len(member.controls.fields)
    return places
