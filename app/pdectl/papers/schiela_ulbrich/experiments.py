"""Schiela and Ulbrich, Operator preconditioning for a class of inequality constrained optimal
control problems: section 7."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

import pdectl
from pdectl.linear.petsc.options import petsc_options
from pdectl.linear.system import KKT, Triple
from pdectl.papers.reproduce.experiment import Beside, Cell, Curve, Experiment, Figure, Plot, Table
from pdectl.papers.reproduce.model_system import ModelSystem
from pdectl.papers.schiela_ulbrich.schur_cg import SchurCG
from pdectl.runtime.parallel import Array

type Bound = Literal["control", "state"]
type Preconditioner = Literal["Q", "Q0"]

TOLERANCE, MOST = 1e-8, 10_000
BEYOND = f"> {MOST}"
PRECONDITIONERS: tuple[Preconditioner, ...] = ("Q", "Q0")
POWERS = (2, 4, 6, 8, 10, 12)
"""Of ten, in 1/α or in γ."""
PRINTED: dict[tuple[Bound, Preconditioner], dict[int, Sequence[Figure]]] = {
    ("control", "Q"): {
        64: (8, 13, 18, 22, 24, 23),
        128: (7, 13, 18, 22, 29, 32),
        256: (7, 13, 17, 22, 31, 41),
        512: (7, 12, 17, 22, 31, 52),
        1024: (7, 12, 17, 22, 33, 54),
    },
    ("control", "Q0"): {
        64: (5, 9, 33, 234, 798, 953),
        128: (5, 9, 33, 236, 1749, 3222),
        256: (5, 9, 31, 233, 2095, BEYOND),
        512: (4, 9, 31, 231, 2122, BEYOND),
    },
    ("state", "Q"): {
        64: (8, 12, 17, 23, 28, 29),
        128: (8, 12, 17, 23, 34, 38),
        256: (8, 12, 16, 23, 36, 49),
        512: (8, 12, 16, 23, 37, 58),
        1024: (7, 12, 16, 23, 36, 61),
    },
    ("state", "Q0"): {
        64: (5, 11, 41, 300, 1204, 1638),
        128: (5, 11, 39, 297, 2464, 5323),
        256: (5, 11, 39, 293, 2727, BEYOND),
        512: (5, 11, 40, 293, 2722, BEYOND),
    },
}
"""Figures 1 and 3, by cells per axis."""
QUICK = {"Q": 128, "Q0": 64}
"""The most cells per axis."""
FIGURE_4 = {2: (3, 8), 4: (6, 28), 6: (10, 59), 8: (9, 79), 10: (9, 119), 12: (8, 142)}
"""Newton steps and all their CG iterations."""
MANY_SOLVES = {"schur_pc_type": "redundant"}
"""For Q0's thousands of iterations: PETSc's own factors are quicker to apply than MUMPS's."""


def square(cells: int, **sections: Any) -> dict[str, Any]:
    """Lumped elements on this mesh are the paper's five-point differences."""
    return {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": cells}},
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "objective": {"target": 0},
        "control": {"cost": 1},
    } | sections


class ActiveDisc:
    """The systems (56) and (57), whose active set is a disc."""

    def __init__(self, cells: int) -> None:
        self.model = model = ModelSystem(square(cells))
        self._mass = model.program.weights * ~model.program.fixed
        self.right = Triple(0 * self._mass, 0 * model.right.control, self._mass)

    def system(self, bound: Bound, power: int) -> KKT:
        system, places = self.model.system, self.model.discretization
        if bound == "control":
            free = ~_in_disc(places.controls.fields[0].places)
            return replace(system, R=system.R.scaled(10.0**-power), free=free)
        penalty = 10.0**power * self._mass * _in_disc(places.state_places)
        return replace(system, H=system.H.shifted(penalty))

    def iterations(self, bound: Bound, power: int, preconditioner: Preconditioner) -> int | None:
        """None if the paper's limit is reached."""
        solver = SchurCG(
            self.model.layout, preconditioner=preconditioner, restarts=0, max_iterations=MOST
        )
        with petsc_options(MANY_SOLVES if preconditioner == "Q0" else {}, defaults=True):
            solver.update(self.system(bound, power))
        _, iterations, converged = solver.solve(self.right, TOLERANCE)
        return iterations if converged else None


