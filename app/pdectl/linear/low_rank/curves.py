"""A model of a curve's Schur complement S = C K⁻¹ Cᵀ, from one solve.

S smooths a signal in time much as a convolution does, so cosines nearly diagonalise it. Its answer
to a signal that holds all cosines gives their factors (Chan and Mathew, The interface probing
technique in domain decomposition).
"""

from __future__ import annotations

import numpy as np

from pdectl.algebra.newton_system import Border, Triple
from pdectl.runtime.parallel import Array, Comm, anywhere, summed

NEIGHBOURS, LEAST = 5, 1e-10
"""The cosines whose factors are smoothed together; and the least factor, over the largest."""


def probe(size: int) -> Array:
    """Forces that hold each cosine once."""
    from scipy.fft import idct  # slow to import, and few problems have a curve

    return np.asarray(idct(np.random.default_rng(0).choice([-1.0, 1.0], size), norm="ortho"))


def modelled(answer: Array) -> Array:
    """A positive definite matrix near S, from S times the ``probe``."""
    from scipy.fft import dct
    from scipy.ndimage import median_filter

    factors = median_filter(
        np.abs(dct(np.nan_to_num(answer), norm="ortho")), NEIGHBOURS, mode="nearest"
    )
    factors = np.maximum(factors, LEAST * factors.max())
    cosines = dct(np.eye(len(answer)), norm="ortho", axis=0)
    return np.asarray(cosines.T @ (factors[:, None] * cosines))


class Sketch:
    """The bordered system with a diagonal for K⁻¹: on the state, or else on the control.

    A stiff row has a huge force, and magnifies what a step misses of it. This finds the one, and
    mends the other, to the last digit.

    Args:
        stiffness: Of each state unknown. One that a bound holds takes up its own force.
        compliance: Of each control unknown.
        S: The rows' Schur complement, roughly. It sets the diagonal's size.
    """

    def __init__(
        self, comm: Comm, rows: Border, stiffness: Array, compliance: Array, S: Array
    ) -> None:
        def gram(moves: Border) -> Array:
            own = moves.state @ rows.state.T + moves.control @ rows.control.T
            return summed(comm, np.asarray(own.toarray()))

        on_state = anywhere(comm, rows.state.data != 0)
        control = (rows.control * (compliance * (not on_state))).tocsr()
        size = S.diagonal().min() / (gram(rows._replace(control=control)).diagonal().max() or 1.0)
        state = (rows.state * (size / (1 + size * stiffness))).tocsr()
        self._comm, self._moves = comm, Border(state, size * control, rows.weights)
        self._schur = gram(self._moves) + np.diag(1 / rows.weights)

    def forces(self, right: Triple) -> Array:
        """Those that the right side causes."""
        return np.linalg.solve(self._schur, self._moves.read(self._comm, right))

    def step(self, miss: Array) -> Triple:
        """One that changes the rows' equations by ``miss``."""
        return self._moves.column(np.linalg.solve(self._schur, miss))
