"""The reference cell of degree 2, in Basix's order: its corners come first.

Each node lies midway between two corners i and j. Its Bernstein polynomial is the sum of the
products φᵢφⱼ of their hat functions, so these polynomials are not negative, and add up to 1.
"""

from __future__ import annotations

from functools import cache, cached_property

import basix
import numpy as np

from pdectl.geometry.entities import FACET_TYPE, facet_corners
from pdectl.runtime.parallel import Array


class Reference:
    def __init__(self, cell_type: str) -> None:
        self.cell_type = cell_type
        self.points, self.hats = np.zeros((1, 0)), np.ones((1, 1))
        """The nodes; and each corner's hat function at them, or its Bernstein coefficients."""
        if cell_type != "point":
            linear, self._element = (
                basix.create_element(basix.ElementFamily.P, basix.CellType[cell_type], degree)
                for degree in (1, 2)
            )
            self.points = np.array(self._element.points)
            self.hats = linear.tabulate(0, self.points)[0, ..., 0].round(12)
        self.size, self.corners = self.hats.shape
        ends = self.points[: self.corners]
        self.middles = self.nodes_at((ends[:, None] + ends) / 2)
        """The node between each two corners."""
        self.to_values = self.bernstein(self.hats)
        self.to_coefficients = np.linalg.inv(self.to_values).round(12)

    def nodes_at(self, points: Array) -> Array:
        return np.asarray(np.abs(points[..., None, :] - self.points).sum(axis=-1).argmin(axis=-1))

    def bernstein(self, hats: Array) -> Array:
        """(points, nodes), from the hat functions at the points."""
        products = (hats[:, :, None] * hats[:, None]).reshape(len(hats), self.corners**2)
        return np.asarray(products @ np.eye(self.size)[self.middles.ravel()])

    def lagrange(self, points: Array) -> Array:
        """(1 + dim, points, nodes): the nodal basis and its derivatives."""
        return np.asarray(self._element.tabulate(1, np.ascontiguousarray(points))[..., 0])

    def jacobians(self, nodes: Array) -> Array:
        """The determinants at the nodes of cells, from their (cells, nodes, dim) coordinates."""
        slopes = np.einsum("rqn,cnx->cqxr", self.lagrange(self.points)[1:], nodes, optimize=True)
        return np.asarray(np.linalg.det(slopes))

    @cached_property
    def sides(self) -> Array:
        """The nodes of each facet, in that facet's own order."""
        hats = reference(FACET_TYPE[self.cell_type]).hats
        return self.nodes_at(hats @ self.points[facet_corners(self.cell_type)])


@cache
def reference(cell_type: str) -> Reference:
    return Reference(cell_type)
