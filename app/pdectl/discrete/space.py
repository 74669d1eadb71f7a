"""The unknowns of a function space, as flat arrays of owned values."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, Literal

import numpy as np
from dolfinx import la
from scipy.sparse import csr_array

from pdectl.algebra import Matrix, prune
from pdectl.geometry.grid import Grid
from pdectl.runtime.parallel import Array, Route, anywhere, offset, summed

type Kind = Literal["nodal", "cellwise", "real"]


def kind_of(space: Any) -> Kind | None:
    """None for a space whose values at the vertices are not simply its unknowns."""
    element = space.ufl_element()
    if element.is_mixed or element.is_quadrature or element.is_symmetric:
        return None
    if element.is_real:
        return "real"
    if element.family_name not in ("P", "DPC") or element.degree > 1:
        return None
    if element.degree == 0:
        return "cellwise"
    return None if element.discontinuous else "nodal"


class Space:
    """Components are interleaved. Local arrays hold the owned values, then the ghosts."""

    mixed = False

    def __init__(self, space: Any, grid: Grid) -> None:
        self.dolfinx, self.grid, self.comm = space, grid, grid.comm
        self.kind = kind_of(space)
        self.index_map, self.block = space.dofmap.index_map, space.dofmap.index_map_bs
        self.components, self.degree = self.block, int(self.kind == "nodal")
        self.degrees = [self.degree] * self.components
        self.owned = self.block * self.index_map.size_local
        self.local = self.owned + self.block * self.index_map.num_ghosts
        self.size = self.owned
        self.unknowns: slice | Array = slice(self.owned)
        """Which local values are this rank's unknowns."""

    def restricted(self, keep: Array) -> Space:
        """With only the unknowns in ``keep``; all other values are zero."""
        part = copy(self)
        for stale in ("numbers", "to_nodes", "component", "field", "basis"):
            part.__dict__.pop(stale, None)
        if not keep.all():
            part.unknowns, part.size = np.flatnonzero(keep), int(keep.sum())
        return part

    @property
    def whole(self) -> Space:
        """Without any restriction."""
        return Space(self.dolfinx, self.grid)

    @property
    def component(self) -> Array:
        """Of each unknown."""
        return np.asarray(np.arange(self.owned)[self.unknowns] % self.components)

    @property
    def basis(self) -> Matrix | None:
        """From the unknowns to the owned values of a Function, where the two differ."""
        return None

    @property
    def plain(self) -> bool:
        """Whether it is one field, of degree 1 at most."""
        return self.degree < 2 and not self.mixed

    def cell_dofs(self, component: int) -> Array:
        """The local index of each cell's values."""
        return np.asarray(self.block * self.dolfinx.dofmap.list[: len(self.grid.cells)] + component)

    def at_vertices(self, vertices: Array, component: int) -> Array:
        blocks = self.dof_of_node[vertices]
        return np.asarray(blocks if self.block == 1 else self.block * blocks + component)

    @cached_property
    def dof_of_node(self) -> Array:
        nodes, dofs = self.grid.cells, self.dolfinx.dofmap.list[: len(self.grid.cells)]
        table = np.arange(len(self.grid.points), dtype=np.int32)
        if not np.array_equal(nodes, dofs):
            table[:] = self.local  # nodes of ghost cells alone stay out of range
            table[nodes] = dofs
        return table

    @cached_property
    def numbers(self) -> Array:
        """The global index of each local value, or −1 if it is no unknown. Collective."""
        from_one = offset(self.comm, self.size) + np.arange(1.0, self.size + 1)
        return np.asarray(self.scatter(from_one) - 1, int)

    @cached_property
    def to_nodes(self) -> Matrix | None:
        """From a nodal space's unknowns to the owned nodes; None where the two are the same."""
        blocks = self.dof_of_node[: self.grid.owned, None]
        dofs = (self.components * blocks + np.arange(self.components)).ravel()
        if not anywhere(self.comm, not np.array_equal(dofs, np.arange(self.size))):
            return None
        return self.picking(dofs)

    def picking(self, dofs: Array) -> Matrix:
        """From the unknowns to these local ones."""
        columns = self.numbers[dofs]
        rows = np.flatnonzero(columns >= 0)
        shape = (len(dofs), summed(self.comm, self.size))
        csr = csr_array((np.ones(len(rows)), (rows, columns[rows])), shape=shape)
        return Matrix.from_csr(self.comm, csr, self.size)

    def spread(self, values: Array) -> Array:
        """The array of the Function whose unknowns are ``values``."""
        return self.scatter(values)

    def coefficients(self, local: Array) -> Array:
        """The unknowns of a Function's array."""
        return np.asarray(local[self.unknowns])

    def to_values(self, lines: Array) -> Array:
        """For each unknown, and any steps of it, the field's value at its node."""
        return self._by_step(lambda step: self.spread(step)[self.unknowns], lines)

    def from_values(self, lines: Array) -> Array:
        return self._by_step(lambda step: self.coefficients(self.scatter(step)), lines)

    def _by_step(self, change: Callable[[Array], Array], lines: Array) -> Array:
        if self.degree < 2:
            return lines
        steps = summed(self.comm, len(lines)) // summed(self.comm, self.size)
        return np.stack([change(step) for step in lines.reshape(-1, steps).T], axis=1).ravel()

    def moments(self, local: Array) -> Array:
        """From a local vector that DOLFINx assembled, that for the unknowns' basis functions."""
        return local

    def pruned(self, csr: csr_array) -> csr_array:
        return prune(csr)

    def scatter(self, values: Array) -> Array:
        """The unknowns, with zeros and ghosts in their local places."""
        vector = la.vector(self.index_map, self.block)
        vector.array[self.unknowns] = values
        vector.scatter_forward()
        return np.asarray(vector.array)

    def collect(self, local: Array) -> Array:
        """For each unknown, the sum of all ranks' contributions."""
        vector = la.vector(self.index_map, self.block)
        vector.array[:] = local
        vector.scatter_reverse(la.InsertMode.add)
        return np.array(vector.array[self.unknowns])

    def collect_largest(self, local: Array) -> Array:
        route, rows = self._to_owners(np.arange(self.owned, self.local))
        largest = local[: self.owned].copy()
        np.maximum.at(largest, rows, route.send(local[self.owned :]))
        return largest[self.unknowns]

    def matrix(self, rows: Array, columns: Array, values: Array, trial: Space) -> Matrix:
        """From entries in the local indices of this space and of ``trial``; repeats add up."""
        columns = trial.numbers[columns]
        ghost = rows >= self.owned
        route, arrived = self._to_owners(rows[ghost])
        rows = np.concatenate([rows[~ghost], arrived])
        columns, values = (
            np.concatenate([x[~ghost], route.send(x[ghost])]) for x in (columns, values)
        )
        keep = (columns >= 0) & (values != 0)
        shape = (self.owned, summed(self.comm, trial.size))
        csr = csr_array((values[keep], (rows[keep], columns[keep])), shape=shape)
        return Matrix.from_csr(self.comm, self.rows_of(csr), trial.size)

    def rows_of(self, owned_rows: csr_array) -> csr_array:
        return owned_rows if self.size == self.owned else owned_rows[self.unknowns]

    def _to_owners(self, ghost_rows: Array) -> tuple[Route, Array]:
        """The way to the owners of some ghost values, and the rows that arrive here."""
        ghost, component = np.divmod(ghost_rows - self.owned, self.block)
        route = Route(self.comm, self.index_map.owners[ghost])
        rows = route.send(self.block * self.index_map.ghosts[ghost] + component)
        return route, rows - self.block * self.index_map.local_range[0]
