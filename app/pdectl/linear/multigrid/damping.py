"""What keeps the sweeps convergent where a held state meets a free control.

A node with a large h but no c of its own constrains its neighbours, and its adjoint is that
constraint's multiplier. A sweep that ignored how far they yield to it would overshoot, and diverge.
So the sweeps add a diagonal to c that bounds the neighbours' Schur complement, and subtract its
effect on the old adjoint: an Uzawa step, with the same fixed point.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdectl.algebra import Matrix
from pdectl.parallel import Array, largest

NEIGHBOURS = 4.0
"""About how many held nodes push on one that yields."""


class Damping:
    def __init__(self, A: Matrix) -> None:
        self._A = A

    def give(self, h: Array, a: Array, c: Array) -> Array | None:
        """The diagonal to add to c, where ``a`` is that of A. None stands for zero."""
        comm, squared = self._A.comm, a * a
        if NEIGHBOURS * largest(comm, h / squared, 0.0) * largest(comm, c, 0.0) < 1:
            return None
        yielding = c / (h * c + squared)
        pushed = self._squares @ yielding - self._A.diagonal**2 * yielding
        with np.errstate(divide="ignore"):
            give: Array = np.maximum(NEIGHBOURS * pushed - c - squared / h, 0)
        return give

    @cached_property
    def _squares(self) -> Matrix:
        return self._A.like(self._A.csr().power(2))
