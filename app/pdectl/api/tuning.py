"""`tune`: a series of warm-started solves that searches for one value."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdectl import config
from pdectl.api.tuned import costs, with_values
from pdectl.results.checkpoint import Checkpoints
from pdectl.results.result import Result
from pdectl.runtime.progress import Observer

type Solve = Callable[[config.Case, Result | Path | None], Result]

FACTOR, LEAST = 1.01, 1e-3
"""The largest factor is found within this ratio, and the least value within this share."""
WIDEST, FARTHEST = 3, 24
"""In decades of the factor: the widest stride in search of a bracket, and where it ends."""
LEVEL = 1e-4
"""The miss has levelled off if a stride changes it by less than this share."""


def tuned(
    case: config.Case,
    solve: Solve,
    observer: Observer,
    start: Result | Path | None,
    checkpoints: Checkpoints | None = None,
) -> Result:
    """Run a case's `tune`, and return the chosen trial's result, or else the failed one's.

    Args:
        solve: Solves one trial's case from a start.
        start: The start of the first trial.
        checkpoints: Keeps the finished trials, for --resume.
    """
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
        "miss": _miss(result),
        "steps": sum(level["steps"] for level in summary["levels"]),
        "seconds": summary["seconds"]["total"],
    }


def _miss(result: Result) -> float | None:
    """The RMS miss of the first term, over all cases that have one."""
    pairs = zip(result.parts, result.ensemble.shares, strict=True)
    own = [(x.summary["misfit"][0]["rms"], share) for x, share in pairs if x.summary["misfit"]]
    if not own:
        return None
    return math.sqrt(sum(share * rms**2 for rms, share in own) / sum(share for _, share in own))


def _largest_factor(search: _Search, wanted: float) -> tuple[float, Result]:
    """The largest factor on the costs that keeps the miss at most ``wanted``.

    The miss grows with the factor, roughly as a power. Growing strides bracket the factor, and
    Brent's method narrows the bracket on logarithmic axes.
    """
    from scipy.optimize import brentq

    excesses: dict[float, float] = {}
    best = last = _Trial(0.0, "", 0.0, None)

    def excess(power: float) -> float:
        """log(miss / wanted) at the factor 10^power. A failed solve gives 0, to end the search."""
        nonlocal best, last
        if power not in excesses:
            last = search.trial(10**power)
            if last.status != "converged":
                return 0.0
            best = last if last.miss <= wanted and last.value > best.value else best
            excesses[power] = math.log(last.miss / wanted or sys.float_info.min)
        return excesses[power]

    before, power, stride, first = 0.0, 0.0, 1, excess(0.0)
    while first and first * excess(power) > 0:
        if _has_levelled(search.trials) or abs(power) >= FARTHEST:
            return last.value, _out_of_reach(search.result(last), wanted, last.miss, last.value)
        before, power = power, power - math.copysign(stride, first)
        stride = min(stride + 1, WIDEST)
    if power in excesses and power != before:
        brentq(excess, before, power, xtol=math.log10(FACTOR))
    if last.status == "converged":
        return best.value, search.result(best)
    when = f"With the costs multiplied by {last.value:.4g}:"
    if excesses and not best.value:
        when = f"The least RMS miss so far is {search.trials[-2]['miss']:.6g}. {when}"
    return last.value, _failed(search.result(last), when)


def _has_levelled(trials: list[dict[str, Any]]) -> bool:
    """Whether the miss has stopped changing, and further strides would not change it.

    The miss is level at both ends of the factor's range. Only on the way out does the control's
    term in the objective fall too.
    """
    if len(trials) < 2:
        return False
    before, last = trials[-2:]
    level = abs(last["miss"] - before["miss"]) <= LEVEL * last["miss"]
    return bool(level and last["price"] <= min(before["price"] / 2, LEVEL * abs(last["objective"])))


def _out_of_reach(result: Result, wanted: float, miss: float, factor: float) -> Result:
    """The last trial's result, marked to say that no factor gives the wanted miss."""
    if miss <= wanted:
        result.summary["notes"].append(
            f"However high the costs, the RMS miss is only {miss:.4g}: `tune.miss` does not bind."
        )
        return result
    result.summary["status"], result.summary["prices"] = "infeasible", {}
    result.summary["message"] = (
        f"No factor on the costs brings the RMS miss down to {wanted:g}."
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
