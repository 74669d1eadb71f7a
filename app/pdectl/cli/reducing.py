"""The reduce command."""

from __future__ import annotations

from pathlib import Path

from pdectl import api, config
from pdectl.api.reducing import FILES
from pdectl.cli import job
from pdectl.cli.solving import beside, tell_moved
from pdectl.cli.text import say, table
from pdectl.runtime.parallel import on_root


def reduce(case: config.Case, tolerance: float, output: Path | None, quiet: bool) -> None:
    """Write a case's reduced model, and describe it."""
    directory, model = output or beside(case.output_directory, "model"), api.reduce(case, tolerance)
    shelf = on_root(job.world(), lambda: model.write(directory))
    if quiet:
        return
    table([("states", len(model.matrices.A)), ("inputs", ", ".join(model.inputs))])
    say()
    errors = (f"{error:.1e}" for error in model.errors)
    table([("output", "error over its range"), *zip(model.outputs, errors, strict=True)])
    say()
    if names := ", ".join(model.left_out):
        say(f"note: These are not linear with constant factors, so they are no outputs: {names}")
    if len(model.loads) > 1:
        say("note: Some loads change with time. `loads` has their values at the `times`.")
    tell_moved([shelf] if shelf else [], quiet)
    say(f"Wrote {' and '.join(str(directory / name) for name in FILES)}")
