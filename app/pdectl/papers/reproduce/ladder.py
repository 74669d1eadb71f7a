"""Nested iteration as the papers do it: every mesh is solved as accurately as the last."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from pdectl.driver.carrying import Lift
from pdectl.driver.levels import Hierarchy
from pdectl.linear.system import Layout
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.run import Method, Run, Start


class Solved(NamedTuple):
    run: Run
    point: Point
    seconds: float


def climb(
    hierarchy: Hierarchy, meshes: int, method: Method, make_run: Callable[[Layout], Run]
) -> Iterator[Solved]:
    """On so many of the finest ``meshes``. All but the first start from the one before."""
    coarser = None
    # A method's last iterate, and not its result: that has left the interior of the bounds.
    last: deque[Start] = deque(maxlen=1)
    for index in range(len(hierarchy.levels))[-meshes:]:
        here = hierarchy.discretize(index)
        transfers = hierarchy.prolongations(index)
        start, run = Start(here.program.guess), make_run(here.layout(transfers))
        if coarser:
            lifted = Lift(coarser, here, transfers[0])(last[0].iterate)
            start = Start(lifted, True, last[0].gamma)
        last.append(start)
        run.save, began = last.append, time.perf_counter()
        outcome, coarser = method(here.program, start, run), here
        if outcome.status != "converged":
            raise RuntimeError(
                f"No convergence on {hierarchy.levels[index].grid.node_count} nodes."
            )
        yield Solved(run, outcome.point, time.perf_counter() - began)
