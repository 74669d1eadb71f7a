"""The entry points of the Python interface: ``solve``, ``run`` and ``simulate``."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pdectl import config
from pdectl.api.continuation import continued
from pdectl.api.tuned import as_tuned
from pdectl.api.tuning import tuned
from pdectl.driver import garbage
from pdectl.driver.adapted import take_from_result
from pdectl.driver.driver import Driver
from pdectl.driver.error_bars import add_error_bars
from pdectl.driver.family import of_config, of_forms
from pdectl.driver.given import given_controls
from pdectl.driver.thresholded import add_thresholded
from pdectl.driver.watching import Log, watcher
from pdectl.problem import Builder, Problem
from pdectl.problem.cases import Cases, Samples
from pdectl.results.checkpoint import Checkpoints
from pdectl.results.contents import XDMF
from pdectl.results.figures import warning_lines
from pdectl.results.origin import Origin
from pdectl.results.result import Result
from pdectl.runtime import doubts
from pdectl.runtime.errors import Infeasible, InputError, NotConverged
from pdectl.runtime.parallel import Comm
from pdectl.runtime.progress import Observer


def solve(
    problem: str | PathLike[str] | Mapping[str, Any] | Problem | Builder | Cases | Samples,
    *,
    mesh: Any = None,
    refine: int = 0,
    adapt: Mapping[str, Any] | None = None,
    verify: Mapping[str, Any] | str | None = None,
    verbose: bool | None = None,
    comm: Comm | None = None,
    **solver: Any,
) -> Result:
    """Find the optimal control. Collective.

    Args:
        problem: A config (a path or a dict), a Problem, or a builder that makes one from a mesh.
            Or Cases or Samples of Problems or of builders.
        mesh: A builder's coarsest DOLFINx mesh.
        refine: How many times that mesh is refined uniformly.
        adapt: The keys of ``mesh.adapt``, to refine it further.
        verify: The keys of ``verify``, or "none". It takes the place of a config's.
        verbose: True prints every step, and False none. By default a long run reports on stderr.
        comm: The ranks that solve a config, by default all. A Problem uses those of its mesh.
        **solver: The config's ``solver`` keys. ``start`` may also be an earlier Result.

    Raises:
        InputError: If the problem or an option is invalid.
        NotConverged, Infeasible: If no optimum is found. Their ``result`` has the best iterate.
    """
    start = solver.pop("start") if isinstance(solver.get("start"), Result) else None
    settings, checking = config.solver_settings(**solver), config.verify_settings(verify)
    if isinstance(problem, Problem | Cases | Samples) or callable(problem):
        if isinstance(settings.start, config.Fields):
            raise InputError(
                "With a Problem, `start` is a Result or its folder."
                " Put a first guess into the `state` and `control` Functions."
            )
        garbage.collect()
        with doubts.collecting():
            family = of_forms(problem, mesh, refine, adapt)
            log = Log(watcher(family.first.comm, verbose))
            result = Driver(family, settings, log, verify=checking).optimize(start=start)
        add_error_bars(result, settings)
        result.make_functions()
        result.origin = Origin(start=settings.start)
    elif not isinstance(problem, str | PathLike | Mapping):
        raise InputError(
            f"solve takes a path, a dict, a Problem or a builder, not {type(problem).__name__}."
        )
    elif adapt is not None:
        raise InputError("`adapt` goes with a builder; a config has `mesh.adapt`.")
    elif mesh is not None or refine:
        raise InputError("`mesh` and `refine` go with a builder; a config has its own `mesh` key.")
    else:
        comm = comm or MPI.COMM_WORLD
        case = config.load(problem).with_solver(settings, solver)
        case = case if verify is None else case.with_verify(checking)
        result = run(case, observer=watcher(comm, verbose), start=start, comm=comm)
    if verbose and result.discretization.domain.comm.rank == 0:
        for line in warning_lines(result.summary):
            print(line)
    failure = {"infeasible": Infeasible, "not-converged": NotConverged}.get(
        result.summary["status"]
    )
    if failure is not None:
        raise failure(result.summary["message"], result)
    return result


def run(
    case: config.Case,
    *,
    observer: Observer | None = None,
    checkpoints: Checkpoints | None = None,
    start: Result | Path | None = None,
    comm: Comm = MPI.COMM_WORLD,
    functions: bool = True,
) -> Result:
    """Solve a loaded config. Unlike ``solve``, only record a failure in the summary. Collective.

    Args:
        observer: Is told of each level, step and note.
        checkpoints: Where to save the unfinished solve, and what to resume from.
        start: An earlier result or its folder, in place of `solver.start`.
        functions: Whether the result has its fields as DOLFINx Functions too.
    """
    observer = observer or Observer()
    solve = partial(_run, observer=observer, comm=comm, checkpoints=checkpoints)

    def exactly(stage: config.Case, start: Result | Path | None) -> Result:
        if stage.settings.tune is None:
            return solve(stage, start)
        with located(stage):
            return tuned(stage, solve, observer, start, checkpoints)

    result = continued(case, partial(solve, rough=True), exactly, observer, start, checkpoints)
    add_error_bars(result, case.settings.solver)
    result.origin = Origin.of(case)
    if functions:
        result.make_functions()
    return result


def _run(
    case: config.Case,
    start: Result | Path | None,
    observer: Observer,
    comm: Comm,
    checkpoints: Checkpoints | None = None,
    *,
    rough: bool = False,
) -> Result:
    """A ``rough`` result is only a guess, on the first mesh that is fine enough for one."""
    garbage.collect()
    with located(case):
        log = Log(observer)
        family = of_config(case, comm, log.note, rough=rough)
        driver = Driver(family, case.settings.solver, log, checkpoints, case.settings.verify)
        result = driver.optimize(start=start)
        if not rough:
            add_thresholded(result, family)
        return result


def simulate(
    case: config.Case,
    control: str | Sequence[str],
    observer: Observer | None = None,
    *,
    functions: bool = True,
) -> Result:
    """Solve the PDE once, for a given control. Collective.

    Args:
        control: An expression, a result's folder or a CSV file. Several controls take one folder,
            or a list with NAME=VALUE for each.
        observer: Is told of each step and note.
        functions: Whether the result has its fields as DOLFINx Functions too.
    """
    with located(case):
        log = Log(observer or Observer())
        texts = [control] if isinstance(control, str) else control
        stored, origin = _stored(texts), simulation_origin(case, texts)
        case, chosen = as_tuned(case, stored, log)
        family = of_config(case, MPI.COMM_WORLD, log.note)
        if stored and family.first.name is None:
            take_from_result(family.first, stored[0])
        driver = Driver(family, case.settings.solver, log)
        result = driver.simulate(*(given_controls(each, texts) for each in family.members))
    result.origin, result.summary["as_tuned"] = origin, chosen
    if functions:
        result.make_functions()
    return result


def simulation_origin(case: config.Case, controls: Sequence[str]) -> Origin:
    """The origin of a simulation, whose inputs include its controls' files. Collective."""
    files = [path / XDMF if path.is_dir() else path for path in _stored(controls)]
    return Origin.of(case, "simulate", files)


def _stored(controls: Sequence[str]) -> list[Path]:
    """The folders and files among the values of --control. Collective."""
    paths = [text if os.path.exists(text) else text.partition("=")[2] for text in controls]
    found: list[Path] = MPI.COMM_WORLD.bcast([Path(p) for p in paths if os.path.exists(p)])
    return found


@contextmanager
def located(case: config.Case) -> Iterator[None]:
    """Give the block's input errors their file and line in the config, and collect its warnings."""
    try:
        with doubts.collecting(case.doubts):
            yield
    except InputError as error:
        raise case.locate(error) from None
