"""The tables and the second figure of Hintermüller and Kunisch."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial

from pdectl.methods.run import Method
from pdectl.papers.hintermueller_kunisch.active_set import active_set
from pdectl.papers.hintermueller_kunisch.mizuno_todd_ye import mizuno_todd_ye
from pdectl.papers.hintermueller_kunisch.path_following import path_following
from pdectl.papers.hintermueller_kunisch.state_bound import (
    Effort,
    optimal_value,
    solve_to_mesh_accuracy,
)
from pdectl.papers.reproduce.experiment import Beside, Cell, Experiment, Plot, Table

ACTIVE_SET, INTERIOR, PATH = "PDAS", "PDIP", "IPF"
METHODS = (ACTIVE_SET, INTERIOR, PATH)
RUNS = {name: (name, False) for name in METHODS}
RUNS |= {f"{name}, strict": (name, True) for name in (INTERIOR, PATH)}
"""The paper does not say how it measures complementarity, so both ways are shown."""
NAMES = "PDAS is active-set, PDIP the Mizuno-Todd-Ye interior-point method, IPF path-following."
STOP = (
    "Each stops once its residuals are below 0.1 h². That of complementarity is the gap "
    "Σ |λ slack|, or in PDAS and the strict rows the L² norm of min(λ, slack)."
)

CELLS = (16, 32, 64, 128, 256)
TABLE_1 = {
    ACTIVE_SET: (14, 27, 54, 113, 226),
    INTERIOR: (13, 15, 17, 20, 19),
    PATH: (11, 15, 14, 13, 15),
}
STAGES = (7, 9, 9, 7, 8)
"""The values of γ in Table 1."""
TABLE_2 = {ACTIVE_SET: (0.48, 0.89, 1.91, 4.44, 5.56), INTERIOR: (1.08, 1.11, 1.57, 2.02, 1.97)}
NESTED_CELLS = (4, 8, *CELLS)
TABLE_3 = {
    ACTIVE_SET: (3, 4, 4, 5, 6, 6, 6),
    INTERIOR: (3, 2, 4, 4, 5, 6, 7),
    PATH: (4, 3, 3, 4, 5, 5, 5),
}
NESTED_RATIOS = {ACTIVE_SET: 0.8, INTERIOR: 2.0}


@cache
def efforts(method: str, meshes: Sequence[int], strict: bool) -> list[Effort]:
    """On each of these meshes, of which all but the first start from the one before."""
    known: dict[str, Method] = {
        ACTIVE_SET: active_set,
        INTERIOR: mizuno_todd_ye,
        PATH: path_following,
    }
    # Active sets close the gap at every step.
    return solve_to_mesh_accuracy(known[method], meshes, not strict and method != ACTIVE_SET)


def table_1(quick: bool) -> Iterator[Table]:
    meshes = CELLS[:3] if quick else CELLS
    rows: list[list[Cell]] = []
    for label, (name, strict) in RUNS.items():
        found = [efforts(name, (n,), strict)[0] for n in meshes]
        rows.append([label, *map(Beside, (each.iterations for each in found), TABLE_1[name])])
        if name == PATH:
            rows.append(["  values of γ", *map(Beside, (each.stages for each in found), STAGES)])
    note = f"{NAMES} {STOP} An iteration of PDIP is a corrector and a predictor."
    yield Table("Iterations from a cold start", _header(meshes), rows, note)


def table_2(quick: bool) -> Iterator[Table]:
    meshes = CELLS[:3] if quick else CELLS
    rows: list[list[Cell]] = []
    for name, printed in TABLE_2.items():
        ours = [_seconds(name, (n,)) / _seconds(PATH, (n,)) for n in meshes]
        rows.append([name, *(Beside(*pair, ".2f") for pair in zip(ours, printed, strict=False))])
    note = f"{NAMES} All use the default linear solver, whose work is the same for any active set."
    yield Table("Time over that of IPF", _header(meshes), rows, note)


def table_3(quick: bool) -> Iterator[Table]:
    meshes = NESTED_CELLS[:5] if quick else NESTED_CELLS
    rows: list[list[Cell]] = []
    for label, (name, strict) in RUNS.items():
        ours, printed = [each.iterations for each in efforts(name, meshes, strict)], TABLE_3[name]
        total = Beside(sum(ours), sum(printed[: len(meshes)]))
        ratio = _seconds(name, meshes, strict) / _seconds(PATH, meshes, strict)
        time = Beside(ratio, NESTED_RATIOS.get(name), ".1f")
        rows.append([label, *map(Beside, ours, printed), total, time])
    header = [*_header(meshes), "total", "time / IPF"]
    yield Table("Iterations with nested grids", header, rows, f"{NAMES} {STOP}")


def figure_2(quick: bool) -> Iterator[Table | Plot]:
    cells, per_decade = (16, 1) if quick else (32, 3)
    epsilons = [10 ** (k / per_decade) for k in range(-5 * per_decade, per_decade + 1)]
    gammas = [10 ** (k / per_decade) for k in range(6 * per_decade + 1)]
    bounds = {"flat bound": 0.0, "bowl": 1.0}
    for title, key, symbol, parameters in (
        ("Lavrentiev", "lavrentiev", "ε", epsilons),
        ("Moreau-Yosida", "penalty", "γ", gammas),
    ):
        curves = {}
        for label, bowl in bounds.items():
            value = partial(optimal_value, cells, bowl=bowl)
            exact = value()
            curves[label] = [value(**{key: each}) - exact for each in parameters]
        title = f"{title}: the optimal value less that of the exact bound"
        rows = list(zip(parameters, *curves.values(), strict=True))[::per_decade]
        note = "The paper gives no data. These are problem 1's; the bowl is 0.01 + |x − centre|²."
        yield Table(title, [symbol, *curves], rows, note)
        ours = {label: (parameters, values) for label, values in curves.items()}
        yield Plot(title, symbol, f"V({symbol}) − V*", ours, log_x=True)


def _seconds(method: str, meshes: Sequence[int], strict: bool = False) -> float:
    return sum(each.seconds for each in efforts(method, meshes, strict))


def _header(meshes: Sequence[int]) -> list[str]:
    return ["h", *(f"1/{cells}" for cells in meshes)]


EXPERIMENTS = [
    Experiment("table-1", "Active sets, interior point and path-following, by mesh", table_1),
    Experiment("table-2", "Their times", table_2),
    Experiment("table-3", "The same with nested grids", table_3),
    Experiment("figure-2", "Value functions of two regularisations of a state bound", figure_2),
]
