"""Drawn problems with several controls, coefficients, rates and quantities, against the oracle.

python benchmarks/property_controls.py 0:300
"""

import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import pdectl
from oracle.controls.trial import trial


def main():
    outcomes = Counter()
    for seed in range(*map(int, sys.argv[1].split(":"))):
        kind, why = trial(pdectl, seed) or ("right", "")
        outcomes[kind] += 1
        if kind != "right":
            print(f"seed {seed}: {kind}: {why}", flush=True)
    print(", ".join(f"{kind} {count}" for kind, count in outcomes.items()))
    return int(bool(outcomes["wrong"]))


if __name__ == "__main__":
    sys.exit(main())
