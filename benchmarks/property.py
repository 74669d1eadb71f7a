"""Solve random problems with pdectl, and judge each against the tests' oracle.

python benchmarks/property.py --seeds 0:500 [--parts] [--time] [--set solver.linear=fieldsplit]
"""

import argparse
import ast
import hashlib
import json
import os
import sys
import tempfile
from collections import Counter
from dataclasses import asdict
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1] / "tests"
sys.path.insert(0, str(TESTS))
os.environ.setdefault("OMP_NUM_THREADS", "1")

from ruamel.yaml import YAML  # noqa: E402

import oracle  # noqa: E402
from oracle.draw import draw  # noqa: E402
from oracle.parts import draw_part  # noqa: E402
from oracle.trial import trial  # noqa: E402


def cache_folder():
    """Named after the code that draws and solves, so that a change to it starts a new cache."""
    judges = {"test_oracle", "trial", "verdict"}
    files = sorted(file for file in (TESTS / "oracle").glob("*.py") if file.stem not in judges)
    code = "".join(ast.dump(ast.parse(file.read_text())) for file in files)
    digest = hashlib.sha256(code.encode()).hexdigest()[:12]
    folder = Path(tempfile.gettempdir(), f"pdectl-oracle-{os.getuid()}-{digest}")
    folder.mkdir(exist_ok=True)
    return folder


def drawn_problem(folder, seed, time, parts):
    """The config and the oracle's figures for it."""
    file = folder / f"{'time' if time else 'stationary'}-{'part-' * parts}{seed}.json"
    if not file.exists():
        config = (draw_part if parts else draw)(seed, time)
        figures = asdict(oracle.solve(config)) | dict.fromkeys(["points", "state", "control"])
        partial = file.with_suffix(f".{os.getpid()}")
        partial.write_text(json.dumps([config, figures]))
        partial.replace(file)
    config, figures = json.loads(file.read_text())
    return config, oracle.Reference(**figures)


def override(config, assignment):
    key, text = assignment.split("=", 1)
    *sections, name = key.split(".")
    for section in sections:
        config = config.setdefault(section, {})
    config[name] = YAML(typ="safe").load(text)


def judge(config, reference):
    import pdectl

    try:
        return trial(pdectl, config, reference)
    except pdectl.InputError as error:
        return "refused", str(error)
    except Exception as error:  # one crash must not hide the other seeds
        return "crashed", repr(error)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", default="0:500", metavar="A:B", help="from A to B − 1")
    parser.add_argument("--parts", action="store_true", help="draw thin parts in SI units")
    parser.add_argument("--time", action="store_true", help="draw time-dependent problems")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--show", action="store_true", help="print the configs; solve nothing")
    options = parser.parse_args()

    folder, seeds = cache_folder(), range(*map(int, options.seeds.split(":")))
    faults, statuses = Counter(), Counter()
    for seed in seeds:
        config, reference = drawn_problem(folder, seed, options.time, options.parts)
        for assignment in options.set:
            override(config, assignment)
        if not all(assignment.startswith("solver.") for assignment in options.set):
            reference = oracle.solve(config)
        if options.show:
            print(f"---\n# seed {seed}: {reference.status}, objective {reference.objective:.9e}")
            YAML(typ="safe").dump(config, sys.stdout)
            continue
        statuses[reference.status] += 1
        fault = ("oracle failed", "") if reference.status == "failed" else judge(config, reference)
        if fault:
            faults[fault[0]] += 1
            print(f"seed {seed}: {fault[0]}: {' '.join(fault[1].split())}", flush=True)

    if not options.show:
        kinds = ["wrong", "not converged", "oracle failed", "refused", "crashed"]
        totals = ", ".join(f"{kind} {faults[kind]}" for kind in kinds)
        print(f"{len(seeds)} problems ({statuses['infeasible']} infeasible): {totals}")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
