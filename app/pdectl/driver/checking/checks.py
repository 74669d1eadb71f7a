"""Check a control on the real part: by a finer run, or else from what costs far less."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl import config
from pdectl.assess.accuracy.estimator import RATE, halvings
from pdectl.assess.real_part.check import Check
from pdectl.assess.real_part.pair import Pair
from pdectl.assess.real_part.response import Response
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.transfer import Interpolator
from pdectl.driver.checking.neighbours import Neighbours
from pdectl.geometry.level import Level
from pdectl.geometry.limits import check_steps
from pdectl.linear.equation.state_solver import StateSolver
from pdectl.runtime.parallel import Array, summed

REFINE, STEPS = 1, 4
"""The usual finer run."""
TINY, SMALL = 6_000, 100_000
"""The most work of a problem whose finer run is twice as much finer; and of one that has any."""
STEP = 400
"""Work counts the unknowns of all steps, and so many more for each."""
NARROW, WIDEST = 2_000, 60_000
"""Unknowns of a finer step: so few cost nothing, whatever the number of steps; and the most."""
LEAST_NODES = 200
"""Of a coarser mesh that is extrapolated from."""


def finer_run(verify: config.Verify, own: Discretization) -> tuple[int, int] | None:
    """Its refinements, and its steps for each one. None if that would cost too much."""
    timed = own.problem.time is not None
    if verify.refine is not None or verify.steps is not None:
        refine = REFINE if verify.refine is None else verify.refine
        return refine, (verify.steps or STEPS) if timed else 1
    unknowns, growth = summed(own.domain.comm, own.states.size), 2**own.domain.grid.dim
    work = (unknowns + STEP) * own.steps
    if work <= TINY and unknowns * growth**2 <= NARROW * (1 if timed else 3):
        return 2 * REFINE, STEPS**2 if timed else 1
    if unknowns * growth <= (WIDEST if work <= SMALL else NARROW):
        return REFINE, STEPS if timed else 1
    return None


def require_room(verify: config.Verify, own: Discretization) -> None:
    """Refuse a finer run that was asked for and cannot fit, before anything is solved."""
    if (verify.refine or verify.steps) and (run := finer_run(verify, own)):
        grid, steps = own.domain.grid, own.steps * run[1] * (own.steps > 1)
        cells = grid.cell_count * 2.0 ** (grid.dim * run[0])
        check_steps(grid.comm, grid.cell_type, cells, ("verify",), steps, field=False)


def measured(neighbours: Neighbours, refine: int, steps: int) -> Check:
    pair = neighbours.pair(neighbours.own, neighbours.own + refine, steps)
    left = max(RATE**refine * (refine > 0), (steps > 1) / steps)
    run = {
        "refine": refine,
        "steps": steps,
        "nodes": pair.fine.discretization.domain.grid.node_count,
    }
    return Check(pair.excesses, [(1 / (1 - left), pair)], refine > 0, steps > 1, run)


def coarser_level(levels: list[Level]) -> int | None:
    """The one whose edges the finest halves."""
    found = (index for index in range(len(levels) - 1) if halvings(levels[index:]) == 1)
    return next((i for i in found if levels[i].grid.node_count >= LEAST_NODES), None)


def from_coarser(neighbours: Neighbours, index: int) -> Check:
    """By Richardson's extrapolation, node by node."""
    pair = neighbours.pair(index, neighbours.own)
    rate = RATE ** ((1 + pair.fine.discretization.domain.degree) / 2)
    excesses = {name: x[:, None] for name, x in pair.extrapolated(rate / (1 - rate)).items()}
    return Check(excesses, [(rate / (1 - rate), pair)], in_space=True, in_time=False)


def from_defect(optimum: Response, defect: Array, solver: StateSolver) -> Check:
    """With the state corrected by one solve."""
    own, iterate = optimum.discretization, optimum.iterate
    durations = own.problem.time.durations if own.problem.time else 1.0
    load = (defect * own.equation.kept[:, None] * durations).ravel()
    change = solver.sweep(optimum.point.linear.A, load, own.program.nodes.norms(load), 1e-3)
    corrected = Response(own, replace(iterate, state=iterate.state - change))
    pair = Pair(optimum, corrected, Interpolator.through([], own.states, own.states))
    return Check(pair.excesses, [(1.0, pair)], in_space=True, in_time=False)


def with_shorter_steps(check: Check, neighbours: Neighbours, index: int) -> Check:
    """Add what shorter steps change on that level. On the finest one they are only halved."""
    split = 2 if index == neighbours.own else STEPS
    pair = neighbours.pair(index, index, split)
    time = pair.fine.discretization.problem.time
    order = 1.0 if time and time.scheme == "backward-euler" else 1.5
    factor, excesses = 1 / (1 - split**-order), dict(check.excesses)
    for name, parts in pair.excesses.items():
        before, known = pair.coarse.excesses[name][:, None], excesses[name]
        moved = np.where(np.isfinite(before + known), known + parts - before, parts)
        excesses[name] = (
            moved + (factor - 1) * np.nan_to_num(parts - before, posinf=0, neginf=0)[:, -1:]
        )
    return Check(excesses, [*check.changes, (factor, pair)], check.in_space, in_time=True)
