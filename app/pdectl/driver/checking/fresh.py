"""Judge a control on samples that it was not optimised for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from pdectl.assess.real_part.response import Response
from pdectl.driver import garbage
from pdectl.driver.checking.neighbours import NewRun
from pdectl.driver.levels import Hierarchy
from pdectl.methods.simulation import simulation
from pdectl.runtime import doubts


def on_fresh_samples(
    samples: Iterable[Hierarchy], optimum: Response, new_run: NewRun
) -> dict[str, Any]:
    """The summary's `uncertainty`. A sample that has no solution breaks every limit."""
    objectives, quantities, broken, count = [], [], dict.fromkeys(optimum.excesses, 0), 0
    for hierarchy in samples:
        with doubts.collecting():
            own, count = hierarchy.finest, count + 1
            own.first_control = lines = optimum.plain.control
            run = new_run(hierarchy.levels, own)
            outcome = simulation(own.program, own.packed(own.program.guess.state, lines), run)
        iterate, solved = outcome.point.iterate, outcome.status == "converged"
        control = own.composition.tight(iterate.state, iterate.control)
        response = Response(own, replace(iterate, control=control))
        response.pooled = optimum.pooled
        if solved:
            objectives.append(response.objective)
            quantities.append(response.quantities)
        for name, excess in response.excesses.items():
            broken[name] += not (solved and excess.max() <= run.feasibility * optimum.ranges[name])
        garbage.expect(len(iterate.state))
        garbage.collect()
    averaged = {name for (_, name), side in optimum.sides.items() if side.limit.averaged}
    return {
        "samples": count,
        "unsolved": count - len(objectives),
        "objective": _moments(objectives),
        "quantities": {
            name: _moments([each[name] for each in quantities])
            for name in optimum.quantities
            if name not in optimum.pooled
        },
        "limits": {
            n: {"chance": times / count} for n, times in broken.items() if n not in averaged
        },
    }


def _moments(values: list[Any]) -> dict[str, Any]:
    """Of numbers, or of curves."""
    if len(values) < 2:
        return {"mean": None, "sigma": None}
    return {"mean": np.mean(values, axis=0).tolist(), "sigma": np.std(values, axis=0).tolist()}
