"""`checked` and the interval after ±, against far finer runs.

python benchmarks/verification.py [--gallery] [--first SEED] [--count N] [--keep FILE]

The limits' reference is a run 4 times finer in space and 16 times in time. The true objective is
extrapolated from the optima on meshes and steps that are 2 and 4 times finer. Where those would be
too large, both references are half as fine.
"""

import argparse
import copy
import shelve
import sys
import tempfile
from pathlib import Path

import numpy as np

import pdectl
from pdectl import config
from pdectl.config.document import read_yaml

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from oracle.controls.draw import draw as with_controls  # noqa: E402
from oracle.design.draw import draw as design  # noqa: E402
from oracle.draw import draw  # noqa: E402

KINDS = {
    "steady": draw,
    "time": lambda seed: draw(seed, time=True),
    "controls": with_controls,
    "design": design,
}
MOST = 150_000
"""Unknowns of all steps, in a reference's optimum."""


def refined(case, times):
    case = copy.deepcopy(case)
    case["mesh"]["refine"] = case["mesh"].get("refine", 0) + times
    if (time := case.get("time")) and time.get("times"):
        ends, count = time["times"], 2**times
        time["times"] = np.interp(
            np.arange(count * len(ends) - count + 1) / count, range(len(ends)), ends
        ).tolist()
    elif time:
        time["steps"] *= 2**times
    return case


def reference(case):
    """The true objective and the limits' excesses, each if it can be had."""
    own = pdectl.solve(case, verify="none", accuracy="none", verbose=False)
    growth = 2 ** (own.discretization.domain.grid.dim + bool(own.times))
    size = own.summary["unknowns"] * own.discretization.steps
    times = 2 if size * growth**2 <= MOST else 1
    verify = {"refine": times, "steps": 4**times}
    limits = pdectl.solve(case, verify=verify, accuracy="none", verbose=False).summary["limits"]
    try:
        plain = {"verify": "none", "accuracy": "none", "verbose": False}
        finer = (pdectl.solve(refined(case, k + 1), **plain).objective for k in range(times))
        changes = np.diff(values := [own.objective, *finer])
    except (pdectl.Infeasible, pdectl.NotConverged):
        return None, limits
    rate = np.clip(changes[-1] / (changes[0] or 1.0), 0.25, 0.6) if times > 1 else 0.3
    return values[-1] + changes[-1] * rate / (1 - rate), limits


def judged(name, case, known):
    """The interval's width over the true error; and each limit's two excesses, over its range."""
    try:
        if name not in known:
            known[name] = reference(case)
        result = pdectl.solve(case, verbose=False)
    except (pdectl.Infeasible, pdectl.NotConverged):
        return None
    (truth, right), summary = known[name], result.summary
    codes = {warning["code"] for warning in summary["warnings"]}
    limits = [
        (
            limit["checked"] / limit["range"],
            right[key]["checked"] / limit["range"],
            limit["excess"] / limit["range"],
        )
        for key, limit in summary["limits"].items()
        if limit["of"] in ("state", "quantity")
        and None not in (limit["checked"], right[key]["checked"])
    ]
    width = None
    if truth is not None and result.estimate and "no-limit" not in codes:
        error = abs(truth - result.objective)
        tiny = max(result.estimate.noise, 1e-7 * abs(truth))
        width = result.estimate.size / error if error > tiny else None
    return {"name": name, "width": width, "limits": limits, "warned": "limit-broken" in codes}


def report(rows):
    widths = np.array([row["width"] for row in rows if row["width"] is not None])
    print(f"{len(rows)} problems. Of {len(widths)} intervals, {np.mean(widths >= 1):.1%} hold the")
    print(f"truth; the median one is {np.median(widths):.2f} errors wide.")
    limits = [(row, *limit) for row in rows for limit in row["limits"]]
    near = [abs(a - b) <= 0.003 or 0.5 <= a / b <= 2 for _, a, b, _ in limits]
    print(f"Of {len(limits)} limits, {np.mean(near):.1%} are within a factor of 2, or 0.3%.")
    beyond = [(row, right - max(own, 0)) for row, _, right, own in limits]
    missed = {row["name"] for row, excess in beyond if excess > 0.03 and not row["warned"]}
    resolved = {row["name"] for row in rows} - {row["name"] for row, x in beyond if x > 0.005}
    false = {row["name"] for row in rows if row["warned"]} & resolved
    print(f"An excess of 3% is unreported in {sorted(missed)}.")
    print(f"One below 0.5% is warned of in {sorted(false)}.")
    print("Too narrow:", [row["name"] for row in rows if row["width"] and row["width"] < 1])


def cases(options):
    if options.gallery:
        for path in sorted((ROOT / "configs").glob("*.yaml")):
            yield path.stem, read_yaml(config.load(path, ["verify=null"]).dump()).tree
        return
    for seed in range(options.first, options.first + options.count):
        kind = [*KINDS][seed % len(KINDS)]
        yield f"{kind} {seed}", KINDS[kind](seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gallery", action="store_true")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--keep", help="a file for the references, which a later run takes")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        shelve.open(options.keep or f"{folder}/known") as known,
    ):
        report([row for name, case in cases(options) if (row := judged(name, case, known))])
