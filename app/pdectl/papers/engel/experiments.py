"""Engel, A Newton-multigrid method for PDE-constrained optimization.

The slides give no data for their problems. Ours are chosen so that the optimum is known.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pdectl import api, config
from pdectl.linear.direct import Direct
from pdectl.linear.petsc.options import petsc_options
from pdectl.papers.engel.constraint_gmres import ConstraintGmres
from pdectl.papers.engel.constraint_multigrid import ConstraintMultigrid
from pdectl.papers.reproduce.experiment import Beside, Cell, Curve, Experiment, Plot, Table
from pdectl.papers.reproduce.model_system import ModelSystem
from pdectl.runtime.parallel import dot

type Config = dict[str, Any]

COST = 1e-2
CYCLES: dict[str, Config] = {
    "V(1,1)": {},
    "V(2,1)": {"pre": 2},
    "V(2,2)": {"pre": 2, "post": 2},
    "F(1,1)": {"cycle": "F"},
    "W(1,1)": {"cycle": "W"},
    "variable V": {"cycle": "variable-V"},
}
ONE_FULL_CYCLE = {"name": "constraint-multigrid", "full": True, "cycles": 1}

# The printed figures, by level: h = 2^−level.
RATES = {
    6: (0.108, 0.0670, 0.0485, 0.0816, 0.0816, None),
    7: (0.113, 0.0707, 0.0515, 0.0818, 0.0818, None),
    8: (0.114, 0.0721, 0.0526, 0.0820, 0.0820, None),
    9: (0.114, 0.0730, 0.0534, 0.0820, 0.0820, None),
    10: (0.114, 0.0731, 0.0535, 0.0820, 0.0820, None),
}
DISTORTED_RATES = {7: 0.1332, 8: 0.1352, 9: 0.1363, 10: 0.1350}
ERROR_RATIOS = {8: 0.263, 9: 0.255, 10: 0.252}
BOUNDED_ERROR_RATIOS = {8: 1 / 3.9329, 9: 1 / 3.9772, 10: 1 / 3.9925}
ACTIVE_SET_STEPS = {1e-2: {7: 3, 8: 3, 9: 3, 10: 3}, 1e-5: {9: 5, 10: 5}}

VARIABLE_DIFFUSION = {"pde": {"diffusion": "10^(sin(2*pi*x)*cos(3*pi*y))"}}
DISTORTED = {
    # Both coordinates move by 0.2 sin(πx) sin(πy), and the problem is pulled back to the square.
    "parameters": {
        "a": "0.2*pi*cos(pi*x)*sin(pi*y)",
        "b": "0.2*pi*sin(pi*x)*cos(pi*y)",
        "area": "1 + a + b",
        "mixed": "-(a + b + 2*a*b)/area",
    },
    "pde": {
        "diffusion": [["((1 + b)^2 + b^2)/area", "mixed"], ["mixed", "((1 + a)^2 + a^2)/area"]]
    },
    "objective": {"target": "1 + x*y", "weight": "area"},
    "control": {"cost": COST, "profile": "sqrt(area)"},
}


def square(level: int, cost: float = COST, **sections: Any) -> Config:
    """Lumped elements on this mesh are five-point differences."""
    return {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 2**level}},
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "objective": {"target": "1 + x*y"},
        "control": {"cost": cost},
    } | sections


def manufactured(level: int, cost: float = COST, *, bounded: bool = False) -> Config:
    """The adjoint is cost · wave; the bound u ≤ 0 is then active on half of the square."""
    state, wave = "sin(pi*x)*sin(pi*y)", "sin(2*pi*x)*sin(pi*y)"
    control = f"min({wave}, 0)" if bounded else wave
    return square(
        level,
        pde={"source": f"2*pi^2*{state} - {control}"},
        objective={"target": f"{state} + 5*pi^2*{cost}*{wave}"},
        control={"cost": cost, "upper": 0 if bounded else np.inf},
        exact={"state": state, "control": control},
    )


def summary(case: Config, **solver: Any) -> Config:
    """Of a solve on the finest mesh alone, converged or not."""
    return api.run(config.load(case | {"solver": {"nested": False, **solver}})).summary


def rate(model: ModelSystem, **options: Any) -> float:
    """The mean factor by which the residual falls in cycles 2 to 7."""
    solver = ConstraintMultigrid(model.layout, cycles=7, **options)
    solver.update(model.system)
    solver.solve(model.right, 0)
    first, *later = solver.residuals[1:]
    return float((later[-1] / first) ** (1 / len(later)))


def gmres_errors(model: ModelSystem) -> list[float]:
    """The control's relative error after 1 to 4 iterations."""
    comm, direct, solver = model.layout.comm, Direct(model.layout), ConstraintGmres(model.layout)
    direct.update(model.system)
    solver.update(model.system)
    exact, errors = direct.solve(model.right, 0).step.control, []
    for iterations in range(1, 5):
        with petsc_options({"kkt_ksp_max_it": iterations}):
            error = solver.solve(model.right, 0).step.control - exact
        errors.append((dot(comm, error, error) / dot(comm, exact, exact)) ** 0.5)
    return errors


