"""Herzog and Sachs, Preconditioned conjugate gradient method for optimal control problems with
control and state constraints: section 4."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import zip_longest
from typing import Any

from mpi4py import MPI

import pdectl
from pdectl import api, config
from pdectl.driver.grids import STEPS
from pdectl.linear.system import Layout
from pdectl.methods.run import Run
from pdectl.papers.herzog_sachs.schoeberl_zulehner import SchoeberlZulehner
from pdectl.papers.herzog_sachs.seven_points import AbsoluteRun, SevenPoints
from pdectl.papers.hintermueller_kunisch.active_set import active_set
from pdectl.papers.reproduce.experiment import Beside, Cell, Curve, Experiment, Figure, Plot, Table
from pdectl.papers.reproduce.ladder import climb
from pdectl.results.result import Result
from pdectl.runtime.parallel import total

type Config = dict[str, Any]

COST = 1e-2
TOLERANCE = 1e-10
PCG: Config = {
    "method": {"name": "active-set", "linear_tolerance": TOLERANCE},
    "linear": {"name": "schoeberl-zulehner", "norms": "plain", "max_iterations": 10_000},
    "nested": False,
}
"""The paper's solver: undamped Newton steps, each solved accurately."""

TABLE_4_1 = {
    1e-1: (1.91e00, 1.02e00, 7.04e-02, 2.62e-02),
    1e-2: (5.25e-01, 3.65e-01, 9.32e-03, 8.56e-03),
    1e-3: (9.23e-02, 8.05e-02, 1.01e-03, 1.34e-03),
    1e-4: (None, 1.18e-02, None, 1.46e-04),
    1e-5: (None, 1.29e-03, None, 1.48e-05),
}
"""By ε: the errors of the control and of J, with mixed bounds and with the penalty."""
TABLE_4_2 = {
    8: (33, 245, 207, 168),
    16: (359, 597, 429),
    32: (357, 455, 408, 436),
    64: (446, 446, 447),
}
"""By cells per axis: the iterations of each Newton step."""
RESIDUALS_4_2 = {
    8: (4.37e00, 6.74e-04, 5.13e-04, 1.68e-10),
    16: (5.63e-01, 3.66e-03, 2.30e-11),
    32: (7.31e-04, 6.24e-05, 7.96e-06, 3.01e-12),
    64: (5.47e-05, 1.75e-06, 7.12e-09),
}
VIOLATION_4_5 = 8.62e-4
ITERATIONS_4_2 = {"2D": 100, "3D": 45}
FACTORISED = {"2D": 200_000, "3D": 40_000}
"""The most nodes for the direct solver."""


def cube(cells: int, **sections: Any) -> Config:
    return {
        "mesh": {"box": {"min": [-1, -1, -1], "max": [1, 1, 1], "cells": cells}},
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "objective": {"target": "where(abs(x) < 0.5, 1, -2)"},
        "control": {"cost": COST},
    } | sections


def mixed(cells: int, epsilon: float) -> Config:
    return cube(cells, state={"upper": 0, "lavrentiev": epsilon})


def penalised(cells: int, epsilon: float) -> Config:
    return cube(cells, state={"upper": 0, "penalty": 1 / epsilon})


def bounded_cube(cells: int) -> Config:
    return cube(cells, control={"cost": COST, "lower": 0, "upper": 2.5})


def bounded_disc(refine: int) -> Config:
    return {
        "mesh": {"disc": {"radius": 1, "size": 0.35}, "refine": refine},
        "pde": {"reaction": 1},
        "objective": {"target": "where(abs(x) <= 0.5, 1, 0)"},
        "control": {"cost": COST, "lower": 0, "upper": 2},
        "discretization": {"mass": "consistent"},
    }


def per_step(result: Result, figure: str = "linear_iterations") -> float:
    level = result.summary["levels"][-1]
    return float(level[figure] / level["steps"])


def table_4_1(quick: bool) -> Iterator[Table]:
    cells = 16
    precisely: Config = {"method": "active-set", "tolerance": 1e-10, "feasibility": 1e-10}
    exact = pdectl.solve(cube(cells, state={"upper": 0}), **precisely, linear="direct")

    def errors(case: Config) -> tuple[float, float]:
        result = pdectl.solve(case, **precisely)
        # Every inner node has the same weight, and the control vanishes at the others.
        squares = (2 / cells) ** 3 * (result.iterate.control - exact.iterate.control) ** 2
        return total(MPI.COMM_WORLD, squares) ** 0.5, abs(result.objective - exact.objective)

    rows: list[list[Cell]] = []
    for epsilon, printed in TABLE_4_1.items():
        mc, my = errors(mixed(cells, epsilon)), errors(penalised(cells, epsilon))
        pairs = zip((mc[0], my[0], mc[1], my[1]), printed, strict=True)
        rows.append([f"{epsilon:.0e}", *(Beside(*pair, ".2e") for pair in pairs)])
    yield Table(
        "Distance from the optimum with the exact bound",
        ["ε", "control, mixed", "control, penalty", "J, mixed", "J, penalty"],
        rows,
        f"{cells} cells per axis. The control's distance is in L²; J leaves the penalty out.",
    )


