"""Conjugate gradients on the Schur complement (Schiela and Ulbrich, algorithm 2.6).

Step k lowers the squared energy error by exactly  αₖ rₖᵀQ⁻¹rₖ.  The last few of these gains
therefore estimate the error of the iterate before them, and all together the solution's energy.
PETSc's CG has no such stopping rule.
"""

from __future__ import annotations

import numpy as np

from pdectl.papers.schiela_ulbrich.schur import Schur
from pdectl.runtime.parallel import Array, dot

LOOK_AHEAD = 2
ROUNDING = np.finfo(float).eps


class SchurCG(Schur):
    name = "schur-cg"

    def iterate(self, load: Array, tolerance: float) -> tuple[Array, int, bool]:
        x, residual = np.zeros((2, len(load))), load.copy()
        direction, size = self.precondition(residual)
        gains: list[float] = []
        energy = 0.0
        while len(gains) < self._max_iterations:
            if abs(size) <= ROUNDING**2 * energy:
                return x, len(gains), True
            image = self.schur(direction)
            curvature = dot(self._comm, direction[1], image)
            if not (size > 0 and curvature > 0):
                break
            length = size / curvature
            x += length * direction
            gains.append(length * size)
            energy += gains[-1]
            if sum(gains[-LOOK_AHEAD:]) <= tolerance**2 * energy:
                return x, len(gains), True
            residual -= length * image
            before, (gradient, size) = size, self.precondition(residual)
            direction = gradient + size / before * direction
        return x, len(gains), False
