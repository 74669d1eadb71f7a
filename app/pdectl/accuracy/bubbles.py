"""The weights of the residuals: one Newton step of the Lagrangian in the edges' bubbles.

    [ A  −C  ] [e_y]        [ state residual   ]
    [ H   Aᵀ ] [e_p]  =  −  [ adjoint residual ]

C is the answer of a free control. Bubbles have no smooth modes, so a few iterations solve this.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from pdectl.accuracy.integrand import OutOfReach, Slot
from pdectl.accuracy.rules import Points
from pdectl.geometry.edges import Edges
from pdectl.parallel import Array

STATE, ADJOINT = 0, 1
"""The rows, and the weights of the same names."""
TOLERANCE = 1e-3
ENOUGH = 0.1
"""A residual that serves, if the iterations run out. The estimate's error is its square."""
MOST_ITERATIONS = 60


class Bubbles:
    """Arrays are (edges, components, 2). ``scales`` are the sizes of the state and the adjoint."""

    def __init__(self, edges: Edges, components: int, scales: Array) -> None:
        self.edges, self._components, self._scales = edges, components, scales
        self.residual = np.zeros((len(edges.ends), components, 2))
        self._matrix = _allocated(edges, components)
        self._blocks: dict[tuple[int, int], Array] = {}

    def add_residual(self, row: int, at: Points, slot: Slot, values: Array) -> None:
        tested = at.weighted(at.rule.bubbles[slot[1]].T, values)
        np.add.at(self.residual[:, slot[0], row], self.edges.of_cell[at.cells].T, tested)

    def add_slope(
        self, place: tuple[int, int], at: Points, test: Slot, trial: Slot, values: Array
    ) -> None:
        """To the block at that (row, column), until ``assemble``. Aᵀ follows from A."""
        tests, trials = at.rule.bubbles[test[1]].T, at.rule.bubbles[trial[1]].T
        products = (tests[:, None] * trials).reshape(-1, tests.shape[1])
        if at.affine and test[1] and trial[1]:
            # A tetrahedron's rule has negative weights, but a diffusion must stay positive.
            values = np.mean(values, axis=0, keepdims=True)
        for pair in {(test[0], trial[0]), (trial[0], test[0])} - self._blocks.keys():
            self._blocks[pair] = np.zeros((2, 2, len(tests), len(tests), len(at.cells)))
        block = self._blocks[test[0], trial[0]][place]
        block += at.weighted(products, values).reshape(block.shape)

    def assemble(self, at: Points) -> None:
        numbers = self._components * self.edges.numbers[self.edges.of_cell[at.cells]]
        numbers, blocks, self._blocks = numbers.astype(PETSc.IntType), self._blocks, {}
        for (i, j), block in blocks.items():
            block[ADJOINT, ADJOINT] = blocks[j, i][STATE, STATE].swapaxes(0, 1)
            block[STATE, ADJOINT] *= self._scales[ADJOINT] / self._scales[STATE]
            block[ADJOINT, STATE] *= self._scales[STATE] / self._scales[ADJOINT]
            values = block.transpose(4, 2, 0, 3, 1).copy().reshape(len(numbers), -1)
            self._matrix.setValuesBlockedRCV(numbers + i, numbers + j, values, addv=True)

    def solve(self, given: Array) -> tuple[Array, Array]:
        """On the owned edges: the weights, and what each adds to the Lagrangian. Only once.

        ``given`` is the state's weight on walls, and NaN elsewhere.
        """
        matrix, scales = self._matrix, self._scales
        residual = self.edges.collect(self.residual) / scales
        matrix.assemble()
        x, right = matrix.createVecs()
        x.array[::2] = np.nan_to_num(given).ravel() / scales[STATE]
        matrix.mult(x, right)
        on_walls, change = (np.array(v.array).reshape(residual.shape) for v in (x, right))
        fixed = np.repeat(~np.isnan(given), 2)
        right.array[:] = np.where(fixed, 0.0, -(residual + change).ravel())
        rows = 2 * self._components * self.edges.first + np.flatnonzero(fixed)
        matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
        solved = _iterate(matrix, right, x)
        matrix.mult(x, right)
        within, answer = (np.array(v.array).reshape(residual.shape) for v in (x, right))
        for each in (matrix, x, right):
            each.destroy()
        if not solved:
            raise OutOfReach
        gains = on_walls[..., ::-1] * (residual + change / 2)
        gains += within[..., ::-1] * (residual + change + answer / 2)
        return (on_walls + within) * scales, gains.sum(axis=(1, 2)) * scales.prod()


def _allocated(edges: Edges, components: int) -> PETSc.Mat:
    """With room for the edges of every cell around each edge."""
    grid, of_cell = edges.grid, edges.of_cell
    shared = np.ones(len(edges.ends))
    shared[: edges.owned] = edges.collect(shared) > 1
    near = edges.collect(
        np.bincount(of_cell[shared[of_cell].any(axis=1)].ravel(), None, len(shared))
    )
    around = edges.collect(np.bincount(of_cell.ravel(), None, len(shared)))
    others = grid.comm.allreduce(edges.owned) - edges.owned
    counts = (
        np.repeat(components * np.minimum(1 + cells * (of_cell.shape[1] - 1), most), components)
        for cells, most in ((around, edges.owned), (near, others))
    )
    size = (2 * components * edges.owned, None)
    entries = tuple(count.astype(PETSc.IntType) for count in counts)
    return PETSc.Mat().createBAIJ((size, size), 2, nnz=entries, comm=grid.comm)


def _iterate(matrix: PETSc.Mat, right: PETSc.Vec, x: PETSc.Vec) -> bool:
    """By GMRES, with each rank's incomplete factorisation: it copes with stretched cells."""
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOptionsPrefix("accuracy_")
    solver.setOperators(matrix)
    solver.setType("gmres")
    solver.getPC().setType("bjacobi")
    solver.setTolerances(TOLERANCE, max_it=MOST_ITERATIONS)
    solver.setConvergenceHistory()
    solver.solve(right, x)
    norms, reason = solver.getConvergenceHistory(), solver.getConvergedReason()
    ran_out = reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
    solved = reason > 0 or (ran_out and norms[-1] <= ENOUGH * norms[0])
    solver.destroy()
    return bool(solved)
