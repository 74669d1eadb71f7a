"""Herzog and Sachs's eigenvalue estimates (4.1), on the coarsest level of the multigrid cycle.

Every rank holds that level whole. The operators are Galerkin products and the masses are lumped,
so a new active set only restricts vectors.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pdectl.algebra import Matrix, per_weight
from pdectl.linear.multigrid.coarsening import Transfer
from pdectl.runtime.parallel import Array, joined

POWER_STEPS = 30


class CoarseSpectrum:
    def __init__(self, K: Matrix, rest: Matrix, transfers: Sequence[Transfer]) -> None:
        """K is the coarse scalar product; ``rest`` is the fine PDE operator minus the fine K."""
        self._comm, self._transfers = K.comm, transfers
        for transfer in transfers:
            rest = Matrix(rest.petsc.ptap(transfer.prolongation.petsc))
        self._K = self._whole(K)
        self._A = self._K + self._whole(rest)
        self._solve = splu(self._K).solve

    def largest(self, mass: Array) -> float:
        """The largest eigenvalue of diag(mass) against K."""
        return _power_method(sparse.diags_array(self._restrict(np.abs(mass))), self._solve)

    def inf_sup(
        self, B: Matrix, columns: Sequence[Array], held: Array, stiffness: Array, scale: float
    ) -> float:
        """k₀², the smallest eigenvalue of  b X⁻¹ bᵀ  against Q.

        The dual unknowns are the adjoint and the densities of the two multipliers. ``columns`` has
        what a unit of each puts on the controls, divided by the root of their scalar product.
        ``held`` is the mass of the states at a bound, ``stiffness`` what holds them there, and
        ``scale`` weighs their multiplier.
        """

        def on_nodes(values: Array) -> Array:
            return self._restrict(B.absolute @ per_weight(values, B.column_sums))

        diagonal, held = sparse.diags_array, self._restrict(held)
        gram = [[on_nodes(left * right) for right in columns] for left in columns]
        gram[2][2] += per_weight(held**2, self._restrict(stiffness))
        controls = sparse.block_array([list(map(diagonal, row)) for row in gram], format="csr")
        states = sparse.vstack([self._A, 0 * self._A, diagonal(held)], format="csr")
        Q = sparse.block_diag([self._K, diagonal(gram[1][1]), diagonal(scale * held)], "csr")

        used = np.flatnonzero(Q.diagonal() > 0)
        unit, size = diagonal(Q.diagonal()[used] ** -0.5), len(held)
        Q, controls = (unit @ matrix[used][:, used] @ unit for matrix in (Q, controls))
        states = unit @ states[used] @ diagonal(self._K.diagonal() ** -0.5)
        # The shift keeps dependent constraints from making the matrix singular.
        saddle = [[-Q[:size, :size], states.T], [states, controls + 1e-12 * Q]]
        solve = splu(sparse.block_array(saddle, format="csc")).solve
        return 1 / _power_method(Q, lambda right: solve(np.append(np.zeros(size), right))[size:])

    def _restrict(self, mass: Array) -> Array:
        for transfer in self._transfers:
            mass = transfer.lump(mass)
        return joined(self._comm, mass)

    def _whole(self, matrix: Matrix) -> sparse.csc_array:
        return sparse.vstack(self._comm.allgather(matrix.csr()), format="csc")


def _power_method(left: sparse.sparray, solve_right: Callable[[Array], Array]) -> float:
    """A Rayleigh quotient, so an underestimate, of the pencil's largest eigenvalue."""
    load, value = left @ np.random.default_rng(0).standard_normal(left.shape[0]), 0.0
    for _ in range(POWER_STEPS if load.any() else 0):
        load = load / np.abs(load).max()
        x = solve_right(load)
        energy, load = x @ load, left @ x
        value = x @ load / energy
    return float(value)
