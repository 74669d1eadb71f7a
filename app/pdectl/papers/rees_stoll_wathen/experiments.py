"""Section 5 of Rees, Stoll and Wathen, All-at-once preconditioning in PDE-constrained
optimization."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import pdectl
from pdectl import api, config
from pdectl.papers.reproduce.experiment import Beside, Cell, Curve, Experiment, Plot, Table

TOLERANCE = 1e-6


class Counts(NamedTuple):
    bramble_pasciak: int
    minres: int
    active_set_steps: int
    active_set_iterations: int


PRINTED = {
    2: {
        16: Counts(8, 12, 3, 21),
        32: Counts(8, 10, 3, 23),
        64: Counts(8, 12, 4, 37),
        128: Counts(9, 13, 4, 44),
        256: Counts(10, 16, 4, 52),
        512: Counts(12, 21, 4, 61),
        1024: Counts(15, 38, 4, 88),
    },
    3: {
        4: Counts(7, 9, 2, 13),
        8: Counts(7, 10, 2, 14),
        16: Counts(7, 10, 2, 15),
        32: Counts(7, 10, 3, 21),
        64: Counts(7, 10, 3, 22),
        128: Counts(7, 12, 4, 32),
    },
}
"""Tables 1 and 2, by dimension and cells per axis."""
QUICK = {2: 64, 3: 16}
FULL = {2: 1024, 3: 64}
"""The most cells per axis. The paper's last cube has 6.4 million unknowns."""
HEADER = ["Bramble–Pasciak", "MINRES", "active-set steps", "their CG iterations"]
NOTES = {
    "consistent": "The lower bound, −0.35 for x < 0.5 and −0.4 elsewhere, is our reading of the"
    " paper's.",
    "lumped": "The paper states a consistent mass, but its counts in 3D are those of a lumped one.",
}


def problem(
    dim: int, cells: int, cost: float, lower: str = "-inf", upper: str = "inf"
) -> dict[str, Any]:
    """The control vanishes on the boundary, as in the paper's (27)."""
    target = f"-x*exp(-({' + '.join(f'({x} - 0.5)^2' for x in 'xyz'[:dim])}))"
    cell = "quadrilateral" if dim == 2 else "hexahedron"
    wall = " or ".join(f"near({x}, 0) or near({x}, 1)" for x in "xyz"[:dim])
    bounds = {"lower": f"where({wall}, 0, {lower})", "upper": f"where({wall}, 0, {upper})"}
    return {
        "mesh": {"box": {"min": [0] * dim, "max": [1] * dim, "cells": cells, "cell": cell}},
        "boundary_conditions": [{"where": "boundary", "dirichlet": target}],
        "objective": {"target": target},
        "control": {"cost": cost, **bounds},
        "discretization": {"mass": "consistent"},
    }


def solver(name: str) -> dict[str, Any]:
    return {
        "method": {"name": "active-set", "linear_tolerance": TOLERANCE},
        "linear": {"name": name, "norm": "euclidean", "tolerance": TOLERANCE},
        "nested": False,
    }


def measure(dim: int, cells: int, cost: float, mass: str = "consistent") -> Counts:
    def case(**bounds: str) -> dict[str, Any]:
        return problem(dim, cells, cost, **bounds) | {"discretization": {"mass": mass}}

    def one_solve(name: str) -> int:
        """Without bounds, the first Newton system is the optimality system."""
        free = config.load(case() | {"solver": solver(name) | {"max_steps": 1}})
        return int(api.run(free).summary["levels"][-1]["linear_iterations"])

    lower = "where(x < 0.5, -0.35, -0.4)"
    upper = f"-0.1*exp(-({' + '.join(f'{x}^2' for x in 'xyz'[:dim])}))"
    # The paper's start (50): the upper bound, with its state and adjoint.
    start = pdectl.solve(case(lower=upper, upper=upper))
    bounded = case(lower=lower, upper=upper)
    result = pdectl.solve(bounded, **solver("bramble-pasciak"), tolerance=TOLERANCE, start=start)
    level = result.summary["levels"][-1]
    unbounded = one_solve("bramble-pasciak"), one_solve("block-minres")
    return Counts(*unbounded, level["steps"], level["linear_iterations"])


def table(dim: int, quick: bool) -> Iterator[Table]:
    for mass in ("consistent", "lumped")[: dim - 1]:
        rows: list[list[Cell]] = [
            [(cells + 1) ** dim, *map(Beside, measure(dim, cells, 1e-2, mass), printed)]
            for cells, printed in PRINTED[dim].items()
            if cells <= (QUICK if quick else FULL)[dim]
        ]
        title = f"Iterations without bounds, and the active-set method with them: {mass} mass"
        yield Table(title, ["nodes", *HEADER], rows, NOTES[mass])


def figure_3(quick: bool) -> Iterator[Table | Plot]:
    meshes = (4, 8) if quick else (8, 16, 32)
    nodes = [(cells + 1) ** 3 for cells in meshes]
    rows: list[list[Cell]] = []
    curves: dict[str, Curve] = {}
    for cost in (1e-2, 1e-4, 1e-5):
        found, beta = [measure(3, cells, cost) for cells in meshes], f"{cost:.0e}"
        rows += [[beta, size, *counts] for size, counts in zip(nodes, found, strict=True)]
        by_cg, by_minres, _, with_bounds = zip(*found, strict=True)
        for name, counts in (("CG", by_cg), ("MINRES", by_minres), ("active set", with_bounds)):
            curves[f"{name}, β = {beta}"] = (nodes, counts)
    yield Table(
        "Iterations in 3D", ["β", "nodes", *HEADER], rows, "The paper shows these only as a plot."
    )
    yield Plot("Figure 3", "nodes", "iterations", curves, log_x=True)


EXPERIMENTS = [
    Experiment("table-1", "MINRES, Bramble–Pasciak CG and active sets in 2D", partial(table, 2)),
    Experiment("table-2", "The same in 3D", partial(table, 3)),
    Experiment("figure-3", "Their dependence on the cost β", figure_3),
]
