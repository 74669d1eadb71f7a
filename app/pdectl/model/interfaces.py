"""Data given per region, on interior facets: such a facet has a cell on either side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl.discrete.domain import Domain
from pdectl.geometry.fenics import blank
from pdectl.geometry.points import spelled
from pdectl.geometry.region import Region
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, together


class Interfaces:
    def __init__(self, domain: Domain, facets: Region, piece: Array, count: int) -> None:
        """``piece`` says which of the ``count`` values each cell has."""
        self._domain, self._facets, self._piece = domain, facets, piece
        self._space = domain.space(domain.mesh.space(1))
        self._touching = [self._nodes_of(piece == number) for number in range(count)]

    def tightest(self, bounds: Sequence[Any], open_end: float) -> Any:
        tighter = ufl.min_value if open_end > 0 else ufl.max_value
        whole = fem.Constant(self._domain.mesh, open_end)
        for bound, touching in zip(bounds, self._touching, strict=True):
            whole = ufl.conditional(ufl.gt(touching, 0.99), tighter(whole, bound), whole)
        return whole

    def require_agreement(self, values: Sequence[object], key: Key) -> None:
        grid = self._domain.grid
        corners, own = self._facets.corners(grid), self._piece[self._facets.members(grid)]
        dofs = self._space.dof_of_node[corners]
        with together(grid.comm):
            for value, touching in zip(values, self._touching, strict=True):
                differs = np.array([value != other for other in values])[own]
                if np.any(clash := differs & touching.x.array[dofs].all(axis=1)):
                    point = spelled(grid.points[corners[np.argmax(clash)]].mean(axis=0))
                    raise InputError(
                        f"differs on the two sides of the interior facet at {point};"
                        " give one value for both",
                        key,
                    )

    def _nodes_of(self, chosen: Array) -> fem.Function:
        """1 at the nodes of these cells, on whichever rank the cells are, and 0 elsewhere."""
        cells, nodes = (blank(self._domain.mesh.space(degree)) for degree in (0, 1))
        cells.x.array[:] = chosen
        share = self._domain.means(self._space, [Region()], cells, 0.0)
        nodes.x.array[:] = self._space.spread(np.sign(share))
        return nodes
