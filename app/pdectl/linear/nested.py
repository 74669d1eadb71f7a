"""The Newton system as PETSc's Krylov method sees it: a nested matrix, scaled on both sides."""

from __future__ import annotations

import numpy as np

from pdectl.algebra import Matrix
from pdectl.linear.elimination.condensed import Condensed
from pdectl.linear.system import KKT, Triple
from pdectl.runtime.parallel import Array, anywhere

STIFF = 0.9
"""A row is stiff if h or c makes up this share of its weight."""


class Nested:
    """It has two fields where the control's elimination is exact, and otherwise all three."""

    def __init__(
        self,
        system: KKT,
        condensed: Condensed,
        control: Array | None = None,
        *,
        explicit: bool = False,
    ) -> None:
        """
        Args:
            control: Weights for the control's rows. With them, there are three fields.
            explicit: Store the entries of every block, as a factorisation needs them.
        """
        self._system, self._condensed = system, condensed
        self.two_fields = condensed.exact and condensed.system is system and control is None
        if self.two_fields:
            self.weights = condensed.weights
            self.matrix = condensed.lumped.nested(self.weights, explicit=explicit)
            return
        weights = condensed.three_field_weights()
        weights = weights if control is None else weights._replace(control=control)
        self.weights, self.matrix = (
            np.concatenate(weights),
            system.nested(weights, explicit=explicit),
        )

    def pack(self, right: Triple) -> Array:
        """The matrix's right side."""
        if self.two_fields:
            return np.asarray(self.weights * self._condensed.reduce(right)).ravel()
        free = right._replace(control=right.control * self._system.free)
        return np.asarray(self.weights * np.concatenate(free))

    def unpack(self, x: Array, right: Triple) -> Triple:
        """The step, from the matrix's solution."""
        x = self.weights * x.reshape(self.weights.shape)
        return self._condensed.expand(x, right) if self.two_fields else self._system.split(x)

    def relax(self, x: Array, packed: Array) -> None:
        """Solve the stiff rows of two fields exactly, in place. That hardly disturbs the others.

        They count little in the Krylov method's norm, but what is left in them would reach the
        control and the multiplier whole.
        """
        if not self.two_fields:
            return
        fields = self._condensed.definite
        diagonal = (np.stack([fields.h, -fields.c]) * self.weights**2).ravel()
        stiff = np.flatnonzero(np.abs(diagonal) > STIFF)
        if anywhere(self._system.comm, len(stiff) > 0):
            x[stiff] += (packed[stiff] - (Matrix(self.matrix) @ x)[stiff]) / diagonal[stiff]
