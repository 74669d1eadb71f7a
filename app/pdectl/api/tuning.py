"""`tune`: a series of solves, each from the nearest before it, that closes in on one value."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdectl import config
from pdectl.api.tuned import costs, with_values
from pdectl.results.result import Result
from pdectl.runtime.progress import Observer

if TYPE_CHECKING:
    from pdectl.results.checkpoint import Checkpoints

type Solve = Callable[[config.Case, Result | Path | None], Result]

FACTOR, LEAST = 1.01, 1e-3
"""How near the largest factor is found, and the least value."""
STRIDE, WIDEST, FARTHEST = 10.0, 1e3, 1e24
"""The first stride in the factor while the miss is on one side, the widest, and where it ends."""
LEVEL = 1e-4
"""The miss has levelled off if such a stride changes it by less than this share."""


def tuned(
    case: config.Case,
    solve: Solve,
    observer: Observer,
    start: Result | Path | None,
    checkpoints: Checkpoints | None = None,
) -> Result:
    """The result of the trial that was chosen, or of the one that shows why none was."""
    tune = case.settings.tune
    assert tune is not None
    search = _Search(case, solve, observer, start, checkpoints)
    if tune.miss is not None:
        value, result = _largest_factor(search, tune.miss)
    else:
        assert tune.least is not None and tune.between is not None
        case.with_key(tune.least, tune.between[0])  # A bad end is refused before any solve.
        value, result = _least(search, *tune.between)
    summary, trials = result.summary, search.trials
    summary["tuned"] = search.values(value) if summary["status"] == "converged" else {}
    summary["trials"] = {"key": search.key, "wanted": tune.miss, "rows": trials}
    summary["seconds"]["total"] = sum(trial["seconds"] for trial in trials)
    summary["resumed"] = search.resumed
    result.config_text = case.dump
    return result


@dataclass(frozen=True)
class _Trial:
    """What the search needs of a solve. One that an earlier run made has no result."""

    value: float
    status: str
    miss: float
    result: Result | None


class _Search:
    """Makes the trials, and keeps their figures in the checkpoint.

    The figures alone decide the next value. So a resumed search takes the same way again,
    and solves nothing until it comes to a value that is new.
    """

    def __init__(
        self,
        case: config.Case,
        solve: Solve,
        observer: Observer,
        start: Result | Path | None,
        checkpoints: Checkpoints | None,
    ) -> None:
        self._case, self._solve, self._observer = case, solve, observer
        self._start, self._checkpoints = start, checkpoints
        self._least = case.settings.tune.least if case.settings.tune else None
        self._kept = {row["value"]: row for row in checkpoints.trials} if checkpoints else {}
        self.key = self._least or "factor"
        self.resumed = checkpoints is not None and checkpoints.available
        self.trials: list[dict[str, Any]] = []

    def values(self, value: float) -> dict[str, float]:
        """The config's keys in the trial with this value."""
        if self._least:
            return {self._least: value}
        return {key: value * cost for key, cost in costs(self._case).items()}

    def trial(self, value: float) -> _Trial:
        result = None if value in self._kept else self._solved(value)
        self.trials.append(row := _row(value, result) if result else self._kept[value])
        miss = "" if row["miss"] is None else f", with an RMS miss of {row['miss']:.4g}"
        title = f"Trial {len(self.trials)}{'' if result else ' (kept)'}"
        self._observer.note(f"{title}, {self.key} = {value:.6g}: {row['status']}{miss}.")
        return _Trial(value, row["status"], row["miss"], result)

    def result(self, trial: _Trial) -> Result:
        """The trial's fields. Those of an earlier run's trial are computed again."""
        return trial.result or self._solved(trial.value)

    def _solved(self, value: float) -> Result:
        if checkpoints := self._checkpoints:
            if len(self.trials) > len(checkpoints.trials):
                checkpoints.keep_trials(self.trials)
            checkpoints.begin()
        result = self._solve(with_values(self._case, self.values(value)), self._start)
        if result.summary["status"] == "converged":
            self._start = result
        return result


def _row(value: float, result: Result) -> dict[str, Any]:
    summary = result.summary
    return {
        "value": value,
        "status": summary["status"],
        "objective": summary["objective"],
        "price": summary["terms"]["control"],
        "miss": summary["misfit"][0]["rms"] if summary["misfit"] else None,
        "steps": sum(level["steps"] for level in summary["levels"]),
        "seconds": summary["seconds"]["total"],
    }


def _largest_factor(search: _Search, wanted: float) -> tuple[float, Result]:
    """The miss grows with the factor. Between two trials it is taken as a power of it."""
    ends: dict[bool, tuple[float, float]] = {}
    """The nearest trial that meets the miss, and that which does not: factor and miss."""
    factor, stride, best, met, repeats = 1.0, STRIDE, None, False, 0
    while True:
        trial = search.trial(factor)
        if trial.status != "converged":
            least = (
                f"The least RMS miss so far is {ends[False][1]:.6g}. "
                if ends.keys() == {False}
                else ""
            )
            when = f"{least}With the prices multiplied by {factor:.4g}:"
            return factor, _failed(search.result(trial), when)
        meets = trial.miss <= wanted
        ends[meets], best = (factor, trial.miss), trial if meets else best
        if len(ends) == 2:
            (low, _), (high, _) = ends[True], ends[False]
            if high <= FACTOR * low:
                assert best is not None
                return low, search.result(best)
            repeats = (repeats + 1) * (meets == met)
            factor = (
                math.sqrt(low * high) if repeats > 1 else _between(ends[True], ends[False], wanted)
            )
        elif _has_levelled(search.trials) or not 1 / FARTHEST < factor < FARTHEST:
            return factor, _out_of_reach(search.result(trial), wanted, trial.miss, factor)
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


def _least(search: _Search, low: float, high: float) -> tuple[float, Result]:
    """The least feasible value, by bisection. All values above it are taken to be feasible."""
    key = search.key
    if (best := search.trial(high)).status != "converged":
        return high, _failed(search.result(best), f"Even with {key} = {high:g}:")
    if (lowest := search.trial(low)).status == "converged":
        result = search.result(lowest)
        result.summary["notes"].append(
            f"{key} may be less than {low:g}, where `tune.between` starts."
        )
        return low, result
    floor, proven = 1e-6 * (high - low), low
    while high - low > LEAST * max(abs(high), floor):
        middle = math.sqrt(low * high) if low > 0 else (low + high) / 2
        if (trial := search.trial(middle)).status == "converged":
            high, best = middle, trial
        else:
            low, proven = middle, middle if trial.status == "infeasible" else proven
    result = search.result(best)
    if high - proven > 2 * LEAST * max(abs(high), floor):
        result.summary["warnings"].append(
            {
                "code": "tune",
                "message": f"The trials with {key} between {proven:g} and {high:g} did not"
                " converge, so the least feasible value may lie there. Raise `solver.max_steps`.",
            }
        )
    return high, result


def _failed(result: Result, when: str) -> Result:
    result.summary["message"] = f"{when} {result.summary['message']}"
    return result
