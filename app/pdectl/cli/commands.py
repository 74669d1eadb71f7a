"""The commands and their arguments. Each imports its work only when it runs."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdectl.cli import job
from pdectl.cli.text import say

if TYPE_CHECKING:
    from pdectl.config import Case

app = typer.Typer(
    help="Optimal control of PDEs with pointwise bounds on the control and the state.",
    epilog="Start with: pdectl init\n\n"
    "Exit status: 0 converged, 1 a fault in pdectl, 2 bad input or environment, "
    "3 not converged, 4 infeasible, 130, 138 or 143 stopped by a signal.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The problem, as a YAML file.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key; the value is YAML."),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only errors and warnings.")]


def _case(path: Path, overrides: list[str] | None) -> "Case":
    """Read the config, and only then load the solver, so that a mistake is told at once."""
    from pdectl import config

    case = config.load(path, overrides or [])
    job.load_solver()
    return case


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"pdectl {version('pdectl')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command(epilog="Example: mpirun -n 8 pdectl solve case.yaml --set control.cost=1e-4")
def solve(
    config: Config,
    output: Output = None,
    overrides: Overrides = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the folder's checkpoint, if it has one.")
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Find the optimal control."""
    case = _case(config, overrides)
    from pdectl.cli import solving

    raise typer.Exit(solving.solve(case, output, resume, quiet))


@app.command(epilog="Example: pdectl check case.yaml --json")
def check(
    config: Config,
    overrides: Overrides = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    quick: Annotated[bool, typer.Option("--quick", help="Do not estimate the costs.")] = False,
) -> None:
    """Validate a config, and describe its mesh, its scales and the costs worth trying."""
    case = _case(config, overrides)
    from pdectl.cli import solving

    solving.check(case, config, as_json, quick)


@app.command(epilog="Example: pdectl simulate case.yaml --control '10*sin(pi*x)'")
def simulate(
    config: Config,
    control: Annotated[
        list[str],
        typer.Option(
            metavar="[NAME=]VALUE",
            help="An expression, a result's folder or a CSV file. Once for each control.",
        ),
    ],
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
) -> None:
    """Solve the PDE once, for a given control."""
    case = _case(config, overrides)
    from pdectl.cli import solving

    raise typer.Exit(solving.simulate(case, control, output, quiet))


@app.command(epilog="Example: pdectl sweep case.yaml control.cost=1e-2,1e-3,1e-4")
def sweep(
    config: Config,
    series: Annotated[str, typer.Argument(metavar="KEY=V1,V2,...", help="A key and its values.")],
    output: Output = None,
    overrides: Overrides = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Keep the finished points, and go on with the rest.")
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Solve for each value of a key, and write a table and a plot."""
    job.load_solver()
    from pdectl.cli import sweeping

    raise typer.Exit(sweeping.sweep(config, overrides or [], series, output, quiet, resume))


@app.command(epilog="Example: pdectl reduce case.yaml --tolerance 1e-4")
def reduce(
    config: Config,
    tolerance: Annotated[
        float, typer.Option(help="The largest error of each output, relative to its range.")
    ] = 1e-3,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
) -> None:
    """Write a small state-space model of a linear equation, for control design."""
    case = _case(config, overrides)
    from pdectl.cli import reducing

    reducing.reduce(case, tolerance, output, quiet)


@app.command(epilog="Example: pdectl report results/case")
def report(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A result's folder.")],
) -> None:
    """Write DIR/report.html, one page with pictures."""
    job.world()
    from pdectl.results.report.page import write_report

    job.once(lambda: say(f"Wrote {write_report(directory)}"))


@app.command(epilog="Example: pdectl reproduce")
def reproduce(
    name: Annotated[str | None, typer.Argument(help="Leave it out for the list.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Only the smaller meshes.")] = False,
    output: Output = None,
) -> None:
    """Show a paper's table beside pdectl's figures."""
    job.world()
    from pdectl.papers.reproduce import main

    main(name, quick, output)


@app.command(epilog="Example: pdectl init hotplate my-project")
def init(
    example: Annotated[str | None, typer.Argument(help="Leave it out for the list.")] = None,
    directory: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path(),
) -> None:
    """Copy a commented example, with the files that it needs."""
    from pdectl.cli import examples

    job.once(lambda: examples.copy(example, directory) if example else examples.show())


@app.command(epilog="Example: pdectl schema > pdectl.schema.json")
def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from pdectl import config

    say(json.dumps(config.schema(), indent=2))


@app.command()
def doctor() -> None:
    """Check the libraries, MPI launcher, compiler and graphics."""
    from pdectl.cli.doctor import examine

    job.once(examine)
