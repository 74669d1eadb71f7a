"""The reduced model at an iterate, and the step that it proposes."""

from __future__ import annotations

import numpy as np

from pdectl.algebra.skeleton import skeleton
from pdectl.algebra.spacetime import in_time
from pdectl.linear.equation.basis import MOST_FIELDS, Basis, block_krylov
from pdectl.linear.equation.kept import Inverse
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import FAINT, NEGLIGIBLE
from pdectl.methods.reduced.galerkin import Galerkin, Positions, Rows
from pdectl.methods.reduced.stages import Reduced
from pdectl.methods.reduced.subproblem import Settings, Step, Subproblem
from pdectl.methods.reduced.working_set import WorkingSet
from pdectl.methods.scales import reach_of
from pdectl.program import Entries
from pdectl.runtime.parallel import Array, joined, largest, offset, on_root

LOADS = 3
"""The most patterns of the loads that the basis follows. A sweep corrects for the others."""
REGIONS = 16
"""The fewest in the working set. Up to half as many as fields, their rows cost little."""


def responses(
    point: Point, positions: Positions, inverse: Inverse, tolerance: float, *, loads: bool
) -> Basis:
    """A basis for what the controls do to the state; with ``loads``, the residual too."""
    program, comm, A = point.program, point.comm, in_time(point.linear.A.matrix)
    actuators = positions.by_step(point.linear.B)[0].T.tocsc()
    inputs = [skeleton(comm, actuators, tolerance, MOST_FIELDS // 2, each=True).columns]
    if loads:
        residual = point.linear.residual.reshape(-1, program.steps)
        inputs.append(skeleton(comm, residual, tolerance, LOADS).columns)
    K, M = (term.blocks.at(program.steps // 2) for term in A.terms[:2])
    durations = A.terms[0].inner.table(program.steps).sum(axis=0)
    rates = 1 / durations.sum(), 1 / float(np.median(durations))
    free = ~program.last_step.fixed
    return block_krylov(
        comm,
        K,
        M,
        np.hstack(inputs),
        inverse,
        rates=rates,
        tolerance=tolerance,
        free=free,
        parts=program.nodes.fields.groups,
    )


class QuadraticModel:
    """Exact in its values and first derivatives. Only the Hessian and the dynamics are reduced."""

    def __init__(
        self,
        point: Point,
        galerkin: Galerkin,
        reduced: Reduced,
        rows: WorkingSet,
        least: tuple[Array | float, Array],
    ) -> None:
        """``least`` has floors for the reach of the state, and for that of each control."""
        self.point, self.galerkin, self._rows = point, galerkin, rows
        program, comm, u = point.program, point.comm, point.iterate.control
        control, controls = program.control, program.controls
        gradient = point.control_force + control.gradient(u)
        gradient += control.sparsities * control.weights * np.where(control.lower < 0, -1, 1)
        penalties = program.bounds.force(point.values)
        # The adjoint has the multipliers in it, which must not raise their own price.
        reach = reach_of(point, penalties, gradient + point.pull, warm=True, least=least)
        self.work, self.sizes, self.reach = reach.work, reach.controls, reach.rows[rows.bounded]
        self.reach = np.where(self.reach > 0, self.reach, 1.0)
        forces = point.control_forces @ point.control_sizes
        shares = control.weights / controls.each(controls.sums(control.weights)[0])
        pressed = -(gradient + point.slopes.on_control(point.iterate.multiplier))
        pressed *= np.where(pressed > 0, u >= control.upper, u <= control.lower)
        own = (
            gradient,
            pressed,
            control.lower - u,
            control.upper - u,
            controls.each(reach.controls),
            shares,
        )
        gradient, pressed, lower, upper, sizes, shares = (joined(comm, np.array(x)) for x in own)
        self._problem = Subproblem(
            reduced,
            galerkin.tested(point.linear.gradient + point.reaction),
            gradient,
            galerkin.tested(point.linear.residual),
            pressed, lower, upper, sizes, shares, reach.work,
            float(np.clip(forces, (FAINT * NEGLIGIBLE) ** 2 * reach.work, reach.work)),
        )  # fmt: skip
        del point.reaction
        self._regions = max(REGIONS, len(galerkin.basis) // 2)
        rows.renew(self._excess(point.values), self._regions)

    def violation(self, point: Point) -> float:
        """The largest excess over an exact limit, in this model's reaches."""
        return largest(point.comm, self._rows.violation(self._excess(point.values)))

    def step(
        self, settings: Settings, allowed: float, tried: tuple[Step, Point] | None = None
    ) -> Step:
        """The step, which breaks no limit outside the working set either.

        Args:
            allowed: The excess, in reaches, that does not count as broken.
            tried: A step and where it led. The limits are shifted by what the model has missed of
                them, which is Fletcher's second-order correction.
        """
        point, galerkin, rows, comm = self.point, self.galerkin, self._rows, self.point.comm
        values = point.values if tried is None else tried[1].values - self._changes(tried[0])
        while True:
            limits = rows.limits(point, galerkin, self.reach, allowed, values)
            step = on_root(comm, lambda: self._problem.solve(limits, settings))  # type: ignore[arg-type]  # noqa: B023
            excess = rows.excess(
                values[rows.bounded] + self._changes(step)[rows.bounded], self.reach
            )
            if not rows.widen(excess, allowed, self._regions):
                return step._replace(missed=largest(comm, rows.violation(excess)))

    def _changes(self, step: Step) -> Array:
        state, mine = self.galerkin.lines(step.state), self.galerkin.positions.mine
        return self.point.slopes.values(state, step.control[mine])

    def _excess(self, values: Array) -> Array:
        return self._rows.excess(values[self._rows.bounded], self.reach)


def reduced(point: Point, galerkin: Galerkin, *, convex: bool) -> Reduced:
    """The derivatives at a point on a basis. With ``convex``, no curvature is negative."""
    program, comm, positions = point.program, point.comm, galerkin.positions
    hessian = program.model.hessian(point.iterate, convex=convex)
    R = (hessian.R + program.control.curvature).assembled(comm)
    row, column, value = Entries.of(R, np.arange(R.rows))
    squares = [galerkin.rows(0, Entries(), Entries())]
    squares += [galerkin.rows(len(w), *D.entries(np.arange(len(w)))) for D, w in hessian.squares]
    weights = np.concatenate([np.zeros(0), *(w for _, w in hessian.squares)])
    return Reduced(
        positions,
        galerkin.equation(point.linear.A),
        galerkin.coupling(positions.by_step(point.linear.B)[:1]),
        galerkin.square(hessian.H),
        galerkin.coupling(positions.by_step(hessian.N)) if hessian.N else None,
        Entries(*(joined(comm, x) for x in (row + offset(comm, R.rows), column, value))),
        Rows.stacked(comm.allgather(Rows.stacked(squares))),
        joined(comm, weights),
    )
