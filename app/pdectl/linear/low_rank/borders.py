"""A few dense rows C, such as a budget's, around any solver: one more solve for each.

(K + C W Cᵀ) x = right side,      Z = K⁻¹C,      forces = W Cᵀx
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.algebra import per_weight
from pdectl.algebra.newton_system import Border
from pdectl.linear.system import KKT, LinearSolver, Solution, Triple
from pdectl.runtime.parallel import Array, count, dot, norm1, offset, summed

MOST_PROPS = 64
OF_THE_REST, TIGHTEST = 0.2, 1e-7
"""The adjoint cancels most of a force on a cheap control. A solve's error must be small beside what
is left; this step's columns tell how much that is, for its other solves and the next columns."""
STALE = 0.03
"""A solve to this share of the columns' tolerance needs better ones."""


class Bordered:
    def __init__(self, solver: LinearSolver) -> None:
        self._solver, self._loosest, self._accuracy = solver, 1.0, 1.0

    @property
    def name(self) -> str:
        return self._solver.name

    def update(self, system: KKT) -> None:
        self._comm, self._borders = system.comm, [b for b in system.borders if b.weight]
        self._columns: list[Solution] = []
        self._system = system = self._propped(system) if self._borders else system
        self._solver.update(replace(system, borders=()) if system.borders else system)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        if not self._borders:
            return self._solver.solve(right, tolerance)
        fresh, tolerance = [], min(tolerance, self._loosest)
        if not self._columns or tolerance < STALE * self._accuracy:
            self._accuracy = tolerance
            self._columns = fresh = [self._solver.solve(b.column, tolerance) for b in self._borders]
            self._loosest = max(OF_THE_REST * self._uncancelled(), TIGHTEST)
            tolerance = min(tolerance, self._loosest)
        Z, softness = [z.step for z in self._columns], [1 / b.weight for b in self._borders]
        schur = np.diag(softness) + np.array([self._read(z) for z in Z]).T
        # K is symmetric, so Z predicts the forces. The solve is then spared their huge share,
        # which the transpose cancels whole however inexact Z is.
        work = [dot(self._comm, np.concatenate(z), np.concatenate(right)) for z in Z]
        forces = np.linalg.solve(schur.T, work)
        for border, force in zip(self._borders, forces, strict=True):
            right = right.plus(border.column, -force)
        x, iterations, converged = self._solver.solve(right, tolerance)
        for z, more in zip(
            Z, np.linalg.solve(schur, self._read(x) - softness * forces), strict=True
        ):
            x = x.plus(z, -more)
        iterations += sum(z.iterations for z in fresh)
        return Solution(x, iterations, converged and all(z.converged for z in self._columns))

    def _uncancelled(self) -> float:
        """The least share of a force on the control that moves it:  CᵀZ / CᵀR⁻¹C."""
        system, shares = self._system, [1.0]
        inverse = per_weight(1.0 * system.free, np.abs(system.R.lumped()))
        for border, z in zip(self._borders, self._columns, strict=True):
            if (alone := dot(self._comm, border.control, inverse * border.control)) > 0:
                shares.append(abs(border.read(self._comm, z.step)) / alone)
        return min(shares)

    def _propped(self, system: KKT) -> KKT:
        """Without its borders, K is singular in a control that has no cost. So each such control
        gets about the stiffness that they give it, and one more border that takes it away."""
        comm, R = self._comm, system.R
        limp = system.free & (R.full_diagonal() == 0)
        if not 0 < (number := count(comm, limp)) <= MOST_PROPS:
            return system
        conductance = norm1(comm, system.A.full_diagonal()) / summed(comm, system.B.rows)
        response = system.B.column_sums / conductance
        props = limp * sum(
            row.weight * (norm1(comm, row.state) * response + np.abs(row.control)) ** 2
            for row in self._borders
        )
        place = np.where(limp, offset(comm, int(limp.sum())) + np.cumsum(limp) - 1, -1)
        for unit in (1.0 * (place == k) for k in range(number)):
            if weight := dot(comm, unit, props):
                self._borders.append(Border(np.zeros(system.B.rows), unit, -weight))
        return replace(system, R=R.shifted(props))

    def _read(self, x: Triple) -> Array:
        return np.array([border.read(self._comm, x) for border in self._borders])
