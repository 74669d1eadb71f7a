"""A preconditioner for a few controls that each act on many nodes: one curve for each actuator.

Lumping their dense block B R⁻¹ Bᵀ is useless, so they are solved for through their reduced
Hessian. That would take a simulation for each actuator and step. But diffusion keeps all those
responses close to the span of a few fields, which one simulation for each actuator finds; and in
that span they cost only small dense matrices.
"""

from __future__ import annotations

import numpy as np

from pdectl.algebra import Block
from pdectl.linear.condensed import TwoFieldInverse, TwoFields
from pdectl.linear.krylov import gmres
from pdectl.linear.spacetime.lines import on_lines
from pdectl.linear.spacetime.operators import SpaceTime, Steps, in_time
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.parallel import Array, offset

MOST_ACTUATORS, MOST_CONTROLS = 24, 3000
ACCURACY = 1e-6
"""Of the span."""
SWEEPS = 3
"""Cycles in one solve with A. Huge penalties amplify its error, so one is too few."""


def is_small(B: SpaceTime) -> bool:
    actuators = B.comm.allreduce(B.shape[1])
    return bool(actuators <= MOST_ACTUATORS and actuators * B.steps <= MOST_CONTROLS)


class Curves:
    def __init__(self, layout: Layout, inverse: TwoFieldInverse) -> None:
        self._comm, self._inverse = layout.comm, inverse
        self._system: KKT | None = None

    def update(self, system: KKT) -> None:
        comm, last, self._system = self._comm, self._system, system
        A, B = in_time(system.A.matrix), in_time(system.B)
        first, self._count = offset(comm, B.columns), comm.allreduce(B.columns)
        self._mine, self._steps = slice(first, first + B.columns), B.steps
        if last is None or last.A.matrix is not A or last.B is not B:
            zero = np.zeros(B.rows)
            self._inverse.prepare(TwoFields(zero, system.A, zero))
            self._basis = self._span(B)
            self._responses = self._respond(A, B)

        hessian = self._tracking(system.H)
        hessian[np.diag_indices(self._count)] += np.concatenate(comm.allgather(system.R.lumped()))
        free = np.concatenate(comm.allgather(system.free))
        scale = np.divide(free, np.sqrt(np.abs(hessian.diagonal()) + ~free + np.finfo(float).tiny))
        scales = np.outer(scale, scale)
        regular = np.nan_to_num(scales * hessian) + 1e-14 * np.eye(self._count)
        self._reduced_inverse = scales * np.linalg.inv(regular)

    def __call__(self, right: Triple) -> Triple:
        system = self._system
        assert system is not None
        state = self._solve(0, right.adjoint)
        forces = (right.state - system.H @ state).reshape(-1, self._steps)
        gradient = np.tensordot(forces.T @ self._basis, self._responses, 2)
        gradient[self._mine] += right.control
        controls = self._reduced_inverse @ self._comm.allreduce(gradient)
        state = state + (self._basis @ (self._responses @ controls).T).ravel()
        return Triple(state, controls[self._mine], self._solve(1, right.state - system.H @ state))

    def _span(self, B: SpaceTime) -> Array:
        """Orthonormal columns, from each actuator's response to noise."""
        noise, bases = np.random.default_rng(0).standard_normal(self._steps), []
        for first in range(0, self._count, self._steps):
            control = np.zeros(self._count)
            control[first : first + self._steps] = noise
            right = np.stack([np.zeros(B.rows), B @ control[self._mine]])
            inverse, weights = self._inverse, np.ones(right.shape)
            x = gmres(self._comm, inverse.multiply, inverse.invert, right, weights, ACCURACY)[0]
            bases.append(self._orthonormal(x[0].reshape(-1, self._steps)))
        return self._orthonormal(self._orthonormal(np.hstack(bases)))

    def _orthonormal(self, columns: Array) -> Array:
        sizes, mixes = np.linalg.eigh(np.nan_to_num(self._comm.allreduce(columns.T @ columns)))
        kept = sizes > ACCURACY**2 * sizes.max(initial=0)
        return np.asarray(columns @ (mixes[:, kept] / np.sqrt(sizes[kept])))

    def _respond(self, A: SpaceTime, B: SpaceTime) -> Array:
        """(steps, fields, controls): each control's state, by Galerkin time stepping."""
        steps, basis = self._steps, self._basis
        blocks = [(term.inner, self._projected(term.blocks)) for term in A.terms]
        now, before = np.sum([np.multiply.outer(*pair) for pair in blocks], axis=0)
        responses = np.zeros((steps, basis.shape[1], self._count))
        for first in range(0, self._count, steps):
            control = np.zeros(self._count)
            control[first : first + steps] = 1
            loads = self._comm.allreduce((B @ control[self._mine]).reshape(-1, steps).T @ basis)
            responses[range(steps), :, range(first, first + steps)] = loads
        for n, inverse in enumerate(np.linalg.pinv(np.nan_to_num(now))):
            responses[n] = inverse @ (responses[n] - (before[n] @ responses[n - 1] if n else 0))
        return responses

    def _tracking(self, H: Block) -> Array:
        """responsesᵀ H responses."""
        diagonal = Steps((None,) * self._steps, H.diagonal.reshape(-1, self._steps))
        responses = self._responses
        hessian = np.tensordot(responses, self._projected(diagonal) @ responses, ((0, 1), (0, 1)))
        for term in in_time(H.matrix).terms if H.matrix else ():
            outer, inner = (
                stencil(responses.transpose(1, 0, 2).copy()) for stencil in (term.outer, term.inner)
            )
            forces = self._projected(term.blocks) @ inner.transpose(1, 0, 2)
            hessian += np.tensordot(outer, forces, ((1, 0), (0, 1)))
        return hessian

    def _projected(self, blocks: Steps) -> Array:
        """(steps, fields, fields)."""
        basis = self._basis
        whole = np.zeros((self._steps, basis.shape[1], basis.shape[1]))
        for matrix in blocks.distinct:
            whole[[each is matrix for each in blocks.matrices]] = basis.T @ (
                on_lines(matrix) @ basis
            )
        if blocks.diagonal is not None:
            # Most nodes keep their first value: penalties are on few, and weights seldom change.
            first = blocks.diagonal[:, 0]
            whole += basis.T @ (first[:, None] * basis)
            for n in range(1, blocks.diagonal.shape[1]):
                change = blocks.diagonal[:, n] - first
                rows = np.flatnonzero(change)
                whole[n] += basis[rows].T @ (change[rows, None] * basis[rows])
        return np.asarray(self._comm.allreduce(whole))

    def _solve(self, field: int, load: Array) -> Array:
        """With A for the state (field 0), with Aᵀ for the adjoint."""
        right = np.zeros((2, len(load)))
        right[1 - field] = load
        x = self._inverse.invert(right).copy()
        for _ in range(SWEEPS - 1):
            x += self._inverse.invert(right - self._inverse.multiply(x))
        return np.asarray(x[field])
