"""An objective and bounds that see only a few readings Qᵀ state, as sensors do.

With Z = A⁻ᵀQ, F = BᵀZ and the readings' own Hessian W = QᵀHQ, the forces f on them solve

    (I + W FᵀR⁻¹F) f = right side.

What H has beside W, such as a nonlinear equation's curvature, is left to the Krylov method.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from pdectl.algebra import Block, Matrix
from pdectl.algebra.shells import Operator
from pdectl.algebra.spacetime import SpaceTime, Steps, Term
from pdectl.linear.elimination.condensed import TwoFieldInverse
from pdectl.linear.inverses import OperatorInverse
from pdectl.linear.low_rank.reduction import Reduction, affordable, dense
from pdectl.linear.low_rank.responses import responses
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.runtime.parallel import Array, count, joined, offset, summed

MOST_READINGS, MOST_NODES = 100, 800
"""In one step, and the nodes that they involve. Multigrid is faster for more."""


def sees_few_nodes(layout: Layout) -> bool:
    return count(layout.comm, _seen(layout)) <= MOST_NODES * (layout.steps or 1)


def _seen(layout: Layout) -> Array:
    program = layout.program
    bounded = program.bounds.on_nodes(program.bounds.weights) > 0
    return np.asarray((program.observation != 0) | bounded)


def few_readings(layout: Layout, *, direct: bool) -> Matrix | None:
    """Q with orthonormal columns, if there are few enough."""
    program, comm, steps = layout.program, layout.comm, layout.steps or 1
    if not (sees_few_nodes(layout) and (direct or layout.steps)):
        return None
    H = program.model.hessian(program.guess, convex=True).H
    if H.matrix is None and not program.model.quadratic:
        return None
    single = (H.diagonal != 0) | (program.bounds.on_nodes(program.bounds.weights) > 0)
    seen = _seen(layout) if H.matrix is None else _seen(layout) | (H.matrix.row_sums > 0)
    nodes, single = (mask.reshape(-1, steps).any(axis=1) for mask in (seen, single))
    if count(comm, single) > MOST_READINGS or not 0 < (size := count(comm, nodes)) <= MOST_NODES:
        return None
    first, own = offset(comm, int(nodes.sum())), np.flatnonzero(nodes)
    entries = np.ones(len(own)), (own, first + np.arange(len(own)))
    pick = Matrix.from_csr(comm, csr_array(entries, shape=(len(nodes), size)), len(own))
    gram = np.diag(joined(comm, 1.0 * single[own]))
    for part in filter(None, dict.fromkeys(H.matrix.parts if H.matrix else ())):
        block = dense(pick.transpose.times(part).times(pick))
        gram += block / (np.abs(block).max() or 1.0)
    sizes, modes = np.linalg.eigh(gram)
    modes = modes[:, np.abs(sizes) > 1e-12 * sizes.max()]
    controls = summed(comm, len(program.control.weights))
    if modes.shape[1] > MOST_READINGS or not affordable(
        layout, modes.shape[1] * steps, controls, direct=direct
    ):
        return None
    mine = modes.shape[1] * (comm.rank == 0)
    Q = pick.times(Matrix.from_csr(comm, csr_array(modes[first : first + len(own)]), mine))
    return SpaceTime(comm, (Q.rows, mine), [Term(Steps((Q,) * steps))]) if layout.steps else Q


class FewReadings(Reduction):
    def __init__(self, layout: Layout, iterative: TwoFieldInverse) -> None:
        super().__init__(layout, iterative)
        Q = few_readings(layout, direct=layout.plan["equation"] == "direct")
        assert Q is not None
        self._Q = Q

    def _solve(self, right: Triple) -> Triple:
        system, Q, Z, comm = self._system, self._Q, self._responses, self._Q.comm
        pull = Q.transposed_times(right.state)
        adjoint = self._solves.backward(right.state - Q @ pull)
        control = self._comply(right.control + system.B.transposed_times(adjoint))
        readings = Z.transposed_times(right.adjoint) + summed(comm, self._F @ control)
        rest = joined(comm, pull) - self._W @ readings
        forces = lapack.dgetrs(*self._factors, rest / self._scale)[0]
        control += forces @ self._moves
        state = self._solves.forward(right.adjoint + system.B @ control)
        return Triple(state, control, adjoint + Z @ forces)

    def stiffness(self) -> Array:
        R, through = self._system.R, np.abs(self._W.diagonal()) @ self._F**2
        return np.asarray(np.abs(R.diagonal + (R.matrix.diagonal if R.matrix else 0)) + through)

    def _respond(self, system: KKT) -> None:
        self._responses = Z = responses(system.A, self._solves, self._Q, transposed=True)
        self._F = np.array([system.B.transposed_times(column) for column in Z.columns()])

    def _factorize(self, system: KKT) -> None:
        comm, Q, R, free = system.comm, self._Q.assembled, system.R, 1.0 * system.free
        H = Block(system.H.diagonal, system.H.matrix and system.H.matrix.assembled).assembled(comm)
        self._W = dense(Q.transpose.times(H.times(Q)))
        if R.matrix is None:
            compliance = np.divide(free, R.diagonal, out=0 * free, where=R.diagonal != 0)
            self._comply: Operator = lambda force: compliance * force
            self._moves = compliance * self._F
        else:
            held = Block(np.where(free, R.diagonal, 1), R.matrix.assembled.scaled(free, free))
            solve = OperatorInverse(held, "direct", self._layout, "control_").forward
            self._comply = lambda force: solve(free * force)
            self._moves = np.array([self._comply(row) for row in self._F])
        loop = np.eye(len(self._W)) + self._W @ summed(comm, self._F @ self._moves.T)
        self._scale = np.abs(loop).max(axis=1)
        self._factors = lapack.dgetrf(loop / self._scale[:, None], overwrite_a=True)[:2]
