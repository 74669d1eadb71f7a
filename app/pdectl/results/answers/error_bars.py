"""The summary's error bars, from the covariance of a fit's controls."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from pdectl.assess.laplace.covariance import Covariance, spanning
from pdectl.assess.laplace.fit import Fit
from pdectl.assess.real_part.cases import pool
from pdectl.assess.real_part.response import Response
from pdectl.discrete.limits.quantity import SIDES
from pdectl.discrete.quantities.goals import Measured
from pdectl.results.answers.misfit import fitted, misfit
from pdectl.results.answers.subjects import Readings
from pdectl.results.result import Result
from pdectl.runtime.parallel import Array, first_found, joined, largest, smallest

FEW = 12
"""Up to so many directions are each followed to the readings. More are mixed into as many."""
MOST_CORRELATED, STEP = 40, 1e-3
"""Of the numbers whose correlations are listed; and the share of a σ that differences take."""


def enter(result: Result, fit: Fit, covariance: Covariance) -> None:
    """Add them to the summaries and the arrays. Collective."""
    ensemble, summary = result.ensemble, result.summary
    sigmas = ensemble.controls(fit.whole(np.sqrt(covariance.variances)))
    for part, own in zip(result.parts, sigmas, strict=True):
        lines = part.discretization.composition.packing.lines(own)
        part.arrays["_sigma"] = lines
        for name, figures in _of_controls(part, lines):
            part.summary["controls"][name] |= figures
    labels = _labels(result, fit)
    if 1 < len(labels) <= MOST_CORRELATED:
        units = 1.0 * (np.array([*labels])[:, None] == np.arange(fit.size))
        matrix, sizes = units @ covariance.times(units.T), np.sqrt(covariance.variances[[*labels]])
        rows = np.where(
            np.isfinite(np.outer(sizes, sizes)), matrix / np.outer(sizes, sizes), np.nan
        )
        names = list(labels.values())
        summary["correlation"] = {
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, rows.tolist(), strict=True)
        }
    _of_quantities(result, fit, covariance)
    _of_fits(result, fit, covariance.directions)
    if covariance.level.size and np.isinf(covariance.variances).any():
        others = [x for x in summary["warnings"] if x["code"] != "not-unique"]
        summary["warnings"] = [*others, _undetermined(result, fit, covariance, labels)]


def _of_controls(part: Result, lines: Array) -> Iterator[tuple[str, dict[str, Any]]]:
    discretization, comm = part.discretization, part.discretization.domain.comm
    pairs = discretization.controls.parts(lines, discretization.steps)
    for control, (field, own) in zip(part.subjects.controls, pairs, strict=False):
        if field.space.kind != "real":
            yield field.name, {"sigma_range": [smallest(comm, own), largest(comm, own)]}
            continue
        curves = joined(comm, own).reshape(-1, discretization.steps).tolist()
        each = [[curve[0], *curve] if field.varies else curve[0] for curve in curves]
        zones = control.zones or map(str, range(len(each)))
        yield field.name, {"sigma": dict(zip(zones, each, strict=True)) if each[1:] else each[0]}


def _owners(result: Result, fit: Fit) -> Iterator[tuple[str, Any, Any, Array]]:
    """Each control's name with any case's, its subject, its field, and its places in the fit."""
    comm, numbers = fit.point.comm, np.where(fit.free, np.cumsum(fit.free) - 1, -1)[fit.mine]
    for case, (part, index) in enumerate(zip(result.parts, result.ensemble.indices, strict=True)):
        own, named = part.discretization, part.subjects.controls
        for control, (field, _, at) in zip(named, own.each_control(numbers[index]), strict=False):
            if field.stated.by_case or not case:
                prefix = f"{own.problem.case}." * field.stated.by_case
                yield prefix + field.name, control, field, joined(comm, at)


def _labels(result: Result, fit: Fit) -> dict[int, str]:
    """By its place in the fit, the name of each free control that is one number."""
    found: dict[int, str] = {}
    for name, control, field, places in _owners(result, fit):
        if field.space.kind == "real" and not field.varies:
            zones = control.zones or range(len(places))
            names = [f"{name}.{zone}" for zone in zones] if len(places) > 1 else [name]
            found |= {int(at): x for at, x in zip(places, names, strict=True) if at >= 0}
    return found


def _undetermined(
    result: Result, fit: Fit, covariance: Covariance, labels: dict[int, str]
) -> dict[str, str]:
    loose, names = np.append(np.isinf(covariance.variances), False), []
    for name, _, _, places in _owners(result, fit):
        own = dict.fromkeys(labels.get(int(at), name) for at in places[loose[places]])
        names += [f"`{each}`" for each in islice(own, MOST_CORRELATED)]
    listed, count = ", ".join(names), covariance.level.shape[1]
    what = f"do not determine {listed}"
    if count < np.sum(loose):
        what = f"determine only combinations of {listed}: a change of one is made up by the rest"
    remedy = "Add readings, fix one by its bounds, or give it a `cost` towards its `reference`."
    return {"code": "not-unique", "message": f"The readings {what}. {remedy}"}


def _of_quantities(result: Result, fit: Fit, covariance: Covariance) -> None:
    """A curve's is that of its last value."""
    cases = [part.response for part in result.parts]
    if not any(case.series for case in cases):
        return
    directions = covariance.directions
    if not fit.dense or directions.shape[1] > FEW:
        gradients = [
            fit.gradient(*result.ensemble.pulled(number, *forces))
            for number, case in enumerate(cases)
            for forces in _slopes(case)
        ]
        directions = spanning(covariance, np.transpose(gradients))

    def variances(changes: Array) -> list[dict[str, float]]:
        found = [dict.fromkeys(case.quantities, 0.0) for case in cases]
        for change in changes.T:
            for own, case, moved in zip(found, cases, _moved(result, fit, change), strict=True):
                for name, value in case.quantities.items():
                    own[name] += (
                        float(np.ravel(np.subtract(moved.quantities[name], value))[-1]) ** 2
                    )
        return found

    pairs = zip(variances(directions), variances(covariance.level[:, :FEW]), strict=True)
    for part, (known, level) in zip(result.parts, pairs, strict=True):
        sigmas = {n: np.inf if level[n] > 1e-6 * x else x**0.5 / STEP for n, x in known.items()}
        part.summary["uncertainty"]["quantities"] = {n: {"sigma": x} for n, x in sigmas.items()}