def constraint_gmres(quick: bool) -> Iterator[Table | Plot]:
    # Without a source, two iterations would do.
    cases = {k: square(k, pde={"source": "10*x"}) for k in ((5, 6, 7) if quick else (7, 8, 9))}
    errors = {level: gmres_errors(ModelSystem(case)) for level, case in cases.items()}
    yield Table(
        "The control's relative error, by iteration",
        ["level", "1", "2", "3", "4"],
        [[level, *found] for level, found in errors.items()],
        "As on the slides, the third iteration ends at rounding level. h = 2^−level.",
    )
    curves: dict[str, Curve] = {f"level {k}": (range(1, 5), found) for k, found in errors.items()}
    yield Plot("Constraint-preconditioned GMRES", "iteration", "error", curves, log_y=True)


def cycles(quick: bool) -> Iterator[Table]:
    rows: list[list[Cell]] = []
    for level, printed in list(RATES.items())[: 3 if quick else None]:
        model = ModelSystem(square(level))
        ours = [rate(model, **options) for options in CYCLES.values()]
        rows.append([level, *(Beside(*pair, ".3f") for pair in zip(ours, printed, strict=True))])
    yield Table(
        "Mean convergence rates of cycles 2 to 7",
        ["level", *CYCLES],
        rows,
        f"h = 2^−level and σ = {COST}. The slides give neither their data nor their cycles'"
        " number; later cycles are a little slower than these.",
    )


def robustness(quick: bool) -> Iterator[Table]:
    rows: list[list[Cell]] = []
    for level, printed in list(DISTORTED_RATES.items())[: 1 if quick else None]:
        varied, distorted = (
            ModelSystem(square(level) | x) for x in (VARIABLE_DIFFUSION, DISTORTED)
        )
        rows.append([level, rate(varied), Beside(rate(distorted), printed, ".3f")])
    yield Table(
        "Rates of the V(1,1) cycle",
        ["level", "variable diffusion", "distorted mesh"],
        rows,
        "The diffusion varies smoothly between 0.1 and 10. The mesh is the image of the uniform one"
        " under a smooth map that moves its centre by 0.2 along each axis.",
    )
    level, rows = 7 if quick else 8, []
    for cost in (1e-2, 1e-4, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10):
        model = ModelSystem(square(level, cost))
        rows.append([f"{cost:.0e}", rate(model, levels=level - 4), rate(model)])
    yield Table(
        f"Rates of the V(1,1) cycle on level {level}, by σ",
        ["σ", "coarsest h = 1/32", "coarsest mesh chosen by σ"],
        rows,
        "As the slides say, the cycle suffers from a small σ: once σ is not well above h⁴ on every"
        " smoothed level. By default, coarsening stops before that.",
    )