def _in_disc(places: Array) -> Array:
    return np.asarray(np.hypot(places[:, 0] - 0.5, places[:, 1] - 0.5) < 0.4)


def counts(bound: Bound, quick: bool) -> Iterator[Table]:
    heading = "α = 1e-{}" if bound == "control" else "γ = 1e{}"
    for name in PRECONDITIONERS:
        rows: list[list[Cell]] = []
        for cells, printed in PRINTED[bound, name].items():
            if quick and cells > QUICK[name]:
                break
            disc = ActiveDisc(cells)
            ours = [disc.iterations(bound, power, name) or BEYOND for power in POWERS]
            rows.append([f"1/{cells}", *map(Beside, ours, printed)])
        yield Table(f"CG iterations with {name}", ["h", *map(heading.format, POWERS)], rows)


def figure_2(quick: bool) -> Iterator[Table | Plot]:
    cells, powers = 128 if quick else 512, range(1, 17)
    disc, printed = (
        ActiveDisc(cells),
        dict(zip(POWERS, PRINTED["control", "Q"][cells], strict=True)),
    )
    ours = {power: disc.iterations("control", power, "Q") or MOST for power in powers}
    predicted = {power: ours[2] * 10 ** ((power - 2) / 8) for power in powers}
    yield Table(
        f"CG iterations with Q at h = 1/{cells}",
        ["α", "iterations", "predicted"],
        [[f"1e-{k}", Beside(ours[k], printed.get(k)), round(predicted[k])] for k in powers],
        "The prediction grows like α^(−1/8) from our count at 1e-2. The counts level off once the"
        " mesh no longer resolves the layer, of width α^(1/4), at the edge of the active set.",
    )
    yield Plot(
        f"Figure 2, h = 1/{cells}",
        "1 / α",
        "CG iterations",
        {"Q": _curve(ours), "α^(−1/8)": _curve(predicted)},
        {"Q": _curve(printed)},
        log_x=True,
        log_y=True,
    )


def _curve(by_power: dict[int, Any]) -> Curve:
    return [10.0**power for power in by_power], list(by_power.values())


def falling_costs(cells: int, force: str) -> Iterator[tuple[int, int, float]]:
    """Newton steps, CG iterations and the active share for each α, started from the one before."""
    start: dict[str, Any] = {}
    for power in FIGURE_4:
        # The state is counted from the target, A⁻¹ force.
        control = {"cost": 10.0**-power, "lower": 0}
        case = square(cells, pde={"source": f"-{force}"}, control=control)
        result = pdectl.solve(
            case, method="semismooth-newton", linear="schur-cg", nested=False, **start
        )
        start, level = {"start": result}, result.summary["levels"][-1]
        # The controls on the boundary do nothing, and rest on the bound.
        active = round(result.summary["active"]["control"] * level["nodes"]) - 4 * cells
        yield level["steps"], level["linear_iterations"], active / (cells - 1) ** 2


def figure_4(quick: bool) -> Iterator[Table]:
    cells = 64 if quick else 256
    notes = {
        "sin(pi*x*y)": "This is the printed target, but with it the bound is never active.",
        "sin(2*pi*x*y)": "With this one it is. The paper's mesh has h = 1/256.",
    }
    for force, note in notes.items():
        rows: list[list[Cell]] = []
        for (power, printed), (steps, iterations, active) in zip(
            FIGURE_4.items(), falling_costs(cells, force), strict=True
        ):
            mean = Beside(iterations / steps, printed[1] / printed[0], ".1f")
            totals = map(Beside, (steps, iterations), printed)
            rows.append([f"1e-{power}", *totals, mean, f"{active:.0%}"])
        yield Table(
            f"u ≥ 0 and the target A⁻¹ {force}, at h = 1/{cells}",
            ["α", "Newton steps", "CG iterations", "per step", "active"],
            rows,
            note,
        )


EXPERIMENTS = [
    Experiment("figure-1", "CG with Q and Q0 for control bounds", partial(counts, "control")),
    Experiment("figure-2", "The growth of Q's counts, and its prediction", figure_2),
    Experiment("figure-3", "CG with Q and Q0 for penalised state bounds", partial(counts, "state")),
    Experiment("figure-4", "Semismooth Newton with continuation in the cost", figure_4),
]
