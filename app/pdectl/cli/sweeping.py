"""The sweep command: a series of solves, each started from the last optimum."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from pdectl import config
from pdectl.cli import job
from pdectl.cli.solving import beside, working_in
from pdectl.cli.text import complain, say, table
from pdectl.cli.watch import watching
from pdectl.errors import InputError
from pdectl.progress import Observer

if TYPE_CHECKING:
    from pdectl.results.result import Result


def sweep(path: Path, overrides: list[str], series: str, output: Path | None, quiet: bool) -> int:
    """Returns the exit status of the first point that failed, or 0."""
    key, values = parse_series(series)
    cases = [_load(path, [*overrides, f"{key}={value}"]) for value in values]
    valid = [case for case in cases if not isinstance(case, InputError)]
    if not valid:
        raise InputError(str(cases[0]))
    directory = output or beside(valid[0].output_directory, "sweep")

    with working_in(directory):
        from pdectl.results.sweep import Sweep

        record = Sweep(directory, key)
        job.once(record.check)
        start = None
        for index, (value, case) in enumerate(zip(values, cases, strict=True), 1):
            if not quiet:
                say(f"{key} = {value}")
            folder = f"{index:02}-{re.sub(r'[^A-Za-z0-9.+-]+', '_', value)[:40].strip('_.')}"
            try:
                result = _solve(case, directory / folder, start, quiet)
            except InputError as error:
                summary, folder = {"status": "invalid", "message": str(error)}, ""
            else:
                summary = result.summary
            if summary["status"] == "converged":
                start = result
            else:
                complain(f"{key} = {value}: {summary['status']}: {summary['message']}")
            record.add(value, summary, folder)
            job.once(record.write_table)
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


def _solve(
    case: config.Case | InputError, directory: Path, start: Result | None, quiet: bool
) -> Result:
    if isinstance(case, InputError):
        raise case
    with working_in(directory), watching(quiet) as observer:
        result = _warm_or_cold(case, start, observer)
        result.write(directory)
    return result


def _warm_or_cold(case: config.Case, start: Result | None, observer: Observer) -> Result:
    from pdectl import api

    if start is not None:
        # The start may be what is refused. A fault in the case itself comes up again below.
        with suppress(InputError):
            result = api.run(case, observer=observer, start=start)
            if result.summary["status"] != "not-converged":
                return result
            observer.note("The last optimum was a poor start. Trying again without it.")
    return api.run(case, observer=observer)
