"""Drawn design problems against IPOPT: linear and `max` objectives, coefficients, budgets.

python benchmarks/property_design.py 1000:2000
"""

import sys
from collections import Counter
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import pdectl
from oracle.design.trial import trial


def main():
    outcomes, steps = Counter(), []
    for seed in range(*map(int, sys.argv[1].split(":"))):
        found = trial(pdectl, seed)
        kind = found.verdict + ("" if found.ipopt_steps else ", where IPOPT fails")
        outcomes[kind] += 1
        if found.verdict != "right":
            print(f"seed {seed}: {kind}: {found.why}", flush=True)
        if found.ipopt_steps:
            steps.append((found.steps, found.ipopt_steps))
    print("; ".join(f"{kind} {count}" for kind, count in outcomes.items()))
    for name, counts in zip(("pdectl", "IPOPT"), zip(*steps, strict=True), strict=True):
        print(f"{name}'s steps: median {median(counts)}, mean {sum(counts) / len(counts):.1f}")
    return int(any(kind.startswith("wrong") for kind in outcomes))


if __name__ == "__main__":
    sys.exit(main())
