"""The difference between two responses to one control."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdectl.algebra import per_weight
from pdectl.assess.real_part.response import Label, Response
from pdectl.discrete.transfer import Interpolator
from pdectl.runtime.parallel import Array, dot


@dataclass(frozen=True, eq=False)
class Pair:
    """The second has a mesh and steps that are finer, or the same. Changes lead to it."""

    coarse: Response
    fine: Response
    lift: Interpolator
    """Of the states."""

    @cached_property
    def objective(self) -> float:
        """The change of the Lagrangian, which is that of the optimum to first order."""
        change = self.fine.objective - self.coarse.objective
        for label, forces in self.coarse.forces.items():
            if label in self.fine.priced:
                rise, known = self.rise(label)
                if self.fine.priced[label].limit.home == "state":
                    rise = per_weight(*map(self.lift.transposed, (rise, 1.0 * known)))
                change += dot(self.fine.comm, forces.ravel(), rise.ravel())
        return change

    @cached_property
    def optimal(self) -> float:
        """The same; or less, without the square of the state's change, which an optimum evades."""
        coarse, fine, point = self.coarse, self.fine.discretization, self.fine.point
        state, time = coarse.iterate.state, coarse.discretization.problem.time
        lifted = self.lift(state.reshape(-1, coarse.discretization.steps))
        if time and fine.steps > coarse.discretization.steps:
            lifted = fine.from_series(
                np.vstack(
                    [fine.initial(self.fine.plain.control, self.fine.iterate.state), lifted.T]
                ),
                time.times,
            )
        change = np.where(fine.program.fixed, 0.0, point.iterate.state - lifted.ravel())
        before = fine.program.model.tracking(point.iterate.state - change, point.iterate.control)
        square = (
            before - point.terms["tracking"] + dot(fine.domain.comm, point.linear.gradient, change)
        )
        return min(self.objective, self.objective - square, key=abs)

    @cached_property
    def quantities(self) -> dict[str, Array]:
        """Of a curve, at each coarse step."""
        found = {}
        for name, value in self.fine.quantities.items():
            fine, coarse = np.array(value), np.array(self.coarse.quantities[name])
            if fine.ndim:
                coarse, parts = coarse[1:], fine[1:].reshape(len(coarse) - 1, -1)
                fine = parts.mean(axis=1) if self.fine.series[name].running else parts[:, -1]
            found[name] = fine - coarse
        return found

    @cached_property
    def excesses(self) -> dict[str, Array]:
        """The finer one's, with a row for each coarse step. A rate belongs to the coarse steps."""
        coarse, fine = self.coarse.excesses, self.fine.excesses
        rates = {label[1] for label, side in self.coarse.sides.items() if side.limit.of == "rate"}
        return {
            name: (own if name in rates else fine.get(name, own)).reshape(len(own), -1)
            for name, own in coarse.items()
        }

    def rise(self, label: Label) -> tuple[Array, Array]:
        """Of a side's gaps, as the finer mesh's lines at the coarse steps; and where known."""
        old, new = self.coarse.priced[label], self.fine.priced[label]
        split = new.limit.width // old.limit.width
        before = self.coarse.lines(old, old.gap)
        after = self.fine.lines(new, new.gap)[:, split - 1 :: split]
        known = np.isfinite(before)
        before = np.where(known, before, 0.0)
        if new.limit.home == "state":
            before, known = self.lift(before), self.lift(1.0 * known) > 1 - 1e-9
        known &= np.isfinite(after)
        return np.where(known, after - before, 0.0), known

    def extrapolated(self, response: Response, beyond: float) -> dict[str, Array]:
        """The excesses of a response on the finer mesh, if its gaps rise by so many times more."""
        gaps = {}
        for label, side in response.sides.items():
            gaps[label] = side.gap
            if label in self.coarse.sides and side.limit.of != "rate":
                gaps[label] = side.gap + beyond * self.rise(label)[0][side.limit.entries].ravel()
        return response.worst(gaps)
