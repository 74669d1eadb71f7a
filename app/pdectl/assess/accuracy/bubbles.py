"""The weights of the residuals: one Newton step of the Lagrangian in the edges' bubbles.

    [ A  −C  ] [e_y]        [ state residual   ]
    [ H   Aᵀ ] [e_p]  =  −  [ adjoint residual ]

C is the answer of a free control. One with a price on its gradient is a further component of y.
Bubbles have no smooth modes, so a few iterations solve this.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from petsc4py import PETSc

from pdectl.assess.accuracy.integrand import OutOfReach, Slot
from pdectl.assess.accuracy.rules import Points
from pdectl.geometry.edges import Edges
from pdectl.runtime.parallel import Array

STATE, ADJOINT = 0, 1
"""The rows, and the weights of the same names."""
TOLERANCE = 3e-3
ENOUGH = 0.1
"""A residual that serves, if the iterations run out. The estimate's error is its square."""
MOST_ITERATIONS = 60


class Bubbles:
    """Arrays are (edges, components, 2). ``scales`` are the sizes of the state and the adjoint."""

    def __init__(self, edges: Edges, components: int, scales: Array) -> None:
        self.edges, self._components, self._scales = edges, components, scales
        self.residual = np.zeros((len(edges.ends), components, 2))
        self._released = np.zeros((len(edges.ends), components))
        """The part of the state's residual that comes from the controls' change."""
        self._matrix = _allocated(edges, components)
        self._loads: dict[tuple[int, int], Any] = defaultdict(float)
        self._slopes: dict[tuple[int, int], list[tuple[Array, Array]]] = defaultdict(list)
        """By pair of components: tables of a cell's matrix, each with its factors in the cells."""

    def add_residual(self, row: int, at: Points, slot: Slot, values: Array) -> None:
        """Until ``assemble``."""
        self._loads[slot[0], row] += at.weighted(at.rule.bubbles[slot[1]].T, values)

    def add_release(self, at: Points, slot: Slot, values: Array) -> None:
        """To the state's residual, for a control that changes."""
        loads = at.weighted(at.rule.bubbles[slot[1]].T, values)
        self._loads[slot[0], STATE] += loads
        np.add.at(self._released[:, slot[0]], self.edges.of_cell[at.cells].T.ravel(), loads.ravel())

    def add_slope(
        self, place: tuple[int, int], at: Points, test: Slot, trial: Slot, values: Array
    ) -> None:
        """To the block at that (row, column), until ``assemble``. Aᵀ follows from A."""
        if at.affine and test[1] and trial[1] and np.ndim(values):
            # A tetrahedron's rule has negative weights, but a diffusion must stay positive.
            values = np.mean(values, axis=0, keepdims=True)
        values, (row, column) = values * at.sizes, place
        products = at.rule.products(test[1], trial[1], summed=len(values) == 1)
        count, edges, _ = products.shape
        table = np.zeros((count, edges, 2, edges, 2))
        table[:, :, row, :, column] = products * self._scales[column] / self._scales[row]
        if row == column:
            mirror = table if test[0] == trial[0] else np.zeros_like(table)
            mirror[:, :, ADJOINT, :, ADJOINT] = products.swapaxes(1, 2)
            if mirror is not table:
                self._slopes[trial[0], test[0]].append((mirror, values))
        self._slopes[test[0], trial[0]].append((table, values))

    def assemble(self, at: Points) -> None:
        of_cell = self.edges.of_cell[at.cells]
        for (component, row), loads in self._loads.items():
            np.add.at(self.residual[:, component, row], of_cell.T.ravel(), loads.ravel())
        numbers = (self._components * self.edges.numbers[of_cell]).astype(PETSc.IntType)
        for (i, j), parts in self._slopes.items():
            tables, factors = map(np.concatenate, zip(*parts, strict=True))
            values = factors.T @ tables.reshape(len(tables), -1)
            self._matrix.setValuesBlockedRCV(numbers + i, numbers + j, values, addv=True)
        self._loads.clear()
        self._slopes.clear()

    def solve(self, given: Array) -> tuple[Array, Array, Array]:
        """On the owned edges: the weights, what each adds to the Lagrangian, and its weighted
        residuals without their signs. Only once, and before ``held``.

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
        self._right = np.array(right.array).reshape(residual.shape)
        rows = 2 * self._components * self.edges.first + np.flatnonzero(fixed)
        matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
        _iterate(matrix, right, x)
        matrix.mult(x, right)
        within, answer = (np.array(v.array).reshape(residual.shape) for v in (x, right))
        self._fixed, self._on_walls = fixed.reshape(residual.shape), on_walls
        gains = on_walls[..., ::-1] * (residual + change / 2)
        gains += within[..., ::-1] * (residual + change + answer / 2)
        weights = on_walls + within
        sizes = np.abs(weights[..., ::-1] * residual)
        gain, size = (x.sum(axis=(1, 2)) * scales.prod() for x in (gains, sizes))
        return weights * scales, gain, size

    def held(self, width: int) -> Array:
        """The weights of the state's ``width`` components, if the controls stay as they are."""
        moving = np.zeros(self._fixed.shape, bool)
        moving[:, :width, STATE] = ~self._fixed[:, :width, STATE]
        rows = 2 * self._components * self.edges.first + np.flatnonzero(~moving)
        self._matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
        x, right = self._matrix.createVecs()
        self._right[..., STATE] += self.edges.collect(self._released) / self._scales[STATE]
        right.array[:] = (self._right * moving).ravel()
        _iterate(self._matrix, right, x)
        found = self._on_walls + x.array.reshape(moving.shape)
        return np.asarray(self._scales[STATE] * found[:, :width, STATE])

    def destroy(self) -> None:
        self._matrix.destroy()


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
    # The cells around an edge follow one another, so each shares a facet with the one before.
    each, known = of_cell.shape[1] - 1, {"tetrahedron": 2, "hexahedron": 3}.get(grid.cell_type, 0)
    lengths = (1 + known + around * (each - known), edges.owned), (1 + near * each, others)
    counts = (np.repeat(components * np.minimum(*pair), components) for pair in lengths)
    size = (2 * components * edges.owned, None)
    entries = tuple(count.astype(PETSc.IntType) for count in counts)
    matrix = PETSc.Mat().createBAIJ((size, size), 2, nnz=entries, comm=grid.comm)
    # PETSc sets this only on ranks that have rows, and its assembly hangs unless all agree.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    rows = components * edges.first + np.arange(components * edges.owned, dtype=PETSc.IntType)
    if components > 1:  # A control has no terms outside its region, but needs its diagonal.
        matrix.setValuesBlockedRCV(
            rows[:, None], rows[:, None], np.zeros((len(rows), 4)), addv=True
        )
    return matrix


def _iterate(matrix: PETSc.Mat, right: PETSc.Vec, x: PETSc.Vec) -> None:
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
    if not solved:
        raise OutOfReach("the mesh is too coarse or too distorted for that")
