"""The tables of docs/performance.md. Run it on an idle machine.

python benchmarks/run.py [TABLE ...] [--quick] [--repeats 3] [--folder DIR]
python benchmarks/run.py earlier --against CHECKOUT
python benchmarks/run.py peers --cashocs PYTHON
"""

import argparse
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import cases
from peers import problems
from timing import HERE, counts, file_of, row, run, side_by_side, solving, table

YARDSTICK, PLAIN, RIVALS = (HERE / f"{x}.py" for x in ("yardstick", "plain_poisson", "rivals"))
AGAINST_YARDSTICK = [
    "Nodes",
    "Steps / iterations",
    "Solve phase (s)",
    "Yardstick (s)",
    "Yardsticks",
]
LIMIT, PEER_LIMIT = 100, 60
"""Seconds."""
PEERS = [("DOLFINx-Adjoint", "L-BFGS-B"), ("cashocs", "bfgs"), ("cashocs", "newton")]


class Benchmark:
    def __init__(self, folder, options):
        self.folder, self.repeats, self.quick = folder, options.repeats, options.quick
        self.against, self.cashocs = options.against, options.cashocs
        self.solving = partial(solving, folder=folder)

    def warm_up(self):
        """Fill the form caches."""
        for config in (
            cases.demo(refine=0),
            cases.herzog_sachs(8),
            cases.hintermueller_kunisch(32),
        ):
            run(self.solving(config))
        for shape in ("square", "cube"):
            run([PLAIN, shape, 8])

    def cells(self, count):
        return count // 4 if self.quick else count

    def speed(self):
        """The solve phase against one linear solve, and whole processes against a plain script."""
        n, fine = self.cells(64), self.cells(1024)
        refine, coarse = 2 - self.quick, cases.demo()["mesh"]["file"]
        bounded = cases.hintermueller_kunisch(fine)
        rows = [
            (f"Herzog–Sachs, {n}³", cases.herzog_sachs(n), ("cube", n)),
            (f"Hintermüller–Kunisch, {fine}²", bounded, ("square", fine)),
            (f"Both kinds of bound, {n}³", cases.both_bounds(n), ("cube", n)),
            ("The thick hot plate", cases.demo(refine=refine), (coarse, refine)),
        ]
        columns = ["Process (s)", "Plain script (s)", "Ratio", "Memory ratio"]
        table("Against one linear solve", "Problem", *AGAINST_YARDSTICK, *columns)
        for name, config, mesh in rows:
            solve = self.solving(config)
            jobs = [(solve, 2), ([YARDSTICK, file_of(solve)], 2), ([PLAIN, *mesh], 2)]
            ours, linear, plain = side_by_side(jobs, self.repeats)
            ratios = [ours.seconds / plain.seconds, ours.megabytes / plain.megabytes]
            row(name, *_against(ours, linear), ours.seconds, plain.seconds, *ratios)

    def parts(self):
        """Thin parts, few actuators and bounds at a distance. One run each, as some are long."""
        table("Real parts", "Part", *AGAINST_YARDSTICK)
        for name, config in cases.parts(self.quick).items():
            solve = self.solving(config)
            row(name, *_against(run(solve, 2, LIMIT), run([YARDSTICK, file_of(solve)], 2)))
        arm = [HERE / "parts" / "arm.py", 1 - self.quick]
        row("An elastic arm", *_against(run(arm, 2, LIMIT), run([YARDSTICK, *arm], 2)))

    def earlier(self):
        """Solve phases on two ranks, against those of the checkout that --against names."""
        n, refine = self.cells(64), 2 - self.quick
        split = cases.demo(refine=refine - 1) | {"solver": {"linear": "fieldsplit"}}
        configs = {
            "The thick hot plate": cases.demo(refine=refine),
            f"Both kinds of bound, {n}³": cases.both_bounds(n),
            f"Herzog–Sachs, {n}³": cases.herzog_sachs(n),
            f"Hintermüller–Kunisch, {8 * n}²": cases.hintermueller_kunisch(8 * n),
            "The mould": cases.part("mould"),
            "The thick hot plate, refined once, by `fieldsplit`": split,
        }
        source = {"PYTHONPATH": os.pathsep.join(str(self.against / x) for x in ("app", "forms"))}
        table("Against an earlier version", "Problem", "Now (s)", "Earlier (s)", "Speed-up")
        for name, config in configs.items():
            solve = self.solving(config)
            both = side_by_side([(solve, 2), (solve, 2, LIMIT, source)], self.repeats)
            now, then = (each.summary["seconds"]["solve"] for each in both)
            row(name, now, then, then / now)

    def peers(self):
        """Solve phases on one core, each peer with each of its methods, run once."""
        columns = ["pdectl (s)", "Peer", "Peer (s)", "Speed-up", "Objectives differ by"]
        table("Against other FEniCS tools", "Problem", *columns)
        for kind, n in [("control", self.cells(256)), ("state", self.cells(128))]:
            (ours,) = side_by_side([(self.solving(problems.config(kind, n)),)], self.repeats)
            seconds = ours.summary["seconds"]["solve"]
            value = ours.summary["objective"] + ours.summary["terms"]["penalty"]
            for peer, method in PEERS:
                python = self.cashocs if peer == "cashocs" else sys.executable
                script = HERE / "peers" / f"with_{peer.lower().replace('-', '_')}.py"
                found = run([script, kind, n, method], 1, PEER_LIMIT, python=python)
                name = f"{kind.capitalize()} bound, {n}²"
                self._compare(name, seconds, value, f"{peer}, {method}", found, "value")
        mould = {key: value for key, value in cases.part("mould").items() if key != "state"}
        ours = run(self.solving(mould)).summary
        found = run([HERE / "peers" / "mould_with_dolfinx_adjoint.py"], 1, 5 * PEER_LIMIT)
        figures = ours["seconds"]["solve"], ours["objective"]
        self._compare("A mould in time", *figures, "DOLFINx-Adjoint, L-BFGS-B", found, "value")

    def rivals(self):
        """Solve phases on one core. A rival is stopped once it is slower than an earlier one."""
        columns = ["pdectl (s)", "Rival", "Rival (s)", "Speed-up", "Objectives differ by"]
        table("Against other optimisers", "Problem", *columns)
        for dim, n in [(2, self.cells(256)), (3, self.cells(32))]:
            name, limit = f"Exact state bound, {n}{'²³'[dim - 2]}", 1800
            ours, gain = self._solve_phase(cases.hintermueller_kunisch(n, dim))
            for rival in ("ipopt", "clarabel", "piqp"):
                found = run([RIVALS, rival, dim, n], limit=limit)
                self._compare(name, ours, gain, rival, found)
                limit = limit if "status" in found.summary else round(1.2 * found.seconds + 5)
        n = self.cells(64)
        ours, gain = self._solve_phase(cases.control_bounds(n))
        found = run([RIVALS, "l-bfgs-b", 3, n, gain])
        self._compare(f"Control bounds, {n}³", ours, gain, "l-bfgs-b", found)

    def _solve_phase(self, config):
        """Its seconds, and how far the optimum's objective lies below the zero control's."""
        idle = config | {"control": {"cost": 1, "lower": 0, "upper": 0}, "state": {}}
        (ours,) = side_by_side([(self.solving(config),)], self.repeats)
        gain = ours.summary["objective"] - run(self.solving(idle)).summary["objective"]
        return ours.summary["seconds"]["solve"], gain

    @staticmethod
    def _compare(name, ours, gain, rival, found, key="gain"):
        if "status" in found.summary:
            return row(name, ours, rival, f"stopped at {found.seconds:.0f}", "", "")
        seconds, gap = found.summary["seconds"]["solve"], abs(found.summary[key] / gain - 1)
        return row(name, ours, rival, seconds, f"{seconds / ours:.0f}", f"{gap:.0e}")

    def scaling(self):
        """Two ranks against one, and ten times the nodes."""
        small, large = (14, 32) if self.quick else (56, 128)
        sizes = [(small, 1), (small, 2), (large, 1), (large, 2)]
        jobs = [(self.solving(cases.herzog_sachs(n)), ranks) for n, ranks in sizes]
        columns = ["Ranks", "Process (s)", "Solve phase (s)", "µs a node", "Bytes a node"]
        table("Scaling, on Herzog–Sachs", "Nodes", *columns)
        for (_, ranks), found in zip(sizes, side_by_side(jobs, self.repeats), strict=True):
            nodes, solve = found.summary["nodes"], found.summary["seconds"]["solve"]
            each = [1e6 * found.seconds / nodes, round(2**20 * ranks * found.megabytes / nodes)]
            row(f"{nodes:,}", ranks, found.seconds, solve, *each)

    def iterations(self):
        """With an exact state bound, over costs and meshes."""
        costs, graded = [1e-3, 1e-5, 1e-7, 1e-9], str(cases.graded_square(self.folder))
        meshes = [cases.box(2, self.cells(n)) for n in (128, 256, 512, 1024)]
        meshes += [{"file": graded, "refine": k - 2 * self.quick} for k in (2, 3, 4)]
        table("Steps / iterations on the finest level", "Mesh", *(f"Cost {c:.0e}" for c in costs))
        for mesh in meshes:
            configs = [cases.hintermueller_kunisch(0, cost=c) | {"mesh": mesh} for c in costs]
            found = [run(self.solving(config), 2).summary for config in configs]
            name = f"Graded 1:100, {found[0]['nodes']:,} nodes"
            row(f"{mesh['box']['cells']}²" if "box" in mesh else name, *map(counts, found))

    def classes(self):
        """Each class of problem on two ranks, with no direct solver to fall back on."""
        n, small = self.cells(64), self.cells(32)
        solvers = [("multigrid", n), ("multigrid", small), ("fieldsplit", small)]
        table("Steps / iterations (solve phase)", "Class", *(f"`{s}`, {k}³" for s, k in solvers))
        for name in cases.classes(n):
            configs = [cases.classes(k)[name] | {"solver": {"linear": s}} for s, k in solvers]
            row(name, *map(self._effort, configs))

    def controls(self):
        """What a coefficient, a price on the gradient, or ramps and a budget cost."""
        table("Controls", "Problem", "Steps / iterations", "Solve phase (s)", "Without them (s)")
        for name, configs in cases.controls(self.cells).items():
            jobs = [(self.solving(c | {"solver": {"linear": "multigrid"}}), 2) for c in configs]
            found = side_by_side(jobs, self.repeats if len(jobs) > 1 else 1)
            seconds = [each.summary["seconds"]["solve"] for each in found]
            row(name, counts(found[0].summary), *[*seconds, ""][:2])

    def solvers(self):
        """The measurement behind ``linear: auto``."""
        names, refine = ["multigrid", "fieldsplit", "direct"], 1 - self.quick
        square = self.cells(256)
        configs = {
            f"The thick hot plate, refined {refine}×": cases.demo(refine=refine),
            f"Herzog–Sachs, {self.cells(32)}³": cases.herzog_sachs(self.cells(32)),
            f"Hintermüller–Kunisch, {square}²": cases.hintermueller_kunisch(square),
        }
        plain = {"name": "multigrid", "smoother": "petsc"}
        columns = [*(f"`{name}`" for name in names), "`multigrid` with PETSc's smoother"]
        table("Linear solvers: steps / iterations (solve phase)", "Problem", *columns)
        for name, config in configs.items():
            row(name, *(self._effort(config | {"solver": {"linear": s}}) for s in [*names, plain]))

    def _effort(self, config):
        summary = run(self.solving(config), 2, limit=600).summary
        seconds = summary.get("seconds", {}).get("solve")
        return counts(summary) + (f" ({seconds:.1f} s)" if seconds else "")


