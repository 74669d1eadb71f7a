"""Check a control on the real part: by a finer run, or else from what costs far less."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl import config
from pdectl.assess.accuracy.defect import Defect
from pdectl.assess.accuracy.estimator import RATE, halvings
from pdectl.assess.real_part.check import Check
from pdectl.assess.real_part.pair import Pair
from pdectl.assess.real_part.response import Response
from pdectl.assess.real_part.unbounded import moved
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
    unknowns, growth = cost_of_step(own), 2**own.domain.grid.dim
    work = (unknowns + STEP) * own.steps
    if work <= TINY and unknowns * growth**2 <= NARROW * max(3 / own.steps, 1):
        return 2 * REFINE, STEPS**2 if timed else 1
    if unknowns * growth <= (WIDEST if work <= SMALL else NARROW):
        return REFINE, STEPS if timed else 1
    return None


def cost_of_step(own: Discretization) -> int:
    """Its unknowns. One of degree 2 or of a mixed state has more neighbours, and counts thrice."""
    return int(summed(own.domain.comm, own.states.size)) * (1 if own.basic else 3)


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
        "objective": pair.fine.objective,
        "nodes": pair.fine.discretization.domain.grid.node_count,
    }
    check = Check(pair.excesses, in_space=refine > 0, in_time=steps > 1, run=run, moved=moved(pair))
    return check.plus(1 / (1 - left), pair)


def coarser_level(levels: list[Level]) -> int | None:
    """The one whose edges the finest halves."""
    found = (index for index in range(len(levels) - 1) if halvings(levels[index:]) == 1)
    return next((i for i in found if levels[i].grid.node_count >= LEAST_NODES), None)


def from_coarser(neighbours: Neighbours, index: int) -> Check:
    """By Richardson's extrapolation, node by node."""
    pair, optimum = neighbours.alike(index), neighbours.response(neighbours.own, 1)
    rate = RATE ** ((1 + optimum.discretization.domain.degree) / 2)
    excesses = {n: x[:, None] for n, x in pair.extrapolated(optimum, rate / (1 - rate)).items()}
    return Check(excesses, in_space=True, moved=moved(pair)).plus(rate / (1 - rate), pair)


def from_defect(optimum: Response, defect: Defect, solver: StateSolver) -> Check:
    """With the state corrected by one solve."""
    own, iterate = optimum.discretization, optimum.iterate
    durations = own.problem.time.durations if own.problem.time else 1.0
    load = (defect.lines * own.equation.kept[:, None] * durations).ravel()
    change = solver.sweep(optimum.point.linear.A, load, own.program.nodes.norms(load), 1e-3)
    same = Interpolator.through([], own.states, own.states)

    def corrected(more: Array | float) -> Pair:
        state = iterate.state - change + np.ravel(more)
        return Pair(optimum, Response(own, replace(iterate, state=state)), same)

    # An integral sees the bubbles' means too, and a bound their peaks.
    nodal, means = corrected(0.0).quantities, corrected(defect.means).quantities
    errors = {
        name: np.maximum(abs(nodal[name]), abs(means[name]) * (series.quantity.kind != "flow"))
        for name, series in optimum.series.items()
    }
    return Check(corrected(defect.peaks).excesses, quantities=errors, in_space=True)


def with_shorter_steps(check: Check, pair: Pair) -> Check:
    """Add what halving the steps changes, on any mesh."""
    time = pair.fine.discretization.problem.time
    order = 1.0 if time and time.scheme == "backward-euler" else 1.5
    factor, excesses = 1 / (1 - 2**-order), dict(check.excesses)
    for name, parts in pair.excesses.items():
        before, known = pair.coarse.excesses[name][:, None], excesses[name]
        excesses[name] = np.where(
            np.isfinite(before + known), known + factor * (parts - before), parts
        )
    check = replace(check, excesses=excesses, in_time=True, of_steps=factor * pair.optimal)
    return check.plus(factor, pair)
