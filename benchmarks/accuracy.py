"""The error estimate against closed forms, its cost, and adaptive against uniform meshes.

python benchmarks/accuracy.py [effectivities] [cost] [convergence] [hot_plates]
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import pdectl
from pdectl import api, config
from pdectl.driver.driver import Driver

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support import closed_form  # noqa: E402

PARTS, CAPPED = ROOT / "benchmarks" / "parts", {"state": {"upper": 0.45}}
START_UP = time.process_time()
"""The imports, which are part of every run."""


def effectivities():
    print("| Problem | Nodes | True error | ± / true | With half the h |")
    print("|---|--:|--:|--:|--:|")
    for name, (problem, cells) in closed_form.PROBLEMS.items():
        rows = []
        for case, objective in (problem(cells), problem(2 * cells)):
            result = pdectl.solve(case, verbose=False)
            error = abs(objective - result.objective)
            rows.append(
                (result.summary["nodes"], error / abs(objective), result.estimate.size / error)
            )
        (nodes, error, ratio), (*_, finer) = rows
        print(f"| {name} | {nodes:,} | {error:.1e} | {ratio:.2f} | {finer:.2f} |", flush=True)


def cost():
    cases = {
        "Control bound, 512² triangles": closed_form.control_bound(512)[0],
        "State bound, 64³ tetrahedra": closed_form.free(64, dim=3)[0] | CAPPED,
        "State bound, 47³ tetrahedra, no coarser mesh": closed_form.free(47, dim=3)[0] | CAPPED,
        "Control bound, 128² triangles, 64 steps": closed_form.following(128, steps=64)[0],
        "`hotplate.yaml`": ROOT / "configs" / "hotplate.yaml",
        "A circuit board, no coarser mesh": PARTS / "pcb.yaml",
        "A storage floor, 1,008 steps": PARTS / "floor.yaml",
        "A mould, 40 steps, no coarser mesh": PARTS / "mould.yaml",
    }
    spent, solve, result = [], Driver._solve, Driver._result

    def solved(*arguments):
        found = solve(*arguments)
        spent.append(-time.process_time())
        return found

    def concluded(*arguments):
        spent.append(time.process_time())
        return result(*arguments)

    Driver._solve, Driver._result = solved, concluded
    print("| Problem | Run, s | Estimate and check, s | Share |\n|---|--:|--:|--:|")
    for name, case in cases.items():
        spent.clear()
        began = time.process_time()
        with TemporaryDirectory() as folder:
            pdectl.solve(case, verbose=False).write(folder)
        whole = START_UP + time.process_time() - began
        print(f"| {name} | {whole:.1f} | {sum(spent):.2f} | {sum(spent) / whole:.0%} |", flush=True)


def convergence():
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3.4), layout="constrained")
    studies = (
        ("Re-entrant corner", "L² error of the state", closed_form.l_shape),
        ("Lifted at a point", "error of the objective", closed_form.lifted_at_a_point),
        ("A smooth state, held at a point", "error of the objective", closed_form.bound_at_a_point),
    )
    for axes, (title, label, problem) in zip(figure.subplots(1, 3), studies, strict=True):
        coarse, objective = problem(8)
        limits = ({"tolerance": 0, "max_nodes": 250 * 2**k} for k in range(9))
        series = {
            "uniform": [problem(8 * 2**k)[0] for k in range(6)],
            "adaptive": [coarse | {"mesh": coarse["mesh"] | {"adapt": each}} for each in limits],
        }
        for name, cases in series.items():
            found = [pdectl.solve(case, verbose=False).summary for case in cases]
            nodes = np.array([summary["nodes"] for summary in found])
            errors = np.array(
                [s["errors"].get("state", abs(s["objective"] - objective)) for s in found]
            )
            slope = np.polyfit(np.log(nodes[nodes > 1000]), np.log(errors[nodes > 1000]), 1)[0]
            axes.loglog(nodes, errors, "o-", label=f"{name}, slope {slope:.2f}")
            print(title, name, f"{slope:.2f}", *map("{}: {:.2e}".format, nodes, errors), flush=True)
        axes.set(title=title, xlabel="nodes", ylabel=label)
        axes.legend()
    figure.savefig(ROOT / "docs" / "images" / "adaptation.png", dpi=100)


def hot_plates():
    """They have no closed form. The thick one's uniform meshes converge at first order."""
    print("| Config | Mesh | Nodes | Objective | Estimate |\n|---|---|--:|--:|--:|")
    for name in ("hotplate_thick", "hotplate"):
        uniform = [["mesh.refine=" + times] for times in "012"]
        limits = (f"mesh.adapt={{tolerance: 0, max_nodes: {most}}}" for most in (15_000, 50_000))
        for overrides in (*uniform, *(["mesh.refine=0", limit] for limit in limits)):
            case = config.load(
                ROOT / "configs" / f"{name}.yaml", [*overrides, "verify.tighten=false"]
            )
            found, kind = api.run(case).summary, ("uniform", "adapted")[len(overrides) - 1]
            figures = f"{found['objective']:.3e} | {found['accuracy']['objective']:.1e}"
            print(f"| {name} | {kind} | {found['nodes']:,} | {figures} |", flush=True)


if __name__ == "__main__":
    for part in (effectivities, cost, convergence, hot_plates):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