def full_multigrid(quick: bool) -> Iterator[Table]:
    levels = range(6, 9 if quick else 11)
    for title, bounded, steps, printed in (
        ("after one full-multigrid cycle", False, 1, ERROR_RATIOS),
        (
            "with u ≤ 0, after three active-set steps of one such cycle",
            True,
            3,
            BOUNDED_ERROR_RATIOS,
        ),
    ):
        cases = [manufactured(level, bounded=bounded) for level in levels]
        few = {"method": "active-set", "linear": ONE_FULL_CYCLE, "max_steps": steps}
        errors = [summary(case, **few)["errors"]["control"] for case in cases]
        least = [summary(case)["errors"]["control"] for case in cases]
        ratios = [None, *(later / earlier for earlier, later in pairwise(errors))]
        yield Table(
            f"The control's L² error {title}",
            ["level", "error", "ratio", "error of the discrete optimum"],
            [
                [level, error, Beside(ratio, printed.get(level), ".3f"), best]
                for level, error, ratio, best in zip(levels, errors, ratios, least, strict=True)
            ],
        )


def inexact_newton(level: int, gamma: float, cycles: int | None) -> Config:
    """A fixed number of cycles in each Newton step, or as many as the forcing term asks for."""
    case = square(level, 1e-3, pde={"nonlinearity": f"{gamma}*state*exp(state)"})
    return summary(
        case,
        method={"name": "semismooth-newton", "forcing": "engel"},
        linear={"name": "constraint-multigrid", "cycles": cycles},
        tolerance=1e-10,
    )


def semilinear(quick: bool) -> Iterator[Table | Plot]:
    level = 7 if quick else 9
    for gamma in (1, 10):
        found = {f"m = {m}": inexact_newton(level, gamma, m) for m in (1, 5, 10)}
        found["forcing terms"] = inexact_newton(level, gamma, None)
        yield Table(
            f"−Δy + {gamma} y exp(y) = u on level {level}, with m cycles in each Newton step",
            ["", "status", "Newton steps", "cycles"],
            [
                [name, x["status"], x["levels"][0]["steps"], x["levels"][0]["linear_iterations"]]
                for name, x in found.items()
            ],
        )
        curves = {name: _residuals(x["history"]) for name, x in found.items()}
        yield Plot(
            f"Inexact Newton, γ = {gamma}", "Newton step", "KKT residual", curves, log_y=True
        )


def _residuals(history: Sequence[Config]) -> Curve:
    return [step["step"] for step in history], [step["residual"] for step in history]


def active_sets(quick: bool) -> Iterator[Table]:
    rows: list[list[Cell]] = []
    for cost, printed in ACTIVE_SET_STEPS.items():
        for level in range(6, 9 if quick else 11):
            case = manufactured(level, cost, bounded=True)
            found = summary(case, method="active-set", linear="constraint-multigrid")
            sizes = [round(step["active"] * found["nodes"]) for step in found["history"]]
            changes = " ".join(f"{b - a:+}" for a, b in pairwise([0, *sizes]))
            steps = Beside(len(sizes), printed.get(level))
            iterations = found["levels"][0]["linear_iterations"]
            rows.append([f"{cost:.0e}", level, found["status"], steps, iterations, changes])
    yield Table(
        "The active-set method for u ≤ 0",
        ["σ", "level", "status", "steps", "cycles", "growth of the active set"],
        rows,
    )


EXPERIMENTS = [
    Experiment("gmres", "Three GMRES iterations with the exact preconditioner", constraint_gmres),
    Experiment("cycles", "Convergence rates of the V, F and W cycles", cycles),
    Experiment("robustness", "Variable diffusion, a distorted mesh and small σ", robustness),
    Experiment("full-multigrid", "Second-order errors after one cycle", full_multigrid),
    Experiment("semilinear", "Inexact Newton with fixed cycles and forcing terms", semilinear),
    Experiment("active-sets", "Active-set steps by level", active_sets),
]
