"""What keeps the sweeps convergent where a held state meets a free control.

A node with a large h but no c of its own constrains the controls around it, and its adjoint is that
constraint's multiplier. A sweep that ignored how far they yield to it would overshoot, and diverge.
So the sweeps add a diagonal to c that stands for their Schur complement, and subtract its effect on
the old adjoint: an Uzawa step, with the same fixed point. The same holds with h and c exchanged.
"""

from __future__ import annotations

import numpy as np

from pdectl.algebra import Matrix
from pdectl.runtime.parallel import Array, anywhere, largest

SAFETY = 2.0
"""The bound treats the neighbours as if they yielded one by one; together they yield more."""


def damping(A: Matrix, h: Array, shift: Array, c: Array) -> Array | None:
    """For each node, what the sweeps add to c. None stands for zero."""
    a = np.abs(A.diagonal + shift)
    squared = a * a
    # No neighbour yields more than this, so only a node that is stiffer can need damping.
    most = largest(A.comm, a * c / (h * c + squared), 0.0)
    if not anywhere(A.comm, SAFETY * most * a * h > h * c + squared):
        return None

    def neighbours(values: Array) -> Array:
        return np.asarray(A.absolute @ values - np.abs(A.diagonal) * values)

    with np.errstate(divide="ignore"):
        own_c = c + squared / h
    # Gershgorin's bound on the neighbours' Schur complement.
    yielding = c / (h * c + squared)
    pushing = np.clip(neighbours(yielding * a) / own_c, 0, 1)
    near = SAFETY * neighbours(yielding * neighbours(pushing))
    return np.asarray(np.maximum(near - own_c, 0))
