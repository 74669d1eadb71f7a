"""Active-set steps in a row, and the safeguard for when their sets cycle.

The papers' full steps come first. After a cycle the iteration goes back to the last problem that
it solved. From then on a control may leave a bound, but not jump to another. If the sets cycle
again, a proximal term raises the cost, and each problem that is solved lowers it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.methods.certificates.infeasibility import certifies_infeasibility
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.run import Run
from pdectl.methods.scales import largest_curvature
from pdectl.methods.semismooth.step import Prediction, predict
from pdectl.papers.hintermueller_kunisch.damping import NEAR
from pdectl.papers.hintermueller_kunisch.set_step import fingerprint, pieces, step_on_sets
from pdectl.papers.hintermueller_kunisch.sqp import origin_of
from pdectl.program import Program
from pdectl.runtime.parallel import Array, count

RETURNS = 3
"""How often the same sets may come back without a smaller residual."""
FLIPS = 6
"""A long cycle shows in that most of the controls which change sets have done it so often.

States are not counted: at the edge of their active set they flicker in a run that converges, too.
"""
MOST_FAILURES = 5
"""Of steps that could not be taken."""
SOLVED = 1e-4
"""The residual to which the safeguard solves its milder problems."""
NOTE = "The active sets cycled or a step failed; going on through milder problems."


class Cycles:
    """Found when sets keep coming back without a smaller residual."""

    def __init__(self) -> None:
        self._lowest: dict[int, float] = {}
        self._returns = 0

    def see(self, sets: int, residual: float) -> None:
        if residual < 0.99 * self._lowest.get(sets, np.inf):
            self._lowest[sets] = residual
        else:
            self._returns += 1

    @property
    def found(self) -> bool:
        return self._returns >= RETURNS


class SetIteration:
    def __init__(
        self, name: str, point: Point, run: Run, tolerance: float, *, safeguard: bool
    ) -> None:
        self._name, self._run, self._tolerance, self._safeguard = name, run, tolerance, safeguard
        self.point, self.residual, self.failures = point, np.inf, 0
        self.guarded, self.proximal = False, 0.0
        self._anchor, self._solved_with, self._stride = point, 0.0, 10.0
        self._forget_sets()

    def _forget_sets(self) -> None:
        self.sets: int | None = None
        self._pieces: Array | None = None
        self._cycles = Cycles()

    def step(self, program: Program, sides: Array) -> bool:
        """On these state bounds of ``program``. False if it fails, or completes a cycle."""
        run, point = self._run, self.point
        if self.proximal:
            control = program.control.anchored(self._anchor.iterate.control, self.proximal)
            program = replace(program, control=control)
        controls = (one_piece_on if self.guarded else predict)(program, point)
        earlier, self.sets = self.sets, fingerprint(program, point, sides, controls)
        convex, again = self.residual > NEAR, self.sets == earlier
        stepped = step_on_sets(
            program,
            point,
            sides,
            run,
            self._tolerance,
            convex=convex,
            again=again,
            controls=controls,
        )
        self.point = stepped or point
        self.residual = run.residual(self.point, program)
        gamma, active = program.bounds.penalty, self.point.active_share
        run.record(self._name, origin_of(self.point), self.residual, gamma=gamma, active=active)
        self.failures += stepped is None
        self.trouble = "The active sets cycle." if stepped else "An active-set step failed."
        self._cycles.see(self.sets, self.residual)
        flutters = self._safeguard and self._flutters(pieces(controls))
        cycles = self._cycles.found or (flutters and self.residual > SOLVED)
        return stepped is not None and not cycles

    @property
    def on_model(self) -> bool:
        """Whether the point is only one of a quadratic model."""
        return origin_of(self.point) is not self.point

    @property
    def solved(self) -> bool:
        return self.residual <= SOLVED and not self.on_model

    def retreat(self, *, raise_cost: bool = True) -> bool:
        """Back to the last problem that was solved. False if nothing is left to try."""
        anchor = self._anchor
        cost, curvature = anchor.program.control.cost, largest_curvature(anchor)
        if not self._safeguard or self.failures >= MOST_FAILURES:
            return False
        if not self.guarded:
            self._run.observer.note(NOTE)
        elif raise_cost and self._solved_with:  # the stride was too long
            self._stride = max(self._stride**0.7, 2)
            self.proximal = 3 * (self.proximal + cost)
        elif raise_cost:
            self.proximal = max(10 * self.proximal, 10 * cost, 1e-2 * curvature)
        self.guarded, self.point, self.residual = True, anchor, np.inf
        self._forget_sets()
        return self.proximal <= 1e9 * max(cost, curvature)

    def settle(self) -> None:
        """The present problem counts as solved, and the next has a lower proximal term."""
        self._anchor, self._solved_with = self.point, self.proximal
        self.proximal /= self._stride
        if self.proximal < self.point.program.control.cost:
            self.proximal = 0.0
        self._forget_sets()

    def infeasible_since(self, earlier: Point | None) -> bool:
        """``earlier`` solved the problem with a smaller penalty."""
        point = self.point
        if earlier is None or self._run.feasible(point):
            return False
        return certifies_infeasibility(point, earlier)

    def _flutters(self, now: Array) -> bool:
        before, self._pieces, comm = self._pieces, now, self.point.comm
        if before is None:
            self._flips = np.zeros(len(now), int)
            return False
        changed = now != before
        self._flips += changed
        return 2 * count(comm, changed & (self._flips >= FLIPS)) > count(comm, changed)


def one_piece_on(program: Program, point: Point) -> Prediction:
    """As with a large c: a control that is held is at most let go, and a free one stops at zero."""
    control, u, found = program.control, point.iterate.control, predict(program, point)
    kink = (control.sparsities > 0) & (control.lower < 0) & (control.upper > 0)
    held = (u == control.lower) | (u == control.upper) | (kink & (u == 0))
    crosses = kink & (u * found.control < 0)
    target = np.where(crosses, 0.0, found.control)
    released = held & (target != u)
    # The sign of a released control's target is that of the L¹ term's slope.
    target = np.where(released & (u != 0), u, target)
    return found._replace(control=target, free=released | (found.free & ~crosses))
