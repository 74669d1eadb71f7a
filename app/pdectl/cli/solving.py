"""The commands that work on one case: solve, simulate and check."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdectl import config
from pdectl.cli import job
from pdectl.cli.text import complain, say, table
from pdectl.cli.watch import watching
from pdectl.errors import Stopped
from pdectl.results.contents import Summary
from pdectl.results.figures import headline_figures, number, warning_lines

if TYPE_CHECKING:
    from pdectl.parallel import Comm


def solve(path: Path, overrides: list[str], output: Path | None, resume: bool, quiet: bool) -> int:
    case = config.load(path, overrides)
    directory = output or case.output_directory
    with working_in(directory) as comm:
        from pdectl import api
        from pdectl.results.checkpoint import Checkpoints

        seconds = case.settings.output.checkpoint_seconds
        checkpoints = Checkpoints(directory, case.fingerprint(), seconds, resume, comm)
        try:
            with watching(quiet) as observer:
                result = api.run(case, observer=observer, checkpoints=checkpoints)
        except Stopped as stop:
            stop.add_note(
                f"Add --resume to go on from {checkpoints.path}."
                if checkpoints.available
                else "The solve had not begun, so there is no checkpoint."
            )
            raise
        result.write(directory)
        checkpoints.discard()
    return _conclude(result.summary, directory, quiet)


def simulate(
    path: Path, overrides: list[str], control: str, output: Path | None, quiet: bool
) -> int:
    case = config.load(path, overrides)
    directory = output or beside(case.output_directory, "simulation")
    with working_in(directory):
        from pdectl import api

        with watching(quiet) as observer:
            result = api.simulate(case, control, observer=observer)
        result.write(directory)
    return _conclude(result.summary, directory, quiet)


def check(path: Path, overrides: list[str], as_json: bool) -> None:
    case = config.load(path, overrides)
    _load_stack()
    from pdectl import api

    found: dict[str, Any] = api.describe(case)
    if as_json:
        say(json.dumps(found, indent=2))
    else:
        _show_description(path, found)
    complain(*warning_lines(found))


def _show_description(path: Path, found: dict[str, Any]) -> None:
    say(f"{path} is valid.\n")
    table(
        [
            ("mesh", f"{found['dim']}D, {found['cells']:,} cells ({found['cell_type']})"),
            ("measure", number(found["measure"])),
            ("nodes", f"{found['nodes']:,}"),
            ("nodes by level", "  ".join(f"{nodes:,}" for nodes in found["levels"])),
            ("control unknowns", f"{found['controls']:,}"),
        ]
    )
    say()
    regions = [(row["name"], row["dim"], number(row["measure"])) for row in found["regions"]]
    table([("region", "dim", "measure"), *regions])
    for note in found["notes"]:
        say(f"note: {note}")


def beside(directory: Path, suffix: str) -> Path:
    """A default folder that does not replace the case's own result."""
    named = directory if directory.name not in ("", "..") else directory.resolve()
    return named.parent / f"{named.name}-{suffix}"


@contextmanager
def working_in(directory: Path) -> Iterator[Comm]:
    """Load the solver's libraries, and hold the output folder."""
    comm = _load_stack()
    from pdectl.results.folder import reserved

    with reserved(directory, comm):
        yield comm


def _load_stack() -> Comm:
    comm = job.world()
    import pdectl.stack  # noqa: F401

    return comm


def _conclude(summary: Summary, directory: Path, quiet: bool) -> int:
    status = summary["status"]
    if not quiet:
        say()
        table([("status", status), *headline_figures(summary), ("output", directory)])
    if status != "converged":
        complain(f"{status}: {summary['message']}")
    complain(*warning_lines(summary))
    return job.EXIT_STATUS[status]
