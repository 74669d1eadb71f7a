"""solve, run and simulate."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from pdectl import config, doubts
from pdectl.driver import garbage
from pdectl.driver.adapted import take_from_result
from pdectl.driver.driver import Driver
from pdectl.driver.handed import handed_control
from pdectl.driver.levels import ConfigHierarchy, Hierarchy, UflHierarchy
from pdectl.driver.starts import stored_control
from pdectl.driver.watching import Log, watcher
from pdectl.errors import Infeasible, InputError, NotConverged
from pdectl.parallel import Array, Comm
from pdectl.problem import Builder, Problem
from pdectl.progress import Observer
from pdectl.results.answers.subjects import of_config
from pdectl.results.figures import warning_lines
from pdectl.results.result import Result

if TYPE_CHECKING:
    from pdectl.results.checkpoint import Checkpoints


def solve(
    problem: str | PathLike[str] | Mapping[str, Any] | Problem | Builder,
    *,
    mesh: Any = None,
    refine: int = 0,
    adapt: Mapping[str, Any] | None = None,
    verbose: bool | None = None,
    comm: Comm | None = None,
    **solver: Any,
) -> Result:
    """Solve a config (a path or a dict), a Problem, or a builder's Problem on a refined ``mesh``.

    ``adapt`` has the keys of ``mesh.adapt``, and refines a builder's mesh further.
    Further keywords are the config's ``solver`` keys; ``start`` may also be an earlier Result.
    A config is solved on ``comm``, by default all ranks; a Problem on its mesh's ranks.
    A long run reports its steps on stderr, unless ``verbose`` is False; True prints them all.
    """
    start = solver.pop("start") if isinstance(solver.get("start"), Result) else None
    settings = config.solver_settings(**solver)
    if isinstance(problem, Problem) or callable(problem):
        if isinstance(settings.start, config.Fields):
            raise InputError(
                "With a Problem, `start` is a Result or its folder."
                " Put a first guess into the `state` and `control` Functions."
            )
        garbage.collect()
        with doubts.collecting():
            hierarchy = UflHierarchy(problem, mesh, refine, adapt)
            log = Log(watcher(hierarchy.comm, verbose))
            result = Driver(hierarchy, settings, log).optimize(start=start)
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
) -> Result:
    """Like ``solve``, but a failure to converge is only recorded in the summary."""
    garbage.collect()
    with located(case):
        log = Log(observer or Observer())
        hierarchy: Hierarchy = ConfigHierarchy(case, comm, log.note)
        return Driver(hierarchy, case.settings.solver, log, checkpoints).optimize(start=start)


def simulate(case: config.Case, control: str, observer: Observer | None = None) -> Result:
    """One forward solve. ``control`` is an expression, a result's folder or a CSV file."""
    with located(case):
        log = Log(observer or Observer())
        hierarchy = ConfigHierarchy(case, MPI.COMM_WORLD, log.note)
        if hierarchy.comm.bcast(os.path.exists(control)):
            take_from_result(hierarchy, Path(control))
        return Driver(hierarchy, case.settings.solver, log).simulate(_control(hierarchy, control))


def _control(hierarchy: ConfigHierarchy, given: str) -> Array:
    if hierarchy.comm.bcast(os.path.exists(given)):
        path, finest = Path(given), hierarchy.finest
        try:
            if path.suffix != ".xdmf" and hierarchy.comm.bcast(path.is_file()):
                (control,) = of_config(hierarchy.configured).controls
                return handed_control(
                    finest, control, path, hierarchy.configured.data.timeline.span
                )
            return stored_control(hierarchy, finest, path, exactly=True)
        except InputError as error:
            raise InputError(f"--control: {error}") from None
    try:
        return hierarchy.control(given)
    except (ValueError, InputError) as error:
        raise InputError(
            f"--control is neither a result's folder, a CSV file nor a usable expression: {error}"
        ) from None


@contextmanager
def located(case: config.Case) -> Iterator[None]:
    """Work on a case: its errors get their file and line, and its doubts are collected."""
    try:
        with doubts.collecting(case.doubts):
            yield
    except InputError as error:
        raise case.locate(error) from None