def _against(ours, yardstick):
    if ours.summary.get("status") != "converged":
        return "", counts(ours.summary), f"stopped at {ours.seconds:.0f}", "", ""
    solve = ours.summary["seconds"]["solve"]
    linear = yardstick.summary.get("seconds", {}).get("solve", float("nan"))
    size = f"{ours.summary['nodes']:,}"
    return size, counts(ours.summary), solve, linear, f"{solve / linear:.1f}"


def main():
    tables = ["speed", "rivals", "scaling", "iterations", "solvers", "classes", "parts", "controls"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    choices = [*tables, "earlier", "peers"]
    parser.add_argument(
        "tables", nargs="*", choices=choices, help="by default all but the last two"
    )
    parser.add_argument("--against", type=lambda x: Path(x).resolve(), help="an earlier checkout")
    parser.add_argument("--cashocs", default=sys.executable, help="the Python that has cashocs")
    parser.add_argument("--quick", action="store_true", help="small meshes, to try the script")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    parser.add_argument("--folder", type=Path, help="keeps the generated meshes between runs")
    options = parser.parse_args()
    if "earlier" in options.tables and options.against is None:
        parser.error("the table `earlier` needs --against")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(options.folder or scratch).resolve()
        folder.mkdir(exist_ok=True)
        benchmark = Benchmark(folder, options)
        benchmark.warm_up()
        for name in options.tables or tables:
            getattr(benchmark, name)()


if __name__ == "__main__":
    main()
