"""Time whole processes side by side, and print Markdown tables."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of the largest rank."""
    summary: dict
    """The summary.json that the process wrote, if any."""


def run(arguments, ranks=1, limit=3600, variables=None, python=sys.executable):
    """One Python process on each rank, in an empty folder. Its output goes to ``out``."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = ["timeout", str(limit), *launcher, python, *map(str, arguments)]
    variables = ENVIRONMENT | (variables or {})
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, env=variables, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, status
        file = Path(folder, "out", "summary.json")
        summary = json.loads(file.read_text()) if file.exists() else {}
    if status:
        summary.setdefault("status", "failed")
    per_mebibyte = 2**20 if sys.platform == "darwin" else 1024
    return Timing(seconds, usage.ru_maxrss / per_mebibyte, summary)


def solving(config, folder):
    """The arguments of ``pdectl solve`` for a config that is given as a dict."""
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", dir=folder, delete=False) as file:
        json.dump(config, file)
    return ["-m", "pdectl", "solve", file.name, "--output", "out", "--quiet"]


def file_of(solve):
    """The config among the arguments that ``solving`` gave."""
    return solve[3]


def side_by_side(jobs, repeats):
    """The median run of each (arguments, ranks). They take turns, so noise hits all alike."""
    rounds = [[run(*job) for job in jobs] for _ in range(repeats)]
    for job, timing in ((j, t) for each in rounds for j, t in zip(jobs, each, strict=True)):
        if timing.summary.get("status", "converged") != "converged":
            raise RuntimeError(f"{job}: {timing.summary['status']}")
    return [_middle(timings) for timings in zip(*rounds, strict=True)]


def _middle(timings):
    summary = timings[0].summary
    if phases := summary.get("seconds"):
        medians = {name: median(t.summary["seconds"][name] for t in timings) for name in phases}
        summary = summary | {"seconds": medians}
    return Timing(median(t.seconds for t in timings), median(t.megabytes for t in timings), summary)


def counts(summary):
    """Newton steps / Krylov iterations on the finest level."""
    if summary.get("status") != "converged":
        return summary.get("status", "failed")
    return "{steps} / {linear_iterations}".format(**summary["levels"][-1])


def table(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row("---", *["---:"] * (len(columns) - 1))


def row(*cells):
    print("|", " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells), "|")
    sys.stdout.flush()
