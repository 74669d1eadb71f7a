"""The Newton system of several cases in which one field of controls acts alike.

With the same A and B in all cases, its reduced Hessian R + Σ SᵀHₖS is that of one case with ΣHₖ. So
one case's Newton system gives the controls, and solves with A alone give the rest. Where the
operators differ, the case that its limits stiffen most lends its own, and GMRES corrects for that.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from pdectl.algebra import Block, Matrix
from pdectl.algebra.stacking import Placement, stacked
from pdectl.linear.elimination.condensed import Condensed
from pdectl.linear.equation.by_case import Groups
from pdectl.linear.equation.parts import inverse_for
from pdectl.linear.equation.teams import Teams
from pdectl.linear.multigrid.solver import Multigrid
from pdectl.linear.nested import Nested
from pdectl.linear.petsc.krylov import Krylov
from pdectl.linear.system import KKT, Layout, LinearSolver, Solution, Triple
from pdectl.runtime.parallel import Array, anywhere, summed
from pdectl.runtime.plan import Plan

INNER = 0.1
"""The parts are solved to this share of the tolerance."""


def acts_alike(system: KKT, layout: Layout) -> bool:
    """Whether stationary cases share all controls, and have the same B."""
    if layout.one_case is None or layout.steps or layout.amplitudes or layout.hats:
        return False
    if anywhere(layout.comm, len(system.free) != len(layout.one_case.program.control.weights)):
        return False
    probe = np.random.default_rng(layout.comm.rank).random(len(system.free))
    first, *others = np.split(system.B @ probe, layout.cases)
    differs = any(not np.allclose(first, other, 1e-10, 0) for other in others)
    return layout.program.affine and not anywhere(layout.comm, differs)


class LeadingCase:
    def __init__(self, layout: Layout, inner: LinearSolver) -> None:
        """``inner`` solves one case's Newton system."""
        self._inner, self._krylov, self._count, comm = inner, Krylov(), layout.cases, layout.comm
        inverse = inverse_for(replace(layout, plan=Plan()), Multigrid, repeated=True)
        assert layout.one_case is not None
        self._groups = Groups(layout.cases, Teams(layout.one_case, layout.cases, most=1))
        size, controls = (
            len(layout.program.fixed) // layout.cases,
            len(layout.program.control.weights),
        )
        every = Placement(comm, size, [(0, size, 1.0)] * layout.cases)
        first = Placement(comm, size, [(0, size, 1.0), *[(0, size, 0.0)] * (layout.cases - 1)])
        same = Placement(comm, controls, [(0, controls, 1.0)])
        self._inverse, self._N = inverse, lru_cache(1)(lambda N: stacked([N], [every], [same]))
        self._H = lru_cache(1)(lambda H: stacked([H], [every], [every]))
        self._B = lru_cache(1)(lambda B: stacked([B], [first], [same]))

    @property
    def name(self) -> str:
        return self._inner.name

    def update(self, system: KKT) -> None:
        self._system, count = system, self._count
        self._inverse.renew(system.A)
        cases = np.reshape(system.H.full_diagonal(), (count, -1))
        stiffness, groups = summed(system.comm, cases.sum(axis=1)), self._groups(system.A).values()
        A, self._led = max(groups, key=lambda group: stiffness[group[1]].sum())
        H = Block(self._cases(system.H.diagonal).sum(axis=0), self._H(system.H.matrix))
        B, balance = self._B(system.B), system.balance
        assert isinstance(B, Matrix)
        balance = count * (self._cases(balance)[0] if isinstance(balance, np.ndarray) else balance)
        self._inner.update(KKT(H, system.R, self._N(system.N), A, B, system.free, balance))
        condensed = Condensed(system)
        self._nested = Nested(system, condensed, condensed.three_field_weights().control)
        self._krylov.use(self._nested.matrix)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        self._iterations, inverse = 0, partial(self._roughly, tolerance=INNER * tolerance)
        x, _, converged = self._krylov.solve(self._nested.pack(right), inverse, tolerance)
        return Solution(self._nested.unpack(x, right), self._iterations, converged)

    def _roughly(self, scaled: Array, tolerance: float) -> Array:
        system, led = self._system, self._led
        f, force, g = system.split(scaled / self._nested.weights)
        solve = partial(self._inverse.solve, system.A, reduction=tolerance)
        others = np.ones((self._count, 1))
        others[led] = 0
        state = solve(g)
        on_state, on_control = system.curvature(state, 0 * force)
        loads = self._cases(f - on_state)
        force = force - on_control
        if others.any():
            force += system.B.transposed_times(solve((others * loads).ravel(), transposed=True))
        right = Triple(loads[led].sum(axis=0), force, 0 * loads[0])
        step, iterations, _ = self._inner.solve(right, tolerance)
        self._iterations += iterations
        self._cases(state)[led] += step.state
        if others.any():
            state += solve((others * self._cases(system.B @ step.control)).ravel())
        adjoint = solve(f - system.curvature(state, step.control)[0], transposed=True)
        if not others.any():  # Then the control's row holds as well as the inner solve has it.
            self._cases(adjoint)[:] += (step.adjoint - self._cases(adjoint).sum(axis=0)) / len(led)
        return np.asarray(np.concatenate([state, step.control, adjoint]) / self._nested.weights)

    def _cases(self, values: Array) -> Array:
        return values.reshape(self._count, len(values) // self._count)
