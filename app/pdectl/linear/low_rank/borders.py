"""Dense rows C, such as a budget's or a curve's, around any solver.

    (K + Cᵀ W C) x = right side,      forces = W C x

The forces solve  (C K⁻¹ Cᵀ + W⁻¹) forces = C K⁻¹ right side  in a space Y, with one solve for each
column of Z = K⁻¹CᵀY. Y holds each single row. For a curve it grows as a Krylov space does, so the
number of solves does not follow that of the steps.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import vstack

from pdectl.algebra import per_weight
from pdectl.algebra.newton_system import Border
from pdectl.linear.low_rank import curves
from pdectl.linear.system import KKT, LinearSolver, Solution, Triple
from pdectl.runtime.parallel import Array, anywhere, count, dot, norm1, offset, summed

MOST_PROPS, SLACK = 64, 1e-4
"""A control is propped if it has less than that share of the stiffness that the rows give it."""
FEW = 10
"""Up to so many rows of a curve, a solve for each is cheaper than the Krylov method."""
OF_THE_REST, TIGHTEST = 0.2, 1e-7
"""The adjoint cancels most of a force on a cheap control. A solve's error must be small beside what
is left; this step's columns tell how much that is, for its other solves and the next columns."""
FORCES = 0.1
"""The forces are found to this share of the tolerance: most of them cancels in the step."""
STALE = 0.03
"""A solve to this share of the columns' tolerance needs better ones."""


class Bordered:
    def __init__(self, solver: LinearSolver) -> None:
        self._solver, self._loosest, self._accuracy = solver, 1.0, 1.0

    @property
    def name(self) -> str:
        return self._solver.name

    def update(self, system: KKT) -> None:
        self._comm, self._borders = system.comm, [b for b in system.borders if b.weights.any()]
        self._space: _Space | None = None
        self._system = system = self._propped(system) if self._borders else system
        self._solver.update(replace(system, borders=()) if system.borders else system)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        if not self._borders:
            return self._solver.solve(right, tolerance)
        tolerance = min(tolerance, self._loosest)
        if self._space is None or tolerance < STALE * self._accuracy:
            self._space = None  # Its memory is needed for the next.
            self._space = _Space(self._system, self._borders, self._solver)
            self._accuracy = tolerance
            self._loosest = max(OF_THE_REST * self._space.begin(tolerance), TIGHTEST)
            tolerance = min(tolerance, self._loosest)
        return self._space.solve(right, tolerance)

    def _propped(self, system: KKT) -> KKT:
        """Without its borders, K is singular in a control that has no cost. So each such control
        gets about the stiffness that they give it, and one more border that takes it away."""
        comm, R = self._comm, system.R
        limp = system.free & ((R.diagonal == 0) | (system.B.column_sums == 0))
        if count(comm, limp) > MOST_PROPS:  # A field's smoothness or rate holds it.
            limp &= (R.full_diagonal() == 0) | (system.B.column_sums == 0)
        if not anywhere(comm, limp):
            return system
        conductance = norm1(comm, system.A.full_diagonal()) / summed(comm, system.B.rows)
        response = system.B.column_sums / conductance
        props = limp * sum(
            _stiffness(row, summed(comm, abs(row.state).sum(axis=1)), response)
            for row in self._borders
        )
        props *= np.abs(R.diagonal) < SLACK * props
        props = np.maximum(props, limp * self._on_ceilings(system))
        limp = props > 0
        if (number := count(comm, limp)) > MOST_PROPS:
            return system
        place = np.where(limp, offset(comm, int(limp.sum())) + np.cumsum(limp) - 1, -1)
        for unit in (1.0 * (place == k) for k in range(number)):
            if weight := dot(comm, unit, props):
                self._borders.append(Border.of(np.zeros(system.B.rows), unit, -weight))
        return replace(system, R=R.shifted(props))

    def _on_ceilings(self, system: KKT) -> Array:
        """The stiffness that the rows give the unknown of a maximum, by way of the states below it.

        With a budget that holds the controls, nothing else may hold that unknown and those states.
        """
        comm, B, N = self._comm, system.B, system.N
        if N is None:
            return np.zeros(B.columns)
        ones, acting = np.ones(B.rows), B.column_sums > 0
        supply = norm1(comm, system.A @ ones) / (norm1(comm, B.column_sums) or 1.0)
        rises = (
            summed(comm, abs(x.state) @ ones + supply * abs(x.control) @ (1.0 * acting))
            for x in self._borders
        )
        given = sum(
            np.abs(x.weights) @ rise**2 for x, rise in zip(self._borders, rises, strict=True)
        )
        return np.asarray(
            np.minimum(given, system.R.full_diagonal()) * ~acting * (N.column_sums > 0)
        )


def _stiffness(border: Border, on_state: Array, response: Array) -> Array:
    """Σ weights · (on_state · response + |control's entries|)², for each control unknown."""
    weights, own = border.weights, abs(border.control)
    mixed = (weights @ on_state**2) * response + 2 * (weights * on_state) @ own
    return np.asarray(mixed * response + weights @ own.power(2))


