"""The commands that work on one case: solve, simulate and check."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pdectl import api, config
from pdectl.api.entry import simulation_origin
from pdectl.cli import job
from pdectl.cli.text import complain, say, table
from pdectl.cli.watch import watching
from pdectl.results.checkpoint import Checkpoints
from pdectl.results.contents import Summary
from pdectl.results.figures import headline_figures, number, rounded, spanned, warning_lines
from pdectl.results.folder import reserved
from pdectl.results.origin import Origin
from pdectl.results.units import Units
from pdectl.runtime.errors import Stopped
from pdectl.runtime.plan import plan_rows


def solve(case: config.Case, output: Path | None, resume: bool, quiet: bool) -> int:
    """Solve a case, write its result, and return the exit status."""
    directory = output or case.output_directory
    with reserved(directory, Origin.of(case), job.world()):
        checkpoints = checkpoints_of(case, directory, resume)
        try:
            with watching(quiet) as observer:
                result = api.run(case, observer=observer, checkpoints=checkpoints, functions=False)
        except Stopped as stop:
            stop.add_note(_how_to_go_on(checkpoints))
            raise
        else:
            result.write(directory)
            checkpoints.discard()
        finally:
            tell_moved(checkpoints.moved, quiet)
    return _conclude(result.summary, directory, quiet)


def checkpoints_of(case: config.Case, directory: Path, resume: bool) -> Checkpoints:
    seconds, source = case.settings.output.checkpoint_seconds, Origin.of(case).source
    return Checkpoints(directory, case.fingerprint(), seconds, resume, job.world(), source)


def _how_to_go_on(checkpoints: Checkpoints) -> str:
    if not checkpoints.available:
        return "The solve had not begun, so there is no checkpoint."
    count = len(checkpoints.trials)
    kept = f", which keeps {count} finished trial{'s' * (count > 1)}" if count else ""
    return f"Add --resume to go on from {checkpoints.path}{kept}."


def simulate(case: config.Case, control: list[str], output: Path | None, quiet: bool) -> int:
    """Simulate a case with the values of --control, write the result, and return the status."""
    directory = output or beside(case.output_directory, "simulation")
    with reserved(directory, simulation_origin(case, control), job.world()):
        with watching(quiet) as observer:
            result = api.simulate(case, control, observer=observer, functions=False)
        result.write(directory)
    return _conclude(result.summary, directory, quiet)


def check(case: config.Case, path: Path, as_json: bool, quick: bool) -> None:
    """Print the description of a case, whose config the user gave as ``path``."""
    found = api.describe(case, quick=quick)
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
    say()
    table(_scale_rows(found["scales"], Units(found)))
    say()
    table([("plan", "", "because"), *plan_rows(found["plan"])])
    say()
    _show_costs(found["costs"], Units(found))
    for note in found["notes"]:
        say(f"note: {note}")


def _scale_rows(scales: dict[str, Any], units: Units) -> list[tuple[str, str]]:
    def span(name: str, kind: str) -> str:
        return units.after(spanned(*scales[name], digits=3), kind)

    extent = units.after(" × ".join(map(rounded, scales["extent"])), "length")
    rows = [("extent", extent), ("cell edges", span("edges", "length"))]
    if "steps" in scales:
        rows.append(("time steps", span("steps", "time")))
    if "state" in scales:
        how = " (linearised at the first guess)" * scales["linearized"]
        rows.append(("state without control", span("state", "state") + how))
    if "miss" in scales:
        rows.append(
            ("miss without control", units.after(rounded(scales["miss"]), "state") + " RMS")
        )
    if scales.get("response"):
        control = units.after(rounded(1 / scales["response"]), "control")
        rows.append(
            ("control", f"{control} everywhere moves the state by {units.after('1', 'state')}")
        )
    return rows


def _show_costs(costs: dict[str, Any], units: Units) -> None:
    if costs["range"] is None:
        say(f"No range of costs is estimated: {costs['reason']}.")
        return
    say(f"The miss is traded against the effort for costs from {spanned(*costs['range'])}.")
    size = " and ".join(f"{costs[name]:,} {name}" for name in ("nodes", "steps") if name in costs)
    say(f"Estimated on {size}, without the bounds:\n")
    heading = ("cost", units.title("RMS miss", "state"), units.title("RMS effort", "control"))
    table([heading, *([rounded(value) for value in row.values()] for row in costs["table"])])


def beside(directory: Path, suffix: str) -> Path:
    """The folder next to ``directory`` whose name ends in ``-suffix``."""
    named = directory if directory.name not in ("", "..") else directory.resolve()
    return named.parent / f"{named.name}-{suffix}"


def tell_moved(backups: Iterable[Path], quiet: bool) -> None:
    """Say in which ``previous-N`` folders earlier files are kept."""
    for backup in () if quiet else backups:
        say(f"note: What {backup.parent} held before is kept in {backup}.")


def _conclude(summary: Summary, directory: Path, quiet: bool) -> int:
    status = summary["status"]
    if not quiet:
        say()
        table([("status", status), *headline_figures(summary), ("output", directory)])
        if "omitted" in summary:
            say(f"note: {summary['omitted']}")
    tell_moved((directory / name for name in summary["moved"]), quiet)
    if status != "converged":
        complain(f"{status}: {summary['message']}")
    complain(*warning_lines(summary))
    return job.EXIT_STATUS[status]
