"""A preconditioner for a few controls that each act on many nodes.

Their block B R⁻¹ Bᵀ is dense and of low rank, so lumping it is useless. Instead this solves the
Newton system exactly with A replaced by its approximate inverse: the state's response to each
amplitude is computed once, and the amplitudes come from their small reduced Hessian.
"""

from __future__ import annotations

import numpy as np

from pdectl.linear.condensed import TwoFieldInverse, TwoFields
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.parallel import Array, offset

MOST_AMPLITUDES = 100
SWEEPS = 3
"""Cycles in one solve with A. Huge penalties amplify its error, so one is too few."""


class Amplitudes:
    def __init__(self, layout: Layout, inverse: TwoFieldInverse) -> None:
        self._layout, self._comm, self._inverse = layout, layout.comm, inverse
        self._system: KKT | None = None

    def update(self, system: KKT) -> None:
        comm, B, last = self._comm, system.B, self._system
        first, units = offset(comm, B.columns), np.eye(B.petsc.getSize()[1])
        self._mine = slice(first, first + B.columns)
        same = last is not None and last.B is B and last.A.matrix is system.A.matrix
        if not (
            last and same and comm.allreduce(np.any(last.A.diagonal != system.A.diagonal)) == 0
        ):
            # The small shift keeps an insulated problem's A regular.
            shift = 1e-4 * self._layout.program.least_rate * self._layout.program.weights
            zero = np.zeros(B.rows)
            self._inverse.prepare(TwoFields(zero, system.A.shifted(shift), zero))
            self._responses = np.array([self._solve(0, B @ unit[self._mine]) for unit in units])
        self._system = system

        hessian = np.zeros(units.shape)
        for row, unit, response in zip(hessian, units, self._responses, strict=True):
            forces = system @ Triple(response, unit[self._mine], np.zeros(B.rows))
            row[:] = self._reduced(forces)
        free = np.concatenate(comm.allgather(system.free))
        scale = np.divide(free, np.sqrt(np.abs(hessian.diagonal()) + ~free + np.finfo(float).tiny))
        scales = np.outer(scale, scale)
        self._reduced_inverse = scales * np.linalg.pinv(np.nan_to_num(scales * hessian), 1e-15)

    def __call__(self, right: Triple) -> Triple:
        system = self._system
        assert system is not None
        state, nothing = self._solve(0, right.adjoint), np.zeros_like(right.control)
        forces = system @ Triple(state, nothing, np.zeros_like(state))
        rest = Triple(right.state - forces.state, right.control - forces.control, right.adjoint)
        amplitudes = self._reduced_inverse @ self._reduced(rest)
        state, control = state + amplitudes @ self._responses, amplitudes[self._mine]
        forces = system @ Triple(state, control, np.zeros_like(state))
        return Triple(state, control, self._solve(1, right.state - forces.state))

    def _reduced(self, forces: Triple) -> Array:
        gradient = self._responses @ forces.state
        gradient[self._mine] += forces.control
        return np.asarray(self._comm.allreduce(gradient))

    def _solve(self, field: int, load: Array) -> Array:
        """With A for the state (field 0), with Aᵀ for the adjoint."""
        right = np.zeros((2, len(load)))
        right[1 - field] = load
        x = self._inverse.invert(right).copy()
        for _ in range(SWEEPS - 1):
            x += self._inverse.invert(right - self._inverse.multiply(x))
        return np.asarray(x[field])
