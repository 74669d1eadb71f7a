"""Solve the stages of a config's `continuation`, each from the one before."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pdectl import config
from pdectl.config.continuation import as_overrides, stages
from pdectl.results.checkpoint import Checkpoints
from pdectl.results.result import Result
from pdectl.runtime.progress import Observer

type Start = Result | Path | None
type Solve = Callable[[config.Case, Start], Result]

ROUGHLY = 1e-2
"""The tolerance of all stages but the last."""


def continued(
    case: config.Case,
    roughly: Solve,
    exactly: Solve,
    observer: Observer,
    start: Start,
    checkpoints: Checkpoints | None,
) -> Result:
    """The last stage's result. The others give only a guess, so they need not even converge."""
    if not (values := stages(case.settings.continuation)):
        return exactly(case, start)
    rows: list[dict[str, Any]] = checkpoints.stages if checkpoints else []
    for number, stage in list(enumerate(case.stages()))[len(rows) :]:
        own = ", ".join(as_overrides(values[number]))
        observer.note(f"Stage {number + 1} of {len(values)}: {own}")
        last = number + 1 == len(values)
        start = result = exactly(stage, start) if last else roughly(_loosened(stage), start)
        summary = result.summary
        row = {"values": values[number]} | {
            key: summary[key] for key in ("status", "objective", "nodes")
        }
        row["steps"] = sum(level["steps"] for level in summary["levels"])
        rows = [*rows, row | {key: summary["seconds"][key] for key in ("total", "solve")}]
        if checkpoints and not last:
            checkpoints.stages = rows
            checkpoints.move_on()
    summary["continuation"], result.config_text = rows, case.dump
    for key in ("total", "solve"):
        summary["seconds"][key] += sum(row[key] for row in rows[:-1])
    summary["seconds"]["setup"] += sum(row["total"] - row["solve"] for row in rows[:-1])
    return result


def _loosened(case: config.Case) -> config.Case:
    solver = case.settings.solver
    keys = {key: max(getattr(solver, key), ROUGHLY) for key in ("tolerance", "feasibility")}
    changes = keys | {"accuracy": "none"}
    return case.with_solver(solver.model_copy(update=changes), changes).with_verify("none")