def table_4_2(quick: bool) -> Iterator[Table]:
    meshes = list(TABLE_4_2)[: 2 if quick else None]
    hierarchy, sizes = SevenPoints(penalised(meshes[-1], 1e-4)), iter(meshes)
    goal = hierarchy.case.settings.solver

    def make_run(layout: Layout) -> Run:
        solver = SchoeberlZulehner(layout, norms="plain")
        return AbsoluteRun(
            solver, 1e-8, goal.feasibility, goal.max_steps or STEPS, h=2 / next(sizes)
        )

    rows: list[list[Cell]] = []
    steps: list[list[Cell]] = []
    levels = climb(
        hierarchy, len(meshes), partial(active_set, linear_tolerance=TOLERANCE), make_run
    )
    for cells, (run, point, seconds) in zip(meshes, levels, strict=True):
        counts, printed = [step.linear_iterations for step in run.history], TABLE_4_2[cells]
        rows.append(
            [
                (cells - 1) ** 3,
                Beside(len(counts), len(printed)),
                Beside(" ".join(map(str, counts)), " ".join(map(str, printed))),
                Beside(point.violation, VIOLATION_4_5 if cells == 64 else None, ".2e"),
                seconds,
            ]
        )
        residuals = zip_longest((step.residual for step in run.history), RESIDUALS_4_2[cells])
        steps += [[rows[-1][0], k, Beside(*pair, ".2e")] for k, pair in enumerate(residuals, 1)]
    yield Table(
        "The penalty ε = 1e-4, each mesh started from the one before",
        ["states", "Newton steps", "CG iterations", "violation", "seconds"],
        rows,
    )
    note = "Below 1e-9 they are what CG has left."
    yield Table("The residual after each step", ["states", "step", "residual"], steps, note)


def by_cg(case: Config) -> Result:
    """With the paper's solver, converged or not."""
    case = case | {"solver": PCG}
    return SevenPoints(case).solve() if "box" in case["mesh"] else api.run(config.load(case))


def example_4_2(quick: bool) -> Iterator[Table | Plot]:
    series = {
        "2D": [bounded_disc(refine) for refine in ((2, 3) if quick else (2, 3, 4, 5, 6))],
        "3D": [bounded_cube(cells) for cells in ((8, 16) if quick else (8, 16, 24, 32, 64))],
    }
    rows: list[list[Cell]] = []
    curves: dict[str, Curve] = {}
    for name, cases in series.items():
        seconds: dict[str, dict[int, float]] = {"CG": {}, "direct": {}}
        for case in cases:
            pcg, difference = by_cg(case), None
            nodes = pcg.summary["nodes"]
            seconds["CG"][nodes] = per_step(pcg, "seconds")
            if nodes <= FACTORISED[name]:
                direct = pdectl.solve(case, method=PCG["method"], linear="direct", nested=False)
                seconds["direct"][nodes] = per_step(direct, "seconds")
                difference = abs(pcg.objective / direct.objective - 1)
            counts = Beside(_count(pcg), ITERATIONS_4_2[name])
            rows.append(
                [name, nodes, counts, *(x.get(nodes) for x in seconds.values()), difference]
            )
        curves |= {f"{way}, {name}": (list(x), list(x.values())) for way, x in seconds.items()}
    yield Table(
        "Control bounds: means over the Newton steps",
        ["problem", "nodes", "CG iterations", "CG seconds", "direct seconds", "J differs by"],
        rows,
    )
    yield Plot("Figure 4.1", "nodes", "seconds per Newton step", curves, log_x=True, log_y=True)


def example_4_3(quick: bool) -> Iterator[Table | Plot]:
    problems = {
        f"β = {speed}": [cube(n, pde={"convection": [speed, 0, 0]}) for n in _meshes(quick)]
        for speed in (10, 100, 1000)
    }
    yield from _counts("Convection (β, 0, 0) without bounds", problems)


def example_4_4(quick: bool) -> Iterator[Table | Plot]:
    problems = {
        f"{kind.__name__}, ε = 1e-{digits}": [kind(n, 10.0**-digits) for n in _meshes(quick)]
        for kind, most in ((mixed, 3), (penalised, 5))
        for digits in range(1, 3 if quick else most + 1)
    }
    yield from _counts("Regularised state bounds", problems)


def _meshes(quick: bool) -> tuple[int, ...]:
    return (8, 16) if quick else (8, 16, 32)


def _count(result: Result) -> Figure:
    count = round(per_step(result))
    return count if result.summary["status"] == "converged" else f"{count} (not converged)"


def _counts(title: str, problems: dict[str, list[Config]]) -> Iterator[Table | Plot]:
    rows: list[list[Cell]] = []
    iterations: dict[str, Curve] = {}
    seconds: dict[str, Curve] = {}
    for name, cases in problems.items():
        results = [by_cg(case) for case in cases]
        nodes = [result.summary["nodes"] for result in results]
        rows.append([name, *map(_count, results)])
        iterations[name] = (nodes, [per_step(result) for result in results])
        seconds[name] = (nodes, [per_step(result, "seconds") for result in results])
    yield Table(
        f"{title}: CG iterations per Newton step",
        ["problem", *(f"{count} nodes" for count in nodes)],
        rows,
        "The paper shows these only as plots.",
    )
    for label, curves in (("CG iterations", iterations), ("seconds", seconds)):
        yield Plot(title, "nodes", f"{label} per Newton step", curves, log_x=True, log_y=True)


EXPERIMENTS = [
    Experiment("table-4.1", "The errors of mixed bounds and of the penalty", table_4_1),
    Experiment("table-4.2", "Nested meshes for the penalty", table_4_2),
    Experiment("example-4.2", "Control bounds: CG against a direct solver", example_4_2),
    Experiment("example-4.3", "Iterations with convection", example_4_3),
    Experiment("example-4.4", "Iterations with mixed bounds and with the penalty", example_4_4),
]
