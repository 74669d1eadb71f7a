"""A few controls that each act on many nodes, solved for through their reduced Hessian

R + SᵀHS + SᵀN + NᵀS,      S = A⁻¹B.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from pdectl.linear.low_rank.reduction import Reduction, affordable, dense
from pdectl.linear.low_rank.responses import responses
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.runtime.parallel import Array, anywhere, joined, summed

FIELDS = 10
"""About how many the span in time has for each actuator."""


def has_few_controls(system: KKT, layout: Layout, *, direct: bool) -> bool:
    count, rows = summed(system.comm, np.array([system.B.columns, system.B.rows]))
    length = min(rows, FIELDS * count * system.comm.size) if layout.steps else rows
    return (
        not (system.B.pointwise and layout.program.control.cost)
        and layout.amplitudes
        and affordable(layout, count, length, direct=direct)
    )


class FewControls(Reduction):
    def _solve(self, right: Triple) -> Triple:
        system, S = self._system, self._responses
        state = right.adjoint
        if anywhere(system.comm, state != 0):
            state = self._solves.forward(state)
        on_state, on_control = system.curvature(state, np.zeros_like(right.control))
        gradient = joined(system.comm, right.control - on_control)
        gradient += S.transposed_times(right.state - on_state)
        controls = self._scale * lapack.dgetrs(*self._factors, self._scale * gradient)[0]
        state, control = state + S @ controls, controls[S.mine]
        load = right.state - system.curvature(state, control)[0]
        return Triple(state, control, self._solves.backward(load))

    def stiffness(self) -> Array:
        return np.asarray(self._diagonal[self._responses.mine])

    def _respond(self, system: KKT) -> None:
        self._responses = responses(system.A, self._solves, system.B, transposed=False)

    def _factorize(self, system: KKT) -> None:
        hessian = self._responses.hessian(system.H, system.N)
        if system.R.matrix is not None:
            hessian += dense(system.R.matrix.assembled)
        costs, free = (joined(system.comm, x) for x in (system.R.diagonal, system.free))
        hessian[np.diag_indices(len(free))] += costs
        self._diagonal = np.abs(hessian.diagonal()) + np.finfo(float).tiny
        self._scale = free / np.sqrt(self._diagonal)
        hessian *= np.outer(self._scale, self._scale)
        hessian[np.diag_indices(len(free))] += np.where(free, 1e-14, 1)
        self._factors = lapack.dgetrf(hessian, overwrite_a=True)[:2]
