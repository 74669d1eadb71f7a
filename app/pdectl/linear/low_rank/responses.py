"""The state's responses S = A⁻¹B to a few controls. Every rank has all of the controls."""

from __future__ import annotations

import numpy as np

from pdectl.algebra import Block
from pdectl.algebra.spacetime import SpaceTime, Steps, in_time
from pdectl.linear.condensed import TwoFieldInverse
from pdectl.linear.petsc.krylov import gmres
from pdectl.linear.system import KKT
from pdectl.parallel import Array, offset

ACCURACY = 1e-6
"""Of the span in time."""
SWEEPS = 3
"""Cycles in one solve with A. Huge penalties amplify its error, so one is too few."""


def solved(inverse: TwoFieldInverse, field: int, load: Array) -> Array:
    """With A for the state (field 0), with Aᵀ for the adjoint."""
    right = np.zeros((2, len(load)))
    right[1 - field] = load
    x = inverse.invert(right).copy()
    for _ in range(SWEEPS - 1):
        x += inverse.invert(right - inverse.multiply(x))
    return np.asarray(x[field])


class Responses:
    def __init__(self, system: KKT, inverse: TwoFieldInverse) -> None:
        self._comm, self._inverse, size = system.comm, inverse, system.B.columns
        first, self._count = offset(self._comm, size), self._comm.allreduce(size)
        self.mine = slice(first, first + size)
        self._responses = self._respond(system)

    def __matmul__(self, controls: Array) -> Array:
        return np.asarray(controls @ self._responses)

    def reduce(self, on_state: Array, on_control: Array) -> Array:
        """Sᵀ on_state + on_control."""
        gradient = self._transposed_times(on_state)
        gradient[self.mine] += on_control
        return np.asarray(self._comm.allreduce(gradient))

    def hessian(self, system: KKT) -> Array:
        pairs = zip(self._responses, np.eye(self._count)[:, self.mine], strict=True)
        return np.array([self.reduce(*system.curvature(*pair)) for pair in pairs])

    def _transposed_times(self, forces: Array) -> Array:
        return np.asarray(self._responses @ forces)

    def _respond(self, system: KKT) -> Array:
        units = np.eye(self._count)[:, self.mine]
        return np.array([solved(self._inverse, 0, system.B @ unit) for unit in units])


class ResponsesInTime(Responses):
    """Diffusion keeps them all close to the span of a few fields, which one simulation for each
    actuator finds. In that span they cost only small dense matrices."""

    def __matmul__(self, controls: Array) -> Array:
        return np.asarray(self._basis @ (self._responses @ controls).T).ravel()

    def hessian(self, system: KKT) -> Array:
        costs = np.concatenate(self._comm.allgather(system.R.lumped()))
        return np.asarray(self._tracking(system.H) + np.diag(costs))

    def _transposed_times(self, forces: Array) -> Array:
        return np.tensordot(forces.reshape(-1, self._steps).T @ self._basis, self._responses, 2)

    def _span(self, B: SpaceTime) -> Array:
        """Orthonormal columns, from each actuator's response to noise."""
        noise, bases = np.random.default_rng(0).standard_normal(self._steps), []
        for first in range(0, self._count, self._steps):
            control = np.zeros(self._count)
            control[first : first + self._steps] = noise
            right = np.stack([np.zeros(B.rows), B @ control[self.mine]])
            inverse, weights = self._inverse, np.ones(right.shape)
            x = gmres(self._comm, inverse.multiply, inverse.invert, right, weights, ACCURACY)[0]
            bases.append(self._orthonormal(x[0].reshape(-1, self._steps)))
        return self._orthonormal(self._orthonormal(np.hstack(bases)))

    def _orthonormal(self, columns: Array) -> Array:
        sizes, mixes = np.linalg.eigh(np.nan_to_num(self._comm.allreduce(columns.T @ columns)))
        kept = sizes > ACCURACY**2 * sizes.max(initial=0)
        return np.asarray(columns @ (mixes[:, kept] / np.sqrt(sizes[kept])))

    def _respond(self, system: KKT) -> Array:
        """(steps, fields, controls): each control's state, by Galerkin time stepping."""
        A, B = in_time(system.A.matrix), in_time(system.B)
        self._steps = steps = B.steps
        self._basis = basis = self._span(B)
        by_lag = np.zeros((1 + max(t.inner.reach for t in A.terms), steps, *2 * basis.shape[1:]))
        for term in A.terms:
            weights = term.inner.table(steps)
            by_lag[: len(weights)] += weights[..., None, None] * self._projected(term.blocks)
        responses = np.zeros((steps, basis.shape[1], self._count))
        for first in range(0, self._count, steps):
            control = np.zeros(self._count)
            control[first : first + steps] = 1
            loads = self._comm.allreduce((B @ control[self.mine]).reshape(-1, steps).T @ basis)
            responses[range(steps), :, range(first, first + steps)] = loads
        for n, inverse in enumerate(np.linalg.pinv(np.nan_to_num(by_lag[0]))):
            for lag in range(1, min(len(by_lag), n + 1)):
                responses[n] -= by_lag[lag, n] @ responses[n - lag]
            responses[n] = inverse @ responses[n]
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
            whole[[each is matrix for each in blocks.matrices]] = basis.T @ (matrix @ basis)
        if blocks.diagonal is not None:
            # Most nodes keep their first value: penalties are on few, and weights seldom change.
            first = blocks.diagonal[:, 0]
            whole += basis.T @ (first[:, None] * basis)
            for n in range(1, blocks.diagonal.shape[1]):
                change = blocks.diagonal[:, n] - first
                rows = np.flatnonzero(change)
                whole[n] += basis[rows].T @ (change[rows, None] * basis[rows])
        return np.asarray(self._comm.allreduce(whole))
