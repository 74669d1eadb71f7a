"""What keeps the sweeps convergent where a held state meets a free control.

A node with a large h but no c of its own constrains its neighbours, and its adjoint is that
constraint's multiplier. A sweep that ignored how far they yield to it would overshoot, and diverge.
So the sweeps add a diagonal to c that bounds the neighbours' Schur complement, and subtract its
effect on the old adjoint: an Uzawa step, with the same fixed point.
"""

from __future__ import annotations

import numpy as np

from pdectl.algebra import Matrix
from pdectl.parallel import Array, largest

SAFETY = 2.0
"""The bound treats the neighbours as if they yielded one by one; together they yield more."""


def give(A: Matrix, h: Array, shift: Array, c: Array) -> Array | None:
    """The diagonal to add to c, by Gershgorin's bound. None stands for zero."""
    a = np.abs(A.diagonal + shift)
    if largest(A.comm, h / a, 0.0) * largest(A.comm, c / a, 0.0) < 0.5:
        return None

    def neighbours(values: Array) -> Array:
        return np.asarray(A.absolute @ values - np.abs(A.diagonal) * values)

    yielding = c / (h * c + a * a)
    with np.errstate(divide="ignore"):
        own = c + a * a / h
    pushing = np.clip(neighbours(yielding * a) / own, 0, 1)
    return np.asarray(np.maximum(SAFETY * neighbours(yielding * neighbours(pushing)) - own, 0))
