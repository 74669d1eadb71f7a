"""A control without a cost and without bounds may have many optima, or none."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdectl.algebra import per_weight
from pdectl.discrete.ensemble import Ensemble
from pdectl.linear.system import Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import HELD
from pdectl.methods.newton import newton_system
from pdectl.methods.run import Run
from pdectl.methods.scales import largest_curvature
from pdectl.results.verdict import Verdict
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, anywhere, largest

FLAT = 1e-10
"""Of the objective's largest curvature. A direction with less is as good as level."""
KEPT = 0.03
"""A proximal step with that weight keeps such a direction, and shrinks the others below this."""


def examined(ensemble: Ensemble, verdict: Verdict, new_run: Callable[[], Run]) -> Verdict:
    program, comm, first = ensemble.program, ensemble.program.comm, ensemble.first
    names = [
        f"`{field.name}`"
        for field, block in zip(first.controls.fields, first.composition.blocks, strict=True)
        if not (block.cost or block.variation or field.stated.lumped)
        and anywhere(comm, np.isinf(block.upper - block.lower))
    ]
    remedy = f"Give {' or '.join(names)} a small `cost`"
    if names and verdict.status == "not-converged":
        hint = f" There may be no optimum, if the objective falls without end. {remedy}, or bounds."
        return replace(verdict, message=verdict.message + hint)
    if (
        names
        and verdict.status == "converged"
        and _is_level(Point(program, verdict.iterate), _chosen(ensemble), new_run)
    ):
        doubt(
            "not-unique",
            "The optimum is not unique: some change of the control leaves the objective as it is."
            f" {remedy} to choose the optimum nearest to its `reference`, or observe more.",
        )
    return verdict


def _chosen(ensemble: Ensemble) -> Array:
    """The unknowns of the user's controls."""
    pairs = zip(ensemble.members, ensemble.indices, strict=True)
    own = (at for x, index in pairs for f, _, at in x.each_control(index) if not f.stated.lumped)
    return np.concatenate(list(own))


def _is_level(point: Point, chosen: Array, new_run: Callable[[], Run]) -> bool:
    """Along a change of the ``chosen`` unknowns that keeps the equation and the active bounds."""
    program, iterate, comm = point.program, point.iterate, point.comm
    bounds, free = program.bounds, point.projection(program)[1]
    pinned = per_weight(np.abs(iterate.multiplier), HELD * point.ranges)
    stiffness = np.where(bounds.exact, pinned, bounds.stiffness * (pinned != 0))
    proximal = FLAT * largest_curvature(point) * program.control.weights
    (run := new_run()).form(newton_system(program, point, free, stiffness, proximal, convex=False))
    wish, nothing = (
        np.random.default_rng(comm.rank).normal(size=len(free)) * free,
        0 * iterate.state,
    )
    step = run.solve(Triple(nothing, proximal * wish, nothing), 1e-6).step
    return largest(comm, np.abs(step.control[chosen]), 0.0) > KEPT
