"""A simulation, with the lumped unknowns solved for by Newton's method on their ties.

GMRES takes one sweep for each product. The ties' own slopes by those unknowns precondition it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import LinearOperator, gmres, splu

from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import FORCING, RESTORING_STEPS
from pdectl.methods.forward import forward
from pdectl.methods.run import Outcome, Run
from pdectl.program import Program
from pdectl.runtime.parallel import Array, joined, offset

MOST_PRODUCTS = 200


def simulation(program: Program, control: Array, run: Run) -> Outcome:
    """The state and the lumped unknowns, of which ``control`` holds a first guess."""
    outcome = forward(program, control, run)
    if program.ties is None:
        return outcome
    ties = _Ties(program, run)
    for _ in range(4 * RESTORING_STEPS):
        point, before = outcome.point, run.steps
        if outcome.status != "converged" or ties.hold(point):
            return outcome
        step, error = ties.step(point), np.linalg.norm(ties.rows(point.values))
        near = replace(program, guess=replace(program.guess, state=point.iterate.state))
        for length in 0.5 ** np.arange(RESTORING_STEPS):
            run.steps = 0
            outcome = forward(near, point.iterate.control + length * step, run)
            if (
                outcome.status == "converged"
                and np.linalg.norm(ties.rows(outcome.point.values)) < error
            ):
                break
        run.steps += before
    return Outcome(outcome.point, "not-converged")


class _Ties:
    """Its vectors are the same on every rank."""

    def __init__(self, program: Program, run: Run) -> None:
        assert program.ties is not None
        self._program, self._run, self._comm = program, run, program.comm
        self._unknowns, self._blocks = program.ties
        blocks = program.bounds.split(np.arange(len(program.bounds.weights)))
        self._rows = np.concatenate([blocks[number] for number in program.ties.blocks])

    def rows(self, values: Array) -> Array:
        """How far these values of the constraints miss the ties."""
        return joined(self._comm, (values - self._program.bounds.upper)[self._rows])

    def hold(self, point: Point) -> bool:
        terms = point.slopes.changes(np.abs(point.iterate.state), np.abs(point.iterate.control))
        size = joined(self._comm, terms[self._rows]).mean()
        return bool(np.abs(self.rows(point.values)).sum() <= self._run.tolerance * size)

    def step(self, point: Point) -> Array:
        """Newton's, as a change of the controls."""
        program, comm, solver = self._program, self._comm, self._run.states
        assert solver is not None
        size, right = len(point.iterate.control), -self.rows(point.values)
        columns = joined(comm, self._unknowns + offset(comm, size))
        blocks = [point.slopes.blocks[number] for number in self._blocks]
        parts = [x.entries(comm, np.arange(len(x.weights)))[1] for x in blocks]
        firsts = np.cumsum([0, *(len(x.weights) for x in blocks)])
        shifted = [
            (x.row + first, x.column, x.value) for x, first in zip(parts, firsts, strict=False)
        ]
        row, column, value = (joined(comm, np.concatenate(x)) for x in zip(*shifted, strict=True))
        own = np.isin(column, columns)
        entries = value[own], (row[own], columns.searchsorted(column[own]))
        factors = splu(csc_array(entries, (len(right),) * 2))
        first = offset(comm, len(self._unknowns))

        def change(x: Array) -> Array:
            found = np.zeros(size)
            found[self._unknowns] = factors.solve(x)[first : first + len(self._unknowns)]
            return found

        def product(x: Array) -> Array:
            load = point.linear.B @ (control := change(x))
            if solver.stepwise:
                terms = program.nodes.norms(load)
                state = solver.sweep(point.linear.A, load, terms, FORCING * self._run.tolerance)
            else:
                state = solver.solve(point.linear.A, load)
            return joined(comm, point.slopes.values(state, control)[self._rows])

        operator = LinearOperator((len(right),) * 2, product, dtype=float)
        reduction = FORCING * self._run.tolerance if program.model.quadratic else 1e-4
        return change(gmres(operator, right, rtol=reduction, restart=MOST_PRODUCTS, maxiter=1)[0])
