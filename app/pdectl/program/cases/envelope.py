"""Cases that differ in their loads and targets alone, as the program of one.

With one linear equation and the same controls, each case's state is the first's plus a fixed
offset. The mean of the objectives is then the first's plus a linear term, and all bounds hold where
the first keeps their envelope. That is exact, and costs a solve for each pattern of the loads.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pdectl.algebra import Block
from pdectl.algebra.skeleton import skeleton
from pdectl.program.cases.model import JointModel
from pdectl.program.constraints import Constraints
from pdectl.program.model import Hessian, Iterate, Linearization
from pdectl.program.program import Program
from pdectl.runtime.parallel import Array, anywhere, dot, largest

type Solve = Callable[[Block, Array, bool], Array]
"""A⁻¹ load, or A⁻ᵀ load if the last argument says so."""

SAME, PATTERN = 1e-11, 1e-11
"""Smaller shares of an operator's product, and of the loads' differences, are rounding."""
ROUGH = 1e-6
"""A skeleton is no more accurate, so a second one takes what the first has left."""


def differ_in_loads(joint: Program) -> bool:
    """Whether the cases have the same controls and matrices, and only exact limits."""
    model = joint.model
    assert isinstance(model, JointModel)
    if not (model.quadratic and len(model.programs) > 1):
        return False
    first, controls = model.programs[0], len(joint.control.weights)
    sizes = {(len(x.control.weights), len(x.bounds.weights)) for x in model.programs}
    unlike = sizes != {(controls, len(first.bounds.weights))}
    unlike |= any(factor not in (0, 1) for rows in model.rows for *_, factor in rows.runs)
    if anywhere(joint.comm, unlike) or joint.bounds.soft or joint.gauge or joint.constrained:
        return False
    random = np.random.default_rng(joint.comm.rank).random
    state, control = random(len(first.fixed)), random(controls)

    def products(case: int) -> list[Array]:
        program, place, on_control = model.programs[case], model.controls[case], np.zeros(controls)
        linear = program.model.linearize(program.guess.state, program.guess.control)
        hessian = program.model.hessian(program.guess, convex=False)
        on_state, force = hessian.times(state, u := place(control))
        place.add(on_control, force)
        values = program.bounds.values(state, u)
        return [linear.A @ state, linear.B @ u, on_state, on_control, values]

    known = products(0)
    allowed = [SAME * (np.abs(x) + np.abs(x).mean()) if len(x) else x for x in known]
    for case in range(1, len(model.programs)):
        gaps = zip(products(case), known, allowed, strict=True)
        if anywhere(joint.comm, any(np.any(np.abs(x - y) > most) for x, y, most in gaps)):
            return False
    return not first.model.linearize(first.guess.state, first.guess.control).A.ignores_constants()


class Envelope:
    """``program`` is the one case that stands for all. It is its own model."""

    quadratic = True

    def __init__(self, joint: Program, solve: Solve) -> None:
        assert isinstance(joint.model, JointModel)
        self._joint, self._model, self._solve = joint, joint.model, solve
        self._first = first = joint.model.programs[0]
        self._shares, control = np.array(joint.model.shares), joint.guess.control
        self._offsets = joint.guess.state.reshape(len(self._shares), -1).copy()
        self._gradients, residuals = np.empty((2, *self._offsets.shape))
        on_control = np.zeros(len(control))
        for case, (own, place) in enumerate(
            zip(joint.model.programs, joint.model.controls, strict=True)
        ):
            linear = own.model.linearize(self._offsets[case], place(control))
            self._gradients[case], residuals[case] = linear.gradient, linear.residual
            place.add(on_control, self._shares[case] * linear.control_gradient)
        linear = first.model.linearize(first.guess.state, control)
        self._A, self._hessian = linear.A, first.model.hessian(first.guess, convex=False)
        patterns, mixes = self._solved(np.subtract(linear.residual, residuals, out=residuals))
        self._offsets += mixes @ patterns - first.guess.state
        pulls = [self._hessian.times(x, 0 * control) for x in patterns]
        pulled = np.reshape([x for x, _ in pulls], patterns.shape)
        self._gradients += mixes @ pulled
        on_control += sum(
            share * x for share, (_, x) in zip(self._shares @ mixes, pulls, strict=True)
        )
        mean = self._shares @ self._gradients
        self._gradients -= mean
        self._pulls = mean - linear.gradient, on_control - linear.control_gradient
        guess = replace(first.guess, control=control)
        self.program = replace(
            first, model=self, control=joint.control, bounds=self._bounds(), guess=guess
        )

    def linearize(self, state: Array, control: Array) -> Linearization:
        own = self._first.model.linearize(state, control)
        forces = own.gradient + self._pulls[0], own.control_gradient + self._pulls[1]
        return replace(own, gradient=forces[0], control_gradient=forces[1])

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        return self._first.model.hessian(iterate, convex=convex)

    def tracking(self, state: Array, control: Array) -> float:
        return self._varying(state, control) + self._constant

    def narrowed(self, iterate: Iterate) -> Iterate:
        """An iterate of all cases, as one of the ``program``."""
        states, adjoints = (
            x.reshape(self._offsets.shape) for x in (iterate.state, iterate.adjoint)
        )
        multiplier = np.sum([rows(iterate.multiplier) for rows in self._model.rows], axis=0)
        return Iterate(states[0], iterate.control, adjoints.sum(axis=0), multiplier)

    def widened(self, iterate: Iterate, *, exact: bool) -> Iterate:
        """The inverse. Only the sum of the adjoints is right, unless it is to be ``exact``."""
        forces, multiplier = iterate.multiplier, np.zeros(len(self._joint.bounds.weights))
        owners, adjoints = (
            np.where(forces > 0, *self._owners),
            np.outer(self._shares, iterate.adjoint),
        )
        binding = np.unique(
            np.concatenate(self._joint.comm.allgather(np.unique(owners[forces != 0])))
        )
        for case in binding:
            self._model.rows[case].add(multiplier, forces * (owners == case))
        if exact:
            on_state, free = self._first.bounds.on_state, ~self._first.fixed
            loads = free * on_state(forces) - self._gradients
            loads *= self._shares[:, None]
            for case in binding:
                loads[case] -= free * on_state(forces * (owners == case))
            patterns, mixes = self._solved(loads, transposed=True)
            adjoints += np.matmul(mixes, patterns, out=loads)
        states = iterate.state + self._offsets
        return Iterate(states.ravel(), iterate.control, adjoints.ravel(), multiplier)

    def _solved(self, loads: Array, *, transposed: bool = False) -> tuple[Array, Array]:
        """The responses to the patterns in the rows of ``loads``, and each row's mix of them."""
        fields, weights = self._first.fields, np.abs(self._A.full_diagonal()) ** -0.5
        sizes = fields.maxima(weights * np.maximum(loads.max(axis=0), -loads.min(axis=0)))
        weights = weights / fields.each(np.where(sizes > 0, sizes, 1.0))
        loads *= weights
        first = skeleton(self._joint.comm, loads.T, ROUGH)
        loads -= first.mixes.T @ first.columns.T
        left = largest(self._joint.comm, np.maximum(loads.max(axis=0), -loads.min(axis=0)), 0.0)
        rest = skeleton(self._joint.comm, loads.T, max(PATTERN / (left or PATTERN), ROUGH))
        columns = [*first.columns.T, *rest.columns.T]
        found = [self._solve(self._A, x / weights, transposed) for x in columns]
        mixes = np.vstack([first.mixes, rest.mixes]).T
        return np.reshape(found, (len(found), len(weights))), mixes

    def _bounds(self) -> Constraints:
        """The tightest of each row. The cases that have them are the ``_owners``."""
        own, idle = self._first.bounds, 0 * self._joint.guess.control
        tightest, weights = np.full((2, len(own.weights)), np.inf), own.weights
        self._owners = np.zeros(tightest.shape, int)
        for case, (program, rows) in enumerate(
            zip(self._model.programs, self._model.rows, strict=True)
        ):
            bounds, offset = program.bounds, own.values(self._offsets[case], idle)
            rooms = np.array([bounds.upper - offset, offset - bounds.lower])
            tighter = (rooms < tightest) & _present(rows.runs)
            self._owners[tighter], tightest[tighter] = case, rooms[tighter]
            weights = np.maximum(weights, bounds.weights)
        parts = zip(own.blocks, *map(own.split, (weights, -tightest[1], tightest[0])), strict=True)
        return Constraints([replace(x, weights=m, lower=a, upper=b) for x, m, a, b in parts])

    def _varying(self, state: Array, control: Array) -> float:
        pulls = dot(self._joint.comm, self._pulls[0], state)
        pulls += dot(self._joint.comm, self._pulls[1], control)
        return self._first.model.tracking(state, control) + pulls

    @cached_property
    def _constant(self) -> float:
        state, control = self._first.guess.state, self._joint.guess.control
        whole = self._model.tracking((state + self._offsets).ravel(), control)
        return whole - self._varying(state, control)


def _present(runs: Sequence[tuple[int, int, float]]) -> Array:
    """The rows that a case has for itself. It has none of a budget that all share."""
    return np.repeat([bool(factor) for *_, factor in runs], [count for _, count, _ in runs])
