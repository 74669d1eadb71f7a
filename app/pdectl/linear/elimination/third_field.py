"""A nodal source with a price on its gradient, kept as a third field at the nodes:

[ h   Aᵀ   0 ]
[ A   0   −b ]      with h and b diagonal, and R = K + diag(r).
[ 0  −b    R ]
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdectl.algebra import Matrix
from pdectl.linear.elimination.condensed import Condensed, TwoFields
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.runtime.parallel import Array, anywhere


@dataclass(frozen=True, eq=False, kw_only=True)
class ThreeFields(TwoFields):
    """The system above. ``free`` is 1 at the nodes that have a free control."""

    K: Matrix
    b: Array
    r: Array
    free: Array


class ThirdField:
    """Makes each Newton system's ``Kept``, and moves K to the nodes only when it changes."""

    def __init__(self, layout: Layout) -> None:
        nodes = layout.control_nodes()
        assert nodes is not None
        same = not anywhere(nodes.comm, nodes.rows != nodes.columns)
        same = same and not anywhere(nodes.comm, nodes.diagonal != 1)
        self._nodes = nodes
        self._at_nodes = lru_cache(1)(
            lambda K: K if same else nodes.times(K).times(nodes.transpose)
        )

    def __call__(self, system: KKT) -> Kept:
        return Kept(system, self._nodes, self._at_nodes(system.R.matrix))


class Kept(Condensed):
    """Eliminates nothing. ``nodes`` takes the control's unknowns to the states' nodes."""

    def __init__(self, system: KKT, nodes: Matrix, K: Matrix) -> None:
        super().__init__(system)
        self._nodes, self._K = nodes, K

    @property
    def fields(self) -> ThreeFields:
        system, nodes = self.system, self._nodes
        h, free = np.maximum(system.H.diagonal, 0), nodes @ (1.0 * system.free)
        b, r = system.B @ (1.0 * system.free), free * (nodes @ np.abs(system.R.diagonal))
        return ThreeFields(h, system.A, 0 * h, K=self._K, b=b, r=r, free=free)

    def reduce(self, right: Triple) -> Array:
        forces = self._nodes @ (right.control * self.system.free)
        return np.stack([right.state, right.adjoint, forces])

    def expand(self, x: Array, right: Triple) -> Triple:
        return Triple(x[0], self._nodes.transposed_times(x[2]), x[1])