def _slopes(case: Response) -> Iterator[tuple[Array, Array]]:
    """Of each quantity's last value, by the state and the control; of an extreme, at its place."""
    comm, at = case.comm, (case.iterate.state, case.iterate.control)
    for series in case.series.values():
        measured = Measured(series, case.discretization.composition.packing)
        lines = SIDES.get(series.quantity.kind, 1) * measured.values(*at)
        counted = np.arange(len(lines)) % len(series.times) == len(series.times) - 1
        lines = np.where(counted | series.quantity.over_time, lines, -np.inf)
        worst = np.flatnonzero(lines == largest(comm, lines))[:1]
        forces = np.zeros(len(lines))
        forces[worst] = first_found(comm, comm.rank if len(worst) else None) == comm.rank
        yield measured.slopes(*at).transposed_times(forces)


def _of_fits(result: Result, fit: Fit, directions: Array) -> None:
    """The band around each sensor's curve."""
    if directions.shape[1] > FEW:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (directions.shape[1], FEW))
        directions = directions @ signs / np.sqrt(FEW)
    terms = [
        (number, k, term)
        for number, part in enumerate(result.parts)
        for k, term in enumerate(part.subjects.terms)
        if isinstance(term, Readings)
    ]

    def fits(cases: Sequence[Response]) -> list[Array]:
        return [fitted(cases[n].discretization, cases[n].plain, x.sensors).fit for n, _, x in terms]

    before = fits([part.response for part in result.parts])
    squares = [0 * each for each in before]
    for change in directions.T:
        for total, old, new in zip(squares, before, fits(_moved(result, fit, change)), strict=True):
            total += (new - old) ** 2
    for (number, k, term), total in zip(terms, squares, strict=True):
        part = result.parts[number]
        figures = misfit(part.discretization, part.response.plain, term, np.sqrt(total) / STEP)
        part.summary["misfit"][k]["sensors"][:] = figures["sensors"]


def _moved(result: Result, fit: Fit, change: Array) -> list[Response]:
    ensemble = result.ensemble
    cases = list(map(Response, ensemble.members, ensemble.split(fit.moved(STEP * change))))
    for case, part in zip(cases, result.parts, strict=True):
        case.series = part.response.series
    return pool(ensemble, cases)
