"""`tune`: a series of solves, each from the nearest before it, that closes in on one value."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pdectl import config
from pdectl.config.faults import dotted
from pdectl.parallel import on_root
from pdectl.progress import Observer
from pdectl.results.contents import read_summary
from pdectl.results.result import Result

type Solve = Callable[[config.Case, Result | Path | None], Result]

FACTOR, LEAST = 1.01, 1e-3
"""How near the largest factor is found, and the least value."""
STRIDE, WIDEST, FARTHEST = 10.0, 1e3, 1e24
"""The first stride in the factor while the miss is on one side, the widest, and where it ends."""
LEVEL = 1e-4
"""The miss has levelled off if such a stride changes it by less than this share."""


def tuned(
    case: config.Case, solve: Solve, observer: Observer, start: Result | Path | None
) -> Result:
    """The result of the trial that was chosen, or of the one that shows why none was."""
    tune = case.settings.tune
    assert tune is not None
    search = _Search(solve, observer, start, tune.least or "factor")
    if tune.miss is not None:
        factor, result = _largest_factor(case, search, tune.miss)
        chosen = _prices(_priced(case, factor).settings)
    else:
        assert tune.least is not None and tune.between is not None
        value, result = _least(case, search, tune.least, *tune.between)
        chosen = {tune.least: value}
    summary, trials = result.summary, search.trials
    summary["tuned"] = chosen if summary["status"] == "converged" else {}
    summary["trials"] = {"key": search.key, "wanted": tune.miss, "rows": trials}
    summary["seconds"]["total"] = sum(trial["seconds"] for trial in trials)
    result.config_text = case.dump
    return result


def as_tuned(case: config.Case, stored: Path, observer: Observer) -> config.Case:
    """With the value of `tune.least` for which the control in this folder or file was found."""
    if case.settings.tune is None or (key := case.settings.tune.least) is None:
        return case
    folder = stored if stored.is_dir() else stored.parent
    summary = on_root(MPI.COMM_WORLD, lambda: read_summary(folder)) or {}
    if (value := (summary.get("tuned") or {}).get(key)) is None:
        return case
    observer.note(f"{key} is {value:.6g}, as it was tuned in {folder}.")
    return case.with_key(key, value)


class _Search:
    def __init__(
        self, solve: Solve, observer: Observer, start: Result | Path | None, key: str
    ) -> None:
        self._solve, self._observer, self._start, self.key = solve, observer, start, key
        self.trials: list[dict[str, Any]] = []

    def trial(self, case: config.Case, value: float) -> Result:
        result = self._solve(case, self._start)
        summary = result.summary
        miss = summary["misfit"][0]["rms"] if summary["misfit"] else None
        row = {"value": value, "status": summary["status"], "objective": summary["objective"]}
        row["price"] = summary["terms"]["control"]
        steps = sum(level["steps"] for level in summary["levels"])
        self.trials.append(
            row | {"miss": miss, "steps": steps, "seconds": summary["seconds"]["total"]}
        )
        outcome = summary["status"] + (
            f", with an RMS miss of {miss:.4g}" if miss is not None else ""
        )
        self._observer.note(f"Trial {len(self.trials)}, {self.key} = {value:.6g}: {outcome}.")
        if summary["status"] == "converged":
            self._start = result
        return result


def _largest_factor(case: config.Case, search: _Search, wanted: float) -> tuple[float, Result]:
    """The miss grows with the factor. Between two trials it is taken as a power of it."""
    ends: dict[bool, tuple[float, float]] = {}
    """The nearest trial that meets the miss, and that which does not: factor and miss."""
    factor, stride, best, met, repeats = 1.0, STRIDE, None, False, 0
    while True:
        result = search.trial(_priced(case, factor), factor)
        if result.summary["status"] != "converged":
            least = (
                f"The least RMS miss so far is {ends[False][1]:.6g}. "
                if ends.keys() == {False}
                else ""
            )
            return factor, _failed(result, f"{least}With the prices multiplied by {factor:.4g}:")
        miss = result.summary["misfit"][0]["rms"]
        meets = miss <= wanted
        ends[meets], best = (factor, miss), result if meets else best
        if len(ends) == 2:
            (low, _), (high, _) = ends[True], ends[False]
            if high <= FACTOR * low:
                assert best is not None
                return low, best
            repeats = (repeats + 1) * (meets == met)
            factor = (
                math.sqrt(low * high) if repeats > 1 else _between(ends[True], ends[False], wanted)
            )
        elif _has_levelled(search.trials) or not 1 / FARTHEST < factor < FARTHEST:
            return factor, _out_of_reach(result, wanted, miss, factor)
        else:
            factor, stride = factor * stride ** (1 if meets else -1), min(stride * STRIDE, WIDEST)
        met = meets


def _between(low: tuple[float, float], high: tuple[float, float], wanted: float) -> float:
    """Far enough from both that a good estimate ends the search."""
    share = math.log(wanted / low[1]) / math.log(high[1] / low[1]) if low[1] else 0.5
    estimate: float = low[0] * (high[0] / low[0]) ** share
    margin = min(FACTOR**0.99, math.sqrt(high[0] / low[0]))
    return min(max(estimate, low[0] * margin), high[0] / margin)


def _has_levelled(trials: list[dict[str, Any]]) -> bool:
    """The miss is level at both ends of the range. On the way out the price falls, too."""
    if len(trials) < 2:
        return False
    before, last = trials[-2:]
    level = abs(last["miss"] - before["miss"]) <= LEVEL * last["miss"]
    return bool(level and last["price"] <= min(before["price"] / 2, LEVEL * abs(last["objective"])))


def _out_of_reach(result: Result, wanted: float, miss: float, factor: float) -> Result:
    if miss <= wanted:
        result.summary["notes"].append(
            f"However high the prices, the RMS miss is only {miss:.4g}: `tune.miss` does not bind."
        )
        return result
    result.summary["status"], result.summary["prices"] = "infeasible", {}
    result.summary["message"] = (
        f"No factor on the prices brings the RMS miss down to {wanted:g}."
        f" The least is {miss:.6g}, with the factor {factor:.3g}."
    )
    return result


def _least(
    case: config.Case, search: _Search, key: str, low: float, high: float
) -> tuple[float, Result]:
    """By bisection. It takes the problem to be feasible for all values above that."""

    def trial(value: float) -> Result:
        return search.trial(case.with_key(key, value), value)

    case.with_key(key, low)
    if (best := trial(high)).summary["status"] != "converged":
        return high, _failed(best, f"Even with {key} = {high:g}:")
    if (lowest := trial(low)).summary["status"] == "converged":
        lowest.summary["notes"].append(
            f"{key} may be less than {low:g}, where `tune.between` starts."
        )
        return low, lowest
    floor, proven = 1e-6 * (high - low), low
    while high - low > LEAST * max(abs(high), floor):
        middle = math.sqrt(low * high) if low > 0 else (low + high) / 2
        status = (result := trial(middle)).summary["status"]
        if status == "converged":
            high, best = middle, result
        else:
            low, proven = middle, middle if status == "infeasible" else proven
    if high - proven > 2 * LEAST * max(abs(high), floor):
        best.summary["warnings"].append(
            {
                "code": "tune",
                "message": f"The trials with {key} between {proven:g} and {high:g} did not"
                " converge, so the least feasible value may lie there. Raise `solver.max_steps`.",
            }
        )
    return high, best


def _failed(result: Result, when: str) -> Result:
    result.summary["message"] = f"{when} {result.summary['message']}"
    return result


def _priced(case: config.Case, factor: float) -> config.Case:
    def scaled(control: config.Control) -> config.Control:
        rate = control.rate and control.rate.model_copy(update={"cost": factor * control.rate.cost})
        prices = {"cost": factor * control.cost, "smoothness": factor * control.smoothness}
        return control.model_copy(update=prices | {"rate": rate})

    given = case.settings.control
    control = tuple(map(scaled, given)) if isinstance(given, tuple) else scaled(given)
    return replace(case, settings=case.settings.model_copy(update={"control": control}))


def _prices(settings: config.Settings) -> dict[str, float]:
    found: dict[str, float] = {}
    for key, control in settings.controls.items():
        rate = control.rate.cost if control.rate else 0.0
        prices = {"cost": control.cost, "smoothness": control.smoothness, "rate.cost": rate}
        found |= {f"{dotted(key)}.{name}": price for name, price in prices.items() if price}
    return found
