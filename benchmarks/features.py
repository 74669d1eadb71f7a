"""Each feature and each interface against a plain forward solve, on two ranks and at two sizes.

python benchmarks/features.py [WORD ...] [--sizes small large] [--limit SECONDS] [--folder DIR]

Words choose the rows that hold them. The part is `parts/clamp.geo`, refined once.
"""

import argparse
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from timing import HERE, counts, file_of, row, run, solving, table

SIZES = {"small": 0.0058, "large": 0.0025}
"""The cells' size before the refinement: about 10,000 and 100,000 nodes."""
QUARTERS = {
    f"q{k}": {"facets": f"z < 1e-6 and x {a} 0.05 and y {b} 0.03"}
    for k, (a, b) in enumerate(["<<", "<>", "><", ">>"])
}
COOLED = {"where": "zmax", "robin": "h", "ambient": "air"}
SOURCE = {"name": "q", "cost": 1e-13, "lower": 0, "upper": 3e7}
FLUX = {"name": "q", "where": "zmin", "cost": 1e-9, "lower": 0, "upper": 1.5e5}
ZONES = FLUX | {"where": list(QUARTERS), "space": "amplitude"}
BASE = {
    "parameters": {"h": 600, "air": 20},
    "regions": QUARTERS,
    "pde": {"diffusion": {"base": 40, "cap": 160}},
    "boundary_conditions": [COOLED],
    "objective": {"target": "120 + 300*x"},
    "control": SOURCE,
}
CAP = {"state": {"upper": 145}}
ON_TOP = {"objective": {"target": "100 + 200*x", "where": "zmax"}}
HEATED = {"boundary_conditions": [COOLED, {"where": "zmin", "neumann": 6e4}]}
TIME = {
    "time": {"end": 600, "steps": 30, "initial": 20},
    "pde": BASE["pde"] | {"capacity": 3e6},
}
GLOWING = {"boundary_conditions": [COOLED | {"nonlinearity": "4.5e-8*((state + 273)^4 - 293^4)"}]}
SENSORS = [[0.005 + 0.009 * k, 0.01, 0.025] for k in range(10)]
SOLID = {"young": {"base": 2e11, "cap": 7e10}, "poisson": 0.3, "strain": "1.5e-5*(state - 20)"}
FEATURES = {
    "A bounded source": {},
    "With a state bound": CAP,
    "A state bound alone": CAP | {"control": {"cost": 1e-13}},
    "Consistent mass": CAP | {"discretization": {"mass": "consistent"}},
    "Degree 2, unrefined": CAP | {"discretization": {"degree": 2}, "mesh": {"refine": 0}},
    "A cellwise source": {"control": SOURCE | {"space": "cellwise"}},
    "`sparsity`": {"control": SOURCE | {"sparsity": 1e-6}},
    "`smoothness`": {"control": SOURCE | {"smoothness": 1e-17}},
    "A budget": {"quantities": {"power": {"total": "q", "upper": 350}}},
    "A flux, with a state bound": ON_TOP | {"control": FLUX, "state": {"upper": 140}},
    "A Dirichlet control": ON_TOP
    | {"control": {"where": "zmin", "type": "dirichlet", "cost": 1e-4, "upper": 160}},
    "Four zones": ON_TOP | CAP | {"control": ZONES},
    "The least peak": {
        "control": FLUX | {"cost": 0},
        "quantities": {"peak": {"max": "state"}, "power": {"total": "q", "lower": 300}},
        "objective": {"minimize": "peak"},
    },
    "Radiation": GLOWING,
    "A film coefficient, with its error bar": HEATED
    | {
        "parameters": {"air": 20},
        "control": {"name": "h", "type": "coefficient", "space": "amplitude", "cost": 0}
        | {"reference": 400, "lower": 1},
        "objective": {"points": SENSORS, "values": [118] * 10, "noise": 1},
    },
    "A flux from sensors, with error bars": {
        "control": {"where": "zmin", "cost": 1e-8, "smoothness": 1e-11},
        "objective": {"points": SENSORS, "values": list(range(100, 120, 2)), "noise": 0.5},
    },
    "A contact": CAP | {"contacts": [{"between": ["base", "cap"], "conductance": 5000}]},
    "A second field": {
        "fields": {
            "c": {
                "diffusion": 1e-4,
                "source": "1e-3*state",
                "boundary_conditions": {"where": "xmin", "dirichlet": 0},
            }
        },
        "state": {"of": "c", "upper": 5},
    },
    "Thermal stress, by zones": ON_TOP
    | {
        "control": ZONES,
        "fields": {
            "u": {"elasticity": SOLID, "boundary_conditions": {"where": "xmin", "dirichlet": 0}}
        },
        "state": {"of": "mises(u)", "upper": 3e8},
    },
    "Four loads": CAP | {"cases": {f"c{k}": {"parameters": {"air": 15 + 3 * k}} for k in range(4)}},
    "Four films": CAP | {"cases": {f"c{k}": {"parameters": {"h": 570 + 20 * k}} for k in range(4)}},
    "In time: zones": TIME | ON_TOP | CAP | {"control": ZONES},
    "In time: zones and radiation": TIME | ON_TOP | CAP | GLOWING | {"control": ZONES},
    "In time: a source": TIME,
    "`mesh.adapt`, from an eighth": {"mesh": {"refine": 0, "adapt": {"tolerance": 1e-6}}},
}
TUNED = {"tune": {"least": "control.upper", "between": [2e6, 3e7]}, "state": {"lower": 100}}


