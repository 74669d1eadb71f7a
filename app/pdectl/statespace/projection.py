"""A descriptor system on a Krylov basis: a model that is small, but still more than accurate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdectl.algebra import Block
from pdectl.linear.equation.basis import MOST_FIELDS, block_krylov
from pdectl.linear.equation.kept import Inverse
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, Comm, anywhere, joined
from pdectl.statespace.descriptor import Descriptor


class StateSpace(NamedTuple):
    """ẋ = A x + B u,  y = C x + D u,  x(0) = x0. |x|² is the state's square times the capacity."""

    A: Array
    B: Array
    C: Array
    D: Array
    x0: Array

    def on(self, modes: Array) -> StateSpace:
        """Galerkin's projection onto orthonormal columns. It keeps a stable model stable."""
        A, B, C, D, x0 = self
        return StateSpace(modes.T @ A @ modes, modes.T @ B, C @ modes, D, modes.T @ x0)


def projected(
    comm: Comm,
    system: Descriptor,
    stiffness: Block,
    inverse: Inverse,
    rates: tuple[float, float],
    accuracy: float,
) -> tuple[StateSpace, list[str]]:
    """The model, and the names of its outputs. One that has an input's derivative is left out.

    Args:
        stiffness: K, with the rows of Dirichlet values replaced.
        rates: Of the slowest and the fastest signal.
        accuracy: Of each response, relative to its size.
    """
    K, M, kept, walls = system.K, system.M, 1.0 * system.kept, system.walls
    capacity = Block(M.diagonal * kept, M.matrix and M.matrix.scaled(kept, kept))
    forces = system.forces - kept[:, None] * (K @ walls)
    stored = kept[:, None] * (M @ np.column_stack([walls, system.initial]))
    loads = np.hstack([forces, stored])
    loads = loads[:, [anywhere(comm, column) for column in loads.T]]
    basis = block_krylov(
        comm, stiffness, capacity, loads, inverse, rates=rates, tolerance=accuracy, free=kept
    )
    if len(basis) >= MOST_FIELDS:
        raise InputError(
            f"This accuracy takes more than {MOST_FIELDS} states. Use a larger --tolerance,"
            " fewer actuators, or longer time steps."
        )
    basis.extend((kept * system.initial)[:, None])
    root = np.linalg.cholesky(basis.tested(capacity @ basis.fields))
    basis.fields = fields = np.linalg.solve(root, basis.fields.T).T
    A, contents = -basis.tested(K @ fields), basis.tested(stored)
    # x counts what a wall's value stores in the nodes beside it, so that no input's rate is needed.
    beside, x0 = contents[:, :-1], contents[:, -1]
    B, through = basis.tested(forces) - A @ beside, walls - fields @ beside
    rows: dict[str, Array] = {}
    for name, (by_state, by_rate, direct) in system.outputs.items():
        row, feed = joined(comm, by_state @ fields)[0], joined(comm, by_state @ through)[0] + direct
        if by_rate is not None:
            moving = joined(comm, by_rate @ through)[0]
            if np.delete(moving, len(moving) - len(system.signals)).any():
                continue
            rate = joined(comm, by_rate @ fields)[0]
            row, feed = row + rate @ A, feed + rate @ B
        rows[name] = np.append(row, feed)
    C, D = np.hsplit(np.reshape([*rows.values()], (len(rows), sum(B.shape))), [len(A)])
    return StateSpace(A, B, C, D, x0), list(rows)
