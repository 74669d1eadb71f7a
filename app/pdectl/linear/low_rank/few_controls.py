"""A preconditioner for a few controls that each act on many nodes.

Their block B R⁻¹ Bᵀ is dense and of low rank, so lumping it is useless. Instead this solves the
Newton system exactly with A replaced by its approximate inverse: the state's response to each
control is computed once, and the controls come from their small reduced Hessian.
"""

from __future__ import annotations

import numpy as np

from pdectl.algebra.spacetime import SpaceTime
from pdectl.linear.condensed import TwoFieldInverse, TwoFields
from pdectl.linear.low_rank.responses import Responses, ResponsesInTime, solved
from pdectl.linear.system import KKT, Layout, Triple

MOST_AMPLITUDES = 100
MOST_ACTUATORS, MOST_IN_TIME = 24, 3000


def are_few(system: KKT) -> bool:
    B, count = system.B, system.comm.allreduce(system.B.columns)
    if isinstance(B, SpaceTime):
        return not B.pointwise and count <= min(MOST_ACTUATORS * B.steps, MOST_IN_TIME)
    return not B.pointwise and count <= MOST_AMPLITUDES


class FewControls:
    def __init__(self, layout: Layout, inverse: TwoFieldInverse) -> None:
        self._layout, self._inverse = layout, inverse
        self._system: KKT | None = None

    def update(self, system: KKT) -> None:
        last, self._system, program = self._system, system, self._layout.program
        if last is None or last.B is not system.B or not system.A.equals(last.A):
            # The small shift keeps an insulated problem's A regular.
            shift = 0.0 if self._layout.steps else 1e-4 * program.least_rate * program.weights
            zero, kind = (
                np.zeros(system.B.rows),
                ResponsesInTime if self._layout.steps else Responses,
            )
            self._inverse.prepare(TwoFields(zero, system.A.shifted(shift), zero))
            self._responses = kind(system, self._inverse)

        hessian = self._responses.hessian(system)
        free = np.concatenate(system.comm.allgather(system.free))
        scale = np.divide(free, np.sqrt(np.abs(hessian.diagonal()) + ~free + np.finfo(float).tiny))
        scales = np.outer(scale, scale)
        regular = np.nan_to_num(scales * hessian) + 1e-14 * np.eye(len(free))
        self._reduced_inverse = scales * np.linalg.inv(regular)

    def __call__(self, right: Triple) -> Triple:
        system, responses = self._system, self._responses
        assert system is not None
        state = solved(self._inverse, 0, right.adjoint)
        on_state, on_control = system.curvature(state, np.zeros_like(right.control))
        gradient = responses.reduce(right.state - on_state, right.control - on_control)
        controls = self._reduced_inverse @ gradient
        state, control = state + responses @ controls, controls[responses.mine]
        load = right.state - system.curvature(state, control)[0]
        return Triple(state, control, solved(self._inverse, 1, load))
