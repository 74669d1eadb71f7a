"""What keeps the sweeps convergent where a held state meets a free control.

A node with a large h but no c of its own constrains the controls around it, and its adjoint is that
constraint's multiplier. A sweep that ignored how far they yield to it would overshoot, and diverge.
So the sweeps add a diagonal to c that stands for their Schur complement, and subtract its effect on
the old adjoint: an Uzawa step, with the same fixed point. The same holds with h and c exchanged.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdectl.algebra import Matrix
from pdectl.parallel import Array, largest

SAFETY = 2.0
"""The bound treats the neighbours as if they yielded one by one; together they yield more."""


class Ceiling(NamedTuple):
    """The largest h and c that a sweep may act on. It stands for what yields further away."""

    h: float = np.inf
    c: float = np.inf


def give(A: Matrix, h: Array, shift: Array, c: Array, ceiling: Ceiling) -> Array | None:
    """For each node, what the sweeps add to c and to h. None stands for zero."""
    a = np.abs(A.diagonal + shift)
    if ceiling == Ceiling() and largest(A.comm, h / a, 0.0) * largest(A.comm, c / a, 0.0) < 0.5:
        return None

    def neighbours(values: Array) -> Array:
        return np.asarray(A.absolute @ values - np.abs(A.diagonal) * values)

    with np.errstate(divide="ignore"):
        own_c, own_h = c + a * a / h, h + a * a / c
    # Gershgorin's bound on the neighbours' Schur complement.
    yielding = c / (h * c + a * a)
    pushing = np.clip(neighbours(yielding * a) / own_c, 0, 1)
    near = SAFETY * neighbours(yielding * neighbours(pushing))
    needed = [np.maximum(near, a * a / ceiling.h) - own_c, a * a / ceiling.c - own_h]
    return np.maximum(np.stack(needed, axis=1), 0)