def meshed(size, folder):
    file = folder / f"clamp-{size}.msh"
    script = (
        "import gmsh, sys; gmsh.initialize(['', '-v', '0', '-setnumber', 'h', sys.argv[1]]);"
        "gmsh.open(sys.argv[2]); gmsh.model.mesh.generate(3); gmsh.write(sys.argv[3])"
    )
    if not file.exists():
        given = SIZES[size], HERE / "parts" / "clamp.geo", file
        subprocess.run([sys.executable, "-c", script, *map(str, given)], check=True)
    return str(file)


class Size:
    """The rows for one mesh."""

    def __init__(self, size, folder, limit):
        self.file, self.folder, self.limit = meshed(size, folder), folder, limit
        self.yardstick = cache(self._yardstick)
        self.plain = [run([HERE / "plain_poisson.py", self.file, 1], 2) for _ in range(2)][-1]
        self.nodes = run(self.solve({}), 2).summary["nodes"]

    def solve(self, sections):
        mesh = {"file": self.file, "refine": 1} | sections.get("mesh", {})
        if "adapt" in mesh:
            mesh["adapt"] = mesh["adapt"] | {"max_nodes": self.nodes}
        return solving(BASE | sections | {"mesh": mesh}, self.folder)

    def _yardstick(self, timed):
        config = file_of(self.solve(TIME if timed else {}))
        return run([HERE / "yardstick.py", config], 2).summary["seconds"]["solve"]

    def features(self):
        for name, sections in FEATURES.items():
            yield name, self.solve(sections), "time" in sections

    def interfaces(self):
        module, config = ["-m", "pdectl"], file_of(self.solve(CAP))
        timed, out = file_of(self.solve(FEATURES["In time: zones"])), ["-o", "out", "-q"]
        kept = self.folder / f"result-{self.nodes}"
        yield "`check`", [*module, "check", config], False
        yield "`simulate`", [*module, "simulate", config, "--control", "2e6", *out], False
        yield "`simulate` in time", [*module, "simulate", timed, "--control", "5e4", *out], True
        yield (
            "`sweep` of four",
            [*module, "sweep", config, "parameters.air=15,20,25,30", *out],
            False,
        )
        yield "`tune`", self.solve(TUNED), False
        probed = FEATURES["In time: zones"] | {"output": {"probes": SENSORS}}
        yield "`reduce`", [*module, "reduce", file_of(self.solve(probed)), *out], True
        yield "`solve`, for the report", [*module, "solve", config, "-o", kept, "-q"], False
        yield "`report`", [*module, "report", kept], False
        for how in ("builder", "problem"):
            yield f"Python, with a {how}", [HERE / "parts" / "clamp.py", self.file, how], False

    def figures(self, arguments, timed):
        """The solve phase is per forward solve of as many unknowns, in as many cases."""
        found = run(arguments, 2, self.limit)
        summary, plain = found.summary, self.plain
        if summary.get("status", "converged") != "converged":
            return f"{summary['status']} after {found.seconds:.0f} s", "", "", ""
        whole = f"{found.seconds / plain.seconds:.1f}", f"{found.megabytes / plain.megabytes:.1f}"
        if "levels" not in summary:
            return "", "", *whole
        size = summary["unknowns"] * max(len(summary.get("cases", ())), 1) / self.nodes
        forward = self.yardstick(timed) * size
        return counts(summary), f"{summary['seconds']['solve'] / forward:.1f}", *whole


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--limit", type=int, default=300, help="seconds for one run")
    parser.add_argument("--folder", type=Path, help="keeps the meshes and configs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(options.folder or scratch).resolve()
        folder.mkdir(exist_ok=True)
        for name in options.sizes:
            size = Size(name, folder, options.limit)
            title = f"{size.nodes:,} nodes: a forward solve takes {size.yardstick(False):.2f} s,"
            title += (
                f" the plain script {size.plain.seconds:.1f} s and {size.plain.megabytes:.0f} MB"
            )
            table(title, "", "Steps / iterations", "Solve phase", "Process", "Memory")
            for label, *job in (*size.features(), *size.interfaces()):
                if any(word in label for word in options.words):
                    row(label, *size.figures(*job))


if __name__ == "__main__":
    main()
