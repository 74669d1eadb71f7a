"""The Riccati recursion for dynamics whose first stage reads the last.

The slots x that it reads are further unknowns, and a multiplier ν ties them to the last stage. The
recursion's cost to go is a quadratic in both, which one small saddle-point system makes stationary.
"""

from __future__ import annotations

import numpy as np

from pdectl.linear.riccati.recursion import Dynamics, Riccati, StageRows
from pdectl.runtime.parallel import Array


class PeriodicRiccati(Riccati):
    def __init__(self, dynamics: Dynamics, first: int) -> None:
        """The carried slots wrap round, from the one with the number ``first`` on."""
        super().__init__(dynamics)
        self._slots = dynamics.carried[first:]
        self._unknown = np.r_[: dynamics.held, first : len(dynamics.carried)]
        self._units = np.eye(len(self._slots), len(self._unknown), dynamics.held)
        self._cycle = np.linalg.inv(
            self._units[:, dynamics.held :] - self._from_end(self._open_loop)[1][:, dynamics.held :]
        )

    def factorize(self, curvature: Array, diagonal: Array, rows: StageRows, weights: Array) -> bool:
        if (cost := self._cost_to_go(curvature, diagonal, rows, weights)) is None:
            return False
        self._pulls, slopes = self._from_end(self._factors)
        flat, slopes = self._pulls.reshape(len(slopes), -1), slopes - self._units
        system = np.block(
            [[cost[np.ix_(self._unknown, self._unknown)], slopes.T], [slopes, -flat @ flat.T]]
        )
        self._scale = np.ones(len(system))
        for _ in range(8):  # Ruiz's equilibration
            self._scale /= np.sqrt(np.abs(system * self._scale).max(axis=1) * self._scale)
        if not np.isfinite(self._scale).all():
            return False
        self._values, self._vectors = np.linalg.eigh(system * np.outer(self._scale, self._scale))
        return bool(np.sum(self._values > 0) == len(self._unknown))

    def solve(self, gradient: Array) -> Array:
        pulls, slope = self._back(self._factors, gradient.copy())
        right = self._scale * np.append(-slope[self._unknown], np.tensordot(self._pulls, pulls))
        found = self._scale * (self._vectors @ (right @ self._vectors / self._values))
        before = np.zeros(len(slope))
        before[self._unknown], multiplier = np.split(found, [len(self._unknown)])
        pulls += np.tensordot(multiplier, self._pulls, 1)
        return self._march(self._factors, pulls, before, np.zeros_like(gradient))

    def response(self, offsets: Array, held: Array) -> Array:
        before = np.pad(held, (0, len(self._dynamics.carried) - len(held)))
        before[self._unknown[len(held) :]] = (
            self._cycle @ super().response(offsets, held)[-1, self._slots]
        )
        return super().response(offsets, before)

    def pulled_back(self, gradient: Array) -> tuple[Array, Array, Array]:
        slope, whole = self._back(self._open_loop, gradient.copy())[1], gradient.copy()
        whole[-1, self._slots] += slope[self._unknown[self._dynamics.held :]] @ self._cycle
        return super().pulled_back(whole)

    def _from_end(self, factors: Array) -> tuple[Array, Array]:
        """The pulls and the slopes that a unit force on each of the last stage's slots gives."""
        T, carried, m, _ = self._dynamics
        slopes = np.eye(len(carried))[len(carried) - len(self._slots) :]
        pulls = np.empty((len(slopes), len(T), m))
        inverses = np.linalg.inv(np.triu(factors[:, :, :m]))
        for n in reversed(range(len(T))):
            w = slopes @ T[n, carried, : m + len(carried)]
            pulls[:, n] = w[:, :m] @ inverses[n]
            slopes = w[:, m:] - pulls[:, n] @ factors[n, :, m : m + len(carried)]
        return pulls, slopes[:, self._unknown]
