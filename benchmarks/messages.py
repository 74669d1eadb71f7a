"""What the ranks say to each other, and their memory, as their number grows with the mesh.

python benchmarks/messages.py [RANKS ...]

Counts need no free cores. PETSc's log counts its own messages and reductions, among them those of
pdectl's halos, and a profiler counts the calls of pdectl's own reductions.
"""

import cProfile
import json
import sys
from pathlib import Path

import cases
from timing import row, run, table

SIDE = 24
"""Cells along each axis of a rank's share."""
REDUCTIONS = ("summed", "maxima", "offset")
YIELDING = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100",
}
"""Ranks that wait must leave the cores to the others."""


def problem(ranks):
    """Both kinds of bound on a box that doubles along one axis after the other."""
    doublings = ranks.bit_length() - 1
    shares = [2 ** ((doublings + 2 - axis) // 3) for axis in range(3)]
    box = {"min": [-1] * 3, "max": [2 * n / shares[2] - 1 for n in shares]}
    return cases.both_bounds(0) | {"mesh": {"box": box | {"cells": [SIDE * n for n in shares]}}}


def counted(owner, name, chosen):
    """The totals, over the calls of this method whose arguments are ``chosen``."""
    from petsc4py import PETSc

    method, event, profile = getattr(owner, name), PETSc.Log.Event(name), cProfile.Profile()

    def counting(*arguments):
        if not chosen(*arguments):
            return method(*arguments)
        with event, profile:
            return method(*arguments)

    def totals():
        log = event.getPerfInfo()
        own = sum(
            entry.callcount
            for entry in profile.getstats()
            if getattr(entry.code, "co_name", "") in REDUCTIONS
        )
        sums = log["numMessages"], log["messageLength"], log["numReductions"] + own
        return [total / log["count"] for total in sums]

    setattr(owner, name, counting)
    return totals


def measure(part):
    """For each cycle or step on the finest mesh: the most that a rank sends."""
    import pdectl.runtime.stack

    # isort: split
    from mpi4py import MPI
    from petsc4py import PETSc

    from pdectl.linear.multigrid.solver import Multigrid
    from pdectl.methods.interior.interior_point import _ProjectedStep

    comm = MPI.COMM_WORLD
    config = problem(comm.size) | {"solver": {"accuracy": "none"}}
    finest = SIDE**3 * comm.size
    PETSc.Log.begin()
    if part == "cycle":
        totals = counted(Multigrid, "invert", lambda solver, _: solver._layout.program is last[0])
    else:
        totals = counted(
            _ProjectedStep,
            "__call__",
            lambda step, _: (run := step._path.run).nodes > finest and run.steps,
        )
    take, last = _ProjectedStep.__call__, [None]

    def watched(step, allowed):
        last[0] = step._path.program if step._path.run.nodes > finest else None
        return take(step, allowed)

    _ProjectedStep.__call__ = watched
    summary = pdectl.solve(config, verbose=False).summary
    figures = [comm.allreduce(figure, MPI.MAX) for figure in totals()]
    if comm.rank == 0:
        Path("out").mkdir()
        Path("out/summary.json").write_text(json.dumps(summary | {"figures": figures}))


def main(counts):
    kinds = [
        f"{kind} a {part}"
        for part in ("cycle", "step")
        for kind in ("Messages", "kB", "Reductions")
    ]
    table("For each rank", "Ranks", "Nodes", "Steps / iterations", *kinds, "Peak MB")
    for ranks in counts:
        runs = [
            run([Path(__file__).resolve(), part], ranks, variables=YIELDING)
            for part in ("cycle", "step")
        ]
        summary, figures = runs[0].summary, []
        for messages, size, reductions in (each.summary["figures"] for each in runs):
            figures += [round(messages), round(size / 1000), round(reductions)]
        work = "{steps} / {linear_iterations}".format(**summary["levels"][-1])
        row(ranks, f"{summary['nodes']:,}", work, *figures, round(runs[0].megabytes))


if __name__ == "__main__":
    if sys.argv[1:] in (["cycle"], ["step"]):
        measure(sys.argv[1])
    else:
        main([*map(int, sys.argv[1:])] or [2, 4, 8, 16])
