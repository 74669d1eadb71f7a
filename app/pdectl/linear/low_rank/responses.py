"""The responses S = A⁻¹ loads, or A⁻ᵀ loads, to a few columns. Every rank has all coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from pdectl.algebra import Block, Matrix
from pdectl.algebra.spacetime import SpaceTime, Steps, in_time
from pdectl.linear.low_rank.pde_solves import PDESolves
from pdectl.runtime.parallel import Array, offset, summed

ACCURACY = 1e-6
"""Of the span in time."""


def responses(A: Block, solves: PDESolves, loads: Matrix, *, transposed: bool) -> Responses:
    kind = ResponsesInTime if isinstance(loads, SpaceTime) else Responses
    return kind(A, solves, loads, transposed)


class Responses:
    def __init__(self, A: Block, solves: PDESolves, loads: Matrix, transposed: bool) -> None:
        self._comm, self._solve, self._transposed = loads.comm, solves[transposed], transposed
        first, self.count = offset(self._comm, loads.columns), summed(self._comm, loads.columns)
        self.mine = slice(first, first + loads.columns)
        self._respond(A, loads)

    def __matmul__(self, coefficients: Array) -> Array:
        return np.asarray(coefficients @ self._responses)

    def transposed_times(self, forces: Array) -> Array:
        return summed(self._comm, np.asarray(self._responses @ forces))

    def columns(self) -> Iterator[Array]:
        return iter(self._responses)

    def hessian(self, H: Block, N: Matrix | None) -> Array:
        """SᵀHS + SᵀN + NᵀS."""
        S, rows = self._responses, np.flatnonzero(H.diagonal)
        whole: Array = (S[:, rows] * H.diagonal[rows]) @ S[:, rows].T
        if H.matrix is not None:
            whole += S @ np.array([H.matrix @ response for response in S]).T
        if N is not None:
            mixed = np.array([N.transposed_times(response) for response in S])
            whole[:, self.mine] += mixed
            whole[self.mine] += mixed.T
        return summed(self._comm, whole)

    def _respond(self, A: Block, loads: Matrix) -> None:
        units = np.eye(self.count)[:, self.mine]
        self._responses = np.array([self._solve(loads @ unit) for unit in units])


class ResponsesInTime(Responses):
    """Diffusion keeps them all close to the span of a few fields, which one simulation for each
    column of a step finds. In that span they cost only small dense matrices."""

    def __matmul__(self, coefficients: Array) -> Array:
        return np.asarray(self._basis @ (self._responses @ coefficients).T).ravel()

    def transposed_times(self, forces: Array) -> Array:
        projected = summed(self._comm, forces.reshape(-1, self._steps).T @ self._basis)
        return np.tensordot(projected, self._responses, 2)

    def columns(self) -> Iterator[Array]:
        return ((self._basis @ each).ravel() for each in np.ascontiguousarray(self._responses.T))

    def hessian(self, H: Block, N: Matrix | None) -> Array:
        """SᵀHS, by a sweep back in time. N is left to the Krylov method."""
        diagonal = Steps((None,) * self._steps, H.diagonal.reshape(-1, self._steps))
        forces = self._projected(diagonal) @ self._responses
        for term in in_time(H.matrix).terms if H.matrix else ():
            pull = self._projected(term.blocks) @ _along_steps(term.inner, self._responses)
            forces += _along_steps(term.outer.transposed, pull)
        by_step = self._loads.swapaxes(1, 2) @ self._march(forces, transposed=True)
        return np.asarray(by_step.swapaxes(0, 1).reshape(self.count, self.count))

    def _respond(self, A: Block, loads: Matrix) -> None:
        """``_responses`` is (steps, fields, columns), by Galerkin time stepping."""
        terms, steps = in_time(A.matrix).terms, in_time(loads).steps
        self._steps, units = steps, np.eye(self.count // steps)

        def load(unit: Array, curve: Array) -> Array:
            return loads @ np.kron(unit, curve)[self.mine]

        noise = np.random.default_rng(0).standard_normal(steps)
        spans = [self._span(self._solve(load(u, noise)).reshape(-1, steps)) for u in units]
        self._basis = basis = self._span(self._span(np.hstack(spans)))
        projected = [load(unit, np.ones(steps)).reshape(-1, steps).T @ basis for unit in units]
        self._loads = summed(self._comm, np.stack(projected, axis=2))

        lags = 1 + max(term.inner.reach for term in terms)
        self._by_lag = np.zeros((lags, steps, *2 * basis.shape[1:]))
        for term in terms:
            weights = term.inner.table(steps)
            self._by_lag[: len(weights)] += weights[..., None, None] * self._projected(term.blocks)
        self._by_lag[0] = np.linalg.inv(np.nan_to_num(self._by_lag[0]))
        pulses = np.einsum("tfk,ts->tfks", self._loads, np.eye(steps))
        pulses = pulses.reshape(steps, basis.shape[1], self.count)
        self._responses = self._march(pulses, transposed=self._transposed)

    def _march(self, x: Array, *, transposed: bool) -> Array:
        """In place."""
        blocks = self._by_lag.swapaxes(2, 3) if transposed else self._by_lag
        for n in range(self._steps)[:: -1 if transposed else 1]:
            for lag in range(1, len(blocks)):
                if 0 <= (other := n + lag if transposed else n - lag) < self._steps:
                    x[n] -= blocks[lag, max(n, other)] @ x[other]
            x[n] = blocks[0, n] @ x[n]
        return x

    def _span(self, columns: Array) -> Array:
        """Orthonormal."""
        sizes, mixes = np.linalg.eigh(np.nan_to_num(summed(self._comm, columns.T @ columns)))
        kept = sizes > ACCURACY**2 * sizes.max(initial=0)
        return np.asarray(columns @ (mixes[:, kept] / np.sqrt(sizes[kept])))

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
        return summed(self._comm, whole)


def _along_steps(combine: Callable[[Array], Array], values: Array) -> Array:
    """Apply a stencil to an array that has the steps first."""
    return combine(values.reshape(len(values), -1).T).T.reshape(values.shape)
