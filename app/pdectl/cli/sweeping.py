"""The sweep command: a series of solves, each started from the last optimum."""

from __future__ import annotations

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pdectl import api, config
from pdectl.api.tuned import tuned_keys
from pdectl.cli import job
from pdectl.cli.solving import beside, checkpoints_of, tell_moved
from pdectl.cli.text import complain, say, table
from pdectl.cli.watch import watching
from pdectl.config.faults import dotted
from pdectl.results.checkpoint import Checkpoints
from pdectl.results.contents import Summary, read_summary
from pdectl.results.folder import require_room, reserved
from pdectl.results.lock import locked
from pdectl.results.origin import Origin
from pdectl.results.result import Result
from pdectl.results.sweep import Sweep
from pdectl.runtime.errors import InputError, Stopped
from pdectl.runtime.progress import Observer


@dataclass(frozen=True)
class _Point:
    value: str
    case: config.Case | InputError
    folder: Path


def sweep(
    path: Path, overrides: list[str], series: str, output: Path | None, quiet: bool, resume: bool
) -> int:
    """Solve for each value in ``series``, and return the first failed point's exit status, or 0."""
    key, values = parse_series(series)
    cases = [_load(path, [*overrides, f"{key}={value}"]) for value in values]
    valid = [case for case in cases if not isinstance(case, InputError)]
    if not valid:
        raise InputError(str(cases[0]))
    directory = output or beside(valid[0].output_directory, "sweep")
    points = [
        _Point(value, case, directory / f"{index:02}-{_as_name(value)}")
        for index, (value, case) in enumerate(zip(values, cases, strict=True), 1)
    ]

    _refuse_tuned_key(valid[0], key)
    # One point's output may be another's input.
    inputs = tuple({file for case in valid for file in Origin.of(case).inputs})
    origin = replace(_origin(valid[0], key), inputs=inputs)
    with locked(directory, job.world()):
        record = Sweep(directory, key, origin)
        job.once(record.check)
        # Check every folder before the first point replaces anything.
        for point in points:
            if not isinstance(point.case, InputError):
                job.once(partial(require_room, point.folder, origin))
                if resume:
                    checkpoints_of(point.case, point.folder, resume)
        try:
            _solve_points(points, record, resume, quiet)
        except Stopped as stop:
            stop.add_note(f"Add --resume to go on with {key} = {values[len(record.rows)]}.")
            raise
        finally:
            tell_moved(record.moved, quiet)
        job.once(record.write_plot)

    if not quiet:
        say()
        table(record.overview())
        say(f"\nWrote {record.table} and {record.plot}")
    complain(*record.warnings())
    return next(filter(None, (job.EXIT_STATUS[row["status"]] for row in record.rows)), 0)


def parse_series(series: str) -> tuple[str, list[str]]:
    """Split ``KEY=V1,V2`` at the commas that stand outside brackets and quotes."""
    key, _, listed = series.partition("=")
    values, depth = [""], 0
    for piece in re.findall(r"""("[^"]*"|'[^']*'|.)""", listed, re.DOTALL):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == "," and depth == 0:
            values.append("")
        else:
            values[-1] += piece
    values = [value.strip() for value in values]
    if not key.strip() or not all(values):
        raise InputError(
            f"'{series}' is not a key with its values, such as control.cost=1e-2,1e-3,1e-4."
        )
    return key.strip(), values


def _load(path: Path, overrides: list[str]) -> config.Case | InputError:
    try:
        return config.load(path, overrides)
    except InputError as error:
        return error


def _refuse_tuned_key(case: config.Case, key: str) -> None:
    """Refuse a sweep over the one key that `tune` chooses."""
    # `control.NAME.cost` and `control.0.cost` are one key.
    swept = [
        dotted(at) for at, text in case.origins.overrides.items() if text.startswith(f"{key}=")
    ]
    if (tuned := tuned_keys(case)) and tuned in ([key], swept):
        message = f"it chooses {key} itself, so all points would be alike. Add --set tune=null."
        raise case.locate(InputError(message, ("tune",)))


def _origin(case: config.Case, key: str) -> Origin:
    return Origin.of(case, f"sweep {key}")


def _as_name(value: str) -> str:
    return re.sub(r"[^A-Za-z0-9.+-]+", "_", value)[:40].strip("_.")


def _solve_points(points: list[_Point], record: Sweep, resume: bool, quiet: bool) -> None:
    start = None
    for point in points:
        title, folder = f"{record.key} = {point.value}", point.folder.name
        if not quiet:
            say(title)
        try:
            summary, result = _solve_point(point, record.key, start, resume, quiet)
        except InputError as error:
            summary, folder = {"status": "invalid", "message": str(error)}, ""
        if summary["status"] == "converged":
            start = result
        else:
            complain(f"{title}: {summary['status']}: {summary['message']}")
        record.add(point.value, summary, folder)
        job.once(record.write_table)


def _solve_point(
    point: _Point, key: str, start: Result | Path | None, resume: bool, quiet: bool
) -> tuple[Summary, Result | Path]:
    """Solve a point, unless --resume keeps it. Returns its summary, and the next one's start."""
    case, folder = point.case, point.folder
    if isinstance(case, InputError):
        raise case
    # Unlike a checkpoint, a finished result depends on the solver's settings and the probes too.
    settings = case.settings
    asked = case.fingerprint(), settings.solver, settings.output.probes, settings.units
    fingerprint = hashlib.sha256(repr(asked).encode()).hexdigest()
    comm, origin = job.world(), _origin(case, key)
    with reserved(folder, origin, comm), watching(quiet) as observer:
        checkpoints = checkpoints_of(case, folder, resume)
        summary = comm.bcast(read_summary(folder) if resume and comm.rank == 0 else None) or {}
        result: Result | Path = folder
        if summary.get("fingerprint") == fingerprint:
            observer.note(f"Kept from {folder}.")
        else:
            result = _warm_or_cold(case, start, observer, checkpoints)
            result.origin, summary = origin, result.summary
            summary["fingerprint"] = fingerprint
            result.write(folder)
            tell_moved((folder / name for name in summary["moved"]), quiet)
        checkpoints.discard()
    tell_moved(checkpoints.moved, quiet)
    return summary, result


def _warm_or_cold(
    case: config.Case, start: Result | Path | None, observer: Observer, checkpoints: Checkpoints
) -> Result:
    """Solve from ``start``, and once more without it if that does not converge."""
    if start is not None:
        # The start may be what is refused. A fault in the case itself comes up again below.
        with suppress(InputError):
            result = api.run(
                case, observer=observer, checkpoints=checkpoints, start=start, functions=False
            )
            if result.summary["status"] != "not-converged":
                return result
            observer.note("The last optimum was a poor start. Trying again without it.")
        checkpoints = checkpoints_of(case, checkpoints.path.parent, resume=False)
    return api.run(case, observer=observer, checkpoints=checkpoints, functions=False)
