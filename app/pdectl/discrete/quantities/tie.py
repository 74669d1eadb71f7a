"""The rows  R q − L z = 0  that tie a lumped unknown z to its quantity q.

R and L are the identity, unless q is z's rate: then they are the time scheme's.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from pdectl.algebra import Matrix, add, schemes
from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.quantities.series import Series
from pdectl.problem import Time
from pdectl.program import Hessian, Slopes
from pdectl.runtime.parallel import Array, joined, offset, summed


class Tie(Series):
    def __init__(self, discretization: DiscreteProblem, field: ControlField) -> None:
        problem, comm, steps = (
            discretization.problem,
            discretization.domain.comm,
            discretization.steps,
        )
        quantity = problem.quantities[field.name]
        rate = quantity.kind == "rate"
        if rate:
            quantity = replace(quantity, kind="value", at_end=False, over_time=False)
        super().__init__(discretization, quantity, integrated=True)
        count, size = len(self.times), discretization.controls.size * steps
        R, L, start = eye_array(count), eye_array(count, steps), np.zeros(count)
        if rate and problem.time:
            R, L, start = _scheme(problem.time)
        own = dict(discretization.controls.parts(np.arange(size), steps))[field]
        columns, L = joined(comm, own + offset(comm, size)), L.tocoo()
        rows = count * (comm.rank == 0)
        L = csr_array((-L.data, (L.row, columns[L.col])), (count, summed(comm, size)))
        self._R, self._L = (
            Matrix.from_csr(comm, csr_array(R)[:rows], rows),
            Matrix.from_csr(comm, L[:rows], size),
        )
        self._start = quantity.initial * start[:rows]

    def values(self, state: Array, control: Array) -> Array:
        return np.asarray(
            self._R @ super().values(state, control) + self._L @ control - self._start
        )

    def slopes(self, state: Array, control: Array) -> Slopes:
        own = super().slopes(state, control)
        by_state, by_control = (x and self._R.times(x) for x in (own.by_state, own.by_control))
        return replace(own, by_state=by_state, by_control=add(by_control, self._L))

    def bend(self, state: Array, control: Array, forces: Array, *, convex: bool) -> Hessian:
        return super().bend(state, control, self._R.transposed_times(forces), convex=convex)


def _scheme(time: Time) -> tuple[csr_array, csr_array, Array]:
    """R, L, and the weights of the initial value. Crank–Nicolson's z is that of the midpoints."""
    lengths, steps = time.lengths, time.steps
    R = diags_array(time.implicitness * lengths)
    R += diags_array((1 - time.implicitness) * lengths[:-1], offsets=-1, shape=(steps, steps))
    table = schemes.derivative(time.scheme, lengths).scaled(lengths).table(steps)
    lag, step = np.nonzero(table)
    L = csr_array((table[lag, step], (step, step - lag + 1)), (steps, steps + 1))
    if not time.periodic:
        return R, L[:, 1:], L[:, [0]].toarray().ravel()
    last = csr_array(([1.0], ([0], [steps - 1])), (steps, steps))
    R += (1 - time.implicitness) * lengths[-1] * last
    return R, L[:, 1:] + L[:, [0]] @ last[[0]], np.zeros(steps)
