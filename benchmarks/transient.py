"""Time-dependent control, as a multiple of one simulation.

python benchmarks/transient.py [--quick] [--ranks N] [--dim 2|3] [--linear NAME] [--limit SECONDS]
python benchmarks/transient.py --iterations
python benchmarks/transient.py --parts [--ranks N]

The solve phase is divided by that of yardstick.py, and the whole process, with start-up and the
XDMF series, by that of plain_heat.py.
"""

import argparse
import tempfile

from cases import part
from timing import HERE, counts, file_of, row, run, side_by_side, solving, table

SIZES = {2: (128, 128), 3: (32, 64)}
QUICK_SIZES = {2: (32, 16), 3: (8, 8)}
"""Cells per axis, and steps."""
CONTROL_BOUNDS = {"control": {"cost": 1e-5, "lower": 0, "upper": 60}}
STATE_BOUND = {"state": {"upper": 0.5}}
BOUNDS = {"control": CONTROL_BOUNDS, "state": STATE_BOUND}
SOLVERS = ["multigrid", "schur-cg"]


def problem(dim, cells, steps, bounds, linear):
    """A source is to follow a warm spot that moves between cold walls."""
    distance = " + ".join(["(x - 0.25 - t)^2", "(y - 0.5)^2", "(z - 0.5)^2"][:dim])
    if linear == "schur-cg" and dim == 3:
        linear = {"name": linear, "inner": "gamg"}  # a factorisation for each step is too large
    return {
        "mesh": {"box": {"min": [0] * dim, "max": [1] * dim, "cells": cells}},
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "time": {"end": 0.5, "steps": steps},
        "objective": {"target": f"exp(-30*({distance}))"},
        "control": {"cost": 1e-5},
        "solver": {"linear": linear},
    } | BOUNDS[bounds]


def simulation(*size):
    return [HERE / "plain_heat.py", *size]


def compare(dim, cells, steps, options, folder):
    # Small runs first, so that no row pays for compiling.
    run(simulation(dim, 4, 2))
    small = solving(problem(dim, 8, 2, "control", "multigrid"), folder)
    idle = [run(small, options.ranks) for _ in range(2)][-1].megabytes
    job = (simulation(dim, cells, steps), options.ranks)
    config = file_of(solving(problem(dim, cells, steps, "control", "multigrid"), folder))
    jobs = [job, ([HERE / "yardstick.py", config], options.ranks)]
    plain, yardstick = side_by_side(jobs, 1 if options.quick else 3)
    linear_solves = yardstick.summary["seconds"]["solve"]

    size = f"{cells}{'²³'[dim - 2]} × {steps}"
    row(size, "none", "one simulation", "", linear_solves, "1", plain.seconds, "1", "")
    for bounds in BOUNDS:
        for linear in options.linear or SOLVERS:
            arguments = solving(problem(dim, cells, steps, bounds, linear), folder)
            seconds, megabytes, summary = run(arguments, options.ranks, options.limit)
            work = "stopped at the limit" if seconds >= options.limit else counts(summary)
            solve = summary.get("seconds", {}).get("solve", seconds)
            figures = (
                solve,
                f"{solve / linear_solves:.1f}",
                seconds,
                f"{seconds / plain.seconds:.1f}",
            )
            each = 2**20 * options.ranks * (megabytes - idle) / ((cells + 1) ** dim * steps)
            row(size, bounds, f"`{linear}`", work, *figures, round(each))


def parts(options, folder):
    """Real parts, with default settings."""
    mould = part("mould", refine=1)
    found = {
        "A mould with six zones": part("mould"),
        "The same, refined": mould | {"time": mould["time"] | {"steps": 200}},
        "A storage floor's week": part("floor"),
        "A plate, warmed node by node": part("warm_up"),
        "A sprayed rail, nonlinear": part("rail"),
        "A target on a curve, nonlinear": part("mean_curve"),
    }
    nonlinear = dict(zip([*found][-2:], ("rail", "mean_curve"), strict=True))
    figures = "Steps / iterations", "Solve phase (s)", "Simulation (s)", "Ratio", "Memory (GB)"
    table("Parts in time", "Part", "Nodes × steps", *figures)
    for name, config in found.items():
        arguments = solving(config, folder)
        plain = [HERE / "yardstick.py", file_of(arguments)]
        if name in nonlinear:
            plain = [HERE / "plain_nonlinear.py", nonlinear[name]]
        jobs = [(arguments, options.ranks), (plain, options.ranks)]
        (_, megabytes, summary), plain = side_by_side(jobs, 1)
        solve, simulation = summary["seconds"]["solve"], plain.summary["seconds"]["solve"]
        size, memory = (
            f"{summary['nodes']:,} × {config['time']['steps']:,}",
            megabytes * options.ranks / 1024,
        )
        row(
            name,
            size,
            counts(summary),
            solve,
            simulation,
            f"{solve / simulation:.1f}",
            f"{memory:.1f}",
        )


def iterations(sizes, folder):
    """For each Newton system on one mesh, as h and Δt are halved."""
    names = {"`multigrid`": "multigrid"}
    names |= {f"`schur-cg`, `{p}`": {"name": "schur-cg", "preconditioner": p} for p in ("Q", "Q0")}
    method = {"name": "semismooth-newton", "forcing": 1e-6}
    table("Iterations for each Newton system", "Solver", *(f"{n}² × {n}" for n in sizes))
    for name, linear in names.items():
        solver = {"solver": {"method": method, "linear": linear, "nested": False}}
        runs = (run(solving(problem(2, n, n, "control", linear) | solver, folder)) for n in sizes)
        levels = (timing.summary["levels"][-1] for timing in runs)
        row(name, *(round(level["linear_iterations"] / level["steps"]) for level in levels))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small sizes")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--dim", type=int, choices=SIZES, action="append")
    parser.add_argument("--linear", choices=SOLVERS, action="append")
    parser.add_argument("--limit", type=int, default=600, metavar="SECONDS", help="for each run")
    parser.add_argument("--iterations", action="store_true", help="count them; time nothing")
    parser.add_argument("--parts", action="store_true", help="time real parts")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        if options.iterations:
            iterations((8, 16) if options.quick else (16, 32, 64), folder)
            return
        if options.parts:
            parts(options, folder)
            return
        figures = ["Newton steps / iterations", "Solve phase (s)", "Yardsticks", "Process (s)"]
        figures += ["Ratio", "Bytes a node and step"]
        table("Time-dependent control", "Cells × steps", "Bounds", "Solver", *figures)
        for dim in options.dim or SIZES:
            compare(dim, *(QUICK_SIZES if options.quick else SIZES)[dim], options, folder)


if __name__ == "__main__":
    main()
