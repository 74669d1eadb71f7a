"""A sparse factorisation of the nested matrix."""

from __future__ import annotations

import numpy as np

from pdectl.linear.condensed import Condensed
from pdectl.linear.petsc.factorization import Factorization
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.runtime.parallel import anywhere


class Direct:
    name = "direct"

    def __init__(self, layout: Layout) -> None:
        self._comm = layout.comm
        self._factors: Factorization | None = None

    def update(self, system: KKT) -> None:
        self._condensed = condensed = Condensed(system.sparse())
        if condensed.exact:
            nested, weights = condensed.lumped.nested(), condensed.residual_weights()
        else:
            nested = condensed.system.assembled()
            weights = np.concatenate(condensed.three_field_weights())
        self._factors = None  # its memory is needed for the next
        self._factors = Factorization(nested, weights, "direct_", symmetric=True, refinements=1)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        condensed, factors = self._condensed, self._factors
        assert factors is not None
        if condensed.exact:
            x = factors.solve(condensed.reduce(right))
            step = condensed.expand(x, right)
        else:
            free = right._replace(control=right.control * condensed.system.free)
            x = factors.solve(np.concatenate(free))
            step = condensed.system.split(x)
        return Solution(step, 0, factors.regular and not anywhere(self._comm, ~np.isfinite(x)))