class _Space:
    """Y and Z, for the rows with a weight. Forces are scaled so that S + W⁻¹ is near 1."""

    def __init__(self, system: KKT, borders: list[Border], solver: LinearSolver) -> None:
        self._system, self._comm, self._borders, self._solver = system, system.comm, borders, solver
        self._held = [np.flatnonzero(border.weights) for border in borders]
        pairs = list(zip(borders, self._held, strict=True))
        self._rows = rows = Border(
            vstack([border.state[held] for border, held in pairs], "csr"),
            vstack([border.control[held] for border, held in pairs], "csr"),
            np.concatenate([border.weights[held] for border, held in pairs]),
        )
        self._Y, self._images = np.zeros((2, len(rows.weights), 0))
        self._Z: list[Triple] = []
        self._curves: list[tuple[slice, curves.Sketch]] = []
        self._iterations, self._converged = 0, True

    def begin(self, tolerance: float) -> float:
        """Solve for the single rows, and model the curves.

        Returns the least share of a force on the control that moves it:  C Z / C R⁻¹Cᵀ.
        """
        system, scales, shares = self._system, [], [1.0]
        inverse = per_weight(1.0 * system.free, np.abs(system.R.lumped()))

        def answer(border: Border, forces: Array) -> Triple:
            z = self._solved(column := border.column(forces), tolerance)
            if (alone := dot(self._comm, column.control, inverse * column.control)) > 0:
                shares.append(abs(float(forces @ border.read(self._comm, z))) / alone)
            return z

        singles, first = [], 0
        for border, held in zip(self._borders, self._held, strict=True):
            scales.append(np.eye(len(held)))
            if len(held) <= FEW or not border.curves:
                units = 1.0 * (held[:, None] == np.arange(len(border.weights)))
                singles += [(first + k, answer(border, unit)) for k, unit in enumerate(units)]
            else:
                z = answer(border, curves.probe(len(border.weights)))
                S = curves.modelled(border.read(self._comm, z))[np.ix_(held, held)]
                softness = np.diag(1 / border.weights[held])
                scales[-1] = np.linalg.inv(np.linalg.cholesky(S + softness))
                at = slice(first, first + len(held))
                rows = self._rows
                own = Border(rows.state[at], rows.control[at], rows.weights[at])
                self._curves.append(
                    (at, curves.Sketch(self._comm, own, np.abs(system.H.diagonal), inverse, S))
                )
            first += len(held)
        self._scale = block_diag(*scales)
        for row, z in singles:
            self._add(1.0 * (np.arange(first) == row), z)
        return min(shares)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        rows, scale = self._rows, self._scale
        # K is symmetric, so Z predicts the forces. The solve is then spared their huge share,
        # which the transpose cancels whole however inexact Z is.
        forces = np.zeros(len(scale))
        for at, sketch in self._curves:
            forces[at] = sketch.forces(right)
        left = right.plus(rows.column(forces), -1) if self._curves else right
        work = [sum(map(partial(dot, self._comm), z, left)) for z in self._Z]
        work -= self._Y.T @ scale @ (forces / rows.weights)
        first = self._Y @ np.linalg.solve(self._images.T @ self._Y, work)
        forces += scale.T @ first
        x = self._solved(right.plus(rows.column(forces), -1), tolerance)
        miss = scale @ (rows.read(self._comm, x) - forces / rows.weights)
        whole = np.linalg.solve(scale.T, forces)
        while True:
            more = np.linalg.solve(self._Y.T @ self._images, self._Y.T @ miss)
            rest = miss - self._images @ more
            # A sketch may be right about most of the forces, or far off beside a stiff bound.
            size = min(np.linalg.norm(known + self._Y @ more) for known in (first, whole))
            if len(more) == len(rest) or not np.linalg.norm(rest) > FORCES * tolerance * size:
                break
            for _ in range(2):
                rest = (rest - self._Y @ (self._Y.T @ rest)) / np.linalg.norm(rest)
            self._add(rest, self._solved(rows.column(scale.T @ rest), tolerance))
        for z, share in zip(self._Z, more, strict=True):
            x = x.plus(z, -share)
        for at, sketch in self._curves:
            x = x.plus(sketch.step(np.linalg.solve(scale[at, at], rest[at])), -1)
        iterations, self._iterations = self._iterations, 0
        converged, self._converged = self._converged, True
        return Solution(x, iterations, converged)

    def _add(self, direction: Array, z: Triple) -> None:
        forces = self._scale.T @ direction
        image = self._scale @ (self._rows.read(self._comm, z) + forces / self._rows.weights)
        self._Y = np.column_stack([self._Y, direction])
        self._images = np.column_stack([self._images, image])
        self._Z.append(z)

    def _solved(self, right: Triple, tolerance: float) -> Triple:
        x, iterations, converged = self._solver.solve(right, tolerance)
        self._iterations += iterations
        self._converged &= converged
        return x
