"""The unknowns of a function space, as flat arrays of owned values.

A space is a list of fields, each with a degree and some components. At degree 2 the unknowns are
Bernstein coefficients, while a Function holds the values at the nodes. A field lies between the
least and the largest coefficient of each cell, so bounds on the coefficients hold everywhere.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from dolfinx import la
from scipy.sparse import csr_array

from pdectl.algebra import Matrix, prune
from pdectl.geometry.grid import Grid
from pdectl.geometry.quadratic.nodes import nodes_of
from pdectl.geometry.quadratic.reference import reference
from pdectl.runtime.parallel import Array, Route, anywhere, offset, summed

type Kind = Literal["nodal", "cellwise", "real"]


class Field(NamedTuple):
    """One scalar or vector-valued part of a function space."""

    degree: int
    """0 for a cellwise or real field."""
    components: range
    """Its place among the scalar components of the whole Function."""
    columns: slice
    """Its columns in the space's dofmap."""


def fields_of(space: Any) -> list[Field]:
    """The fields of a DOLFINx space; none if pdectl does not support its elements."""
    whole, fields, component, column = space.ufl_element(), [], 0, 0
    for element in whole.sub_elements if whole.is_mixed else [whole]:
        if element.is_mixed or element.is_quadrature or element.is_symmetric:
            return []
        degree = 0 if element.is_real else element.degree
        lagrange = element.is_real or element.family_name in ("P", "DPC")
        if not lagrange or (element.discontinuous or degree > 2 if degree else whole.is_mixed):
            return []
        components = range(component, component := component + element.reference_value_size)
        fields.append(Field(degree, components, slice(column, column := column + element.dim)))
    return fields


def degree_of(space: Any) -> int:
    """The highest degree among the fields of a DOLFINx space."""
    return max((field.degree for field in fields_of(space)), default=0)


def kind_of(space: Any) -> Kind | None:
    """Where the unknowns of a DOLFINx space live; None if it is not supported."""
    if degree_of(space):
        return "nodal"
    if not fields_of(space):
        return None
    return "real" if space.ufl_element().is_real else "cellwise"


def size_of(space: Any) -> int:
    """The number of scalar components of a DOLFINx space."""
    return int(np.prod(space.value_shape))


class Space:
    """A DOLFINx space, with the maps between its unknowns, its Functions and the grid's nodes.

    A local array holds the values that this rank owns, then the ghosts.
    """

    def __init__(self, space: Any, grid: Grid) -> None:
        self.dolfinx, self.grid, self.comm = space, grid, grid.comm
        self.kind, self.fields = kind_of(space), fields_of(space)
        self.degrees = [field.degree for field in self.fields for _ in field.components]
        self.components, self.degree = len(self.degrees), max(self.degrees)
        self.index_map, self.block = space.dofmap.index_map, space.dofmap.index_map_bs
        self.interleaved = self.block == self.components
        """Whether it is one field, whose components take turns among the unknowns."""
        self.size = self.owned = self.block * self.index_map.size_local
        self.local = self.owned + self.block * self.index_map.num_ghosts
        self.unknowns: slice | Array = slice(self.owned)
        """Which local values are this rank's unknowns."""
        self.whole = self
        """The space without any restriction."""
        self.node_dofs, self.gather = cache(self._node_dofs), cache(self._gather)

    def restricted(self, keep: Array) -> Space:
        """The subspace with only the unknowns in the mask ``keep``. Other values are zero."""
        if not anywhere(self.comm, ~keep):
            return self
        part = Space(self.dolfinx, self.grid)
        part.whole, part.unknowns, part.size = self, np.flatnonzero(keep), int(keep.sum())
        return part

    @cached_property
    def component(self) -> Array:
        """The component that each unknown belongs to."""
        labels = np.zeros(self.local, int)
        for component in range(1, self.components):
            labels[self._dofs(component)] = component
        return np.asarray(labels[self.unknowns])

    @cached_property
    def field(self) -> Array:
        """The number of the field that each unknown belongs to."""
        sizes = [len(field.components) for field in self.fields]
        return np.asarray(np.repeat(np.arange(len(sizes)), sizes)[self.component])

    def cell_dofs(self, component: int) -> Array:
        """The local index of one component's values in each owned cell."""
        return self._dofs(component)[: len(self.grid.cells)]

    def _node_dofs(self, component: int, degree: int) -> Array:
        """The local index of a component's value at each vertex, or each node of degree 2."""
        nodes = nodes_of(self.grid, degree)
        dofs = self.cell_dofs(component)[:, : nodes.cells.shape[1]]
        table = np.arange(len(nodes.points), dtype=np.int32)
        if not np.array_equal(nodes.cells, dofs):
            table[:] = self.block * self.local  # nodes of ghost cells alone stay out of range
            table[nodes.cells] = dofs
        return table

    @cached_property
    def dof_of_node(self) -> Array:
        """The local index of each vertex's block of values, in an interleaved space."""
        return np.asarray(self.node_dofs(0, 1) // self.block)

    def owned_node_dofs(self, components: range) -> Array:
        """The local indices of some components of one field, node by node over the owned ones."""
        degree = self.degrees[components[0]]
        table = np.stack([self.node_dofs(component, degree) for component in components], axis=1)
        return table[: nodes_of(self.grid, degree).owned].ravel()

    def _gather(self, components: range) -> Matrix:
        """The matrix from the unknowns to the values at ``owned_node_dofs``."""
        columns = self.numbers[self.owned_node_dofs(components)]
        starts = np.concatenate([[0], np.cumsum(columns >= 0)])
        shape = (len(columns), summed(self.comm, self.size))
        csr = csr_array((np.ones(starts[-1]), columns[columns >= 0], starts), shape=shape)
        return Matrix.from_csr(self.comm, csr, self.size)

    @cached_property
    def numbers(self) -> Array:
        """The global index of each local value, or −1 if it is no unknown. Collective."""
        from_one = offset(self.comm, self.size) + np.arange(1.0, self.size + 1)
        return np.asarray(self.scatter(from_one) - 1, int)

    def spread(self, values: Array) -> Array:
        """The array of the Function whose unknowns are ``values``."""
        return _times(self._to_values, self.scatter(values))

    def coefficients(self, local: Array) -> Array:
        """The unknowns of a Function's array."""
        return np.asarray(_times(self._to_coefficients, local)[self.unknowns])

    def moments(self, local: Array) -> Array:
        """Turn a local vector that DOLFINx assembled into that of the unknowns' basis."""
        return local if self._to_values is None else np.asarray(self._to_values.T @ local)

    def to_values(self, lines: Array) -> Array:
        """The field's value at each unknown's node, for one step or for lines of steps."""
        return self._by_step(lambda step: self.spread(step)[self.unknowns], lines)

    def from_values(self, lines: Array) -> Array:
        """The inverse of ``to_values``."""
        return self._by_step(lambda step: self.coefficients(self.scatter(step)), lines)

    @cached_property
    def basis(self) -> Matrix | None:
        """The matrix from the unknowns to a Function's owned values, where the two differ."""
        if self._to_values is None:
            return None
        rows = self._to_values[: self.owned].tocoo()
        return self.whole.matrix(rows.row, rows.col, rows.data, self)

    def pruned(self, csr: csr_array) -> csr_array:
        """Drop, in place, the entries that are zero up to rounding.

        Fields differ in their units, so among several an entry must be negligible in its column
        as well as in its row.
        """
        return prune(csr, columns=len(self.fields) > 1)

    def scatter(self, values: Array) -> Array:
        """The unknowns as a local array, with its zeros and ghosts."""
        vector = self._vector
        vector.array[:] = 0
        vector.array[self.unknowns] = values
        vector.scatter_forward()
        return np.array(vector.array)

    def collect(self, local: Array) -> Array:
        """The sum of all ranks' local values, for each unknown."""
        vector = self._vector
        vector.array[:] = local
        vector.scatter_reverse(la.InsertMode.add)
        return np.array(vector.array[self.unknowns])

    def collect_largest(self, local: Array) -> Array:
        """The largest of all ranks' local values, for each unknown."""
        route, rows = self._to_owners(np.arange(self.owned, self.local))
        largest = local[: self.owned].copy()
        np.maximum.at(largest, rows, route.send(local[self.owned :]))
        return largest[self.unknowns]

    def matrix(self, rows: Array, columns: Array, values: Array, trial: Space) -> Matrix:
        """Assemble entries in the local indices of this space and of ``trial``. Repeats add up."""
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
        """The unknowns' rows, out of those of all owned values."""
        return owned_rows if self.size == self.owned else owned_rows[self.unknowns]

    def _dofs(self, component: int) -> Array:
        """Like ``cell_dofs``, with the ghost cells."""
        _, own, columns = next(field for field in self.fields if component in field.components)
        first, within = divmod(own.index(component), self.block)
        blocks = self.dolfinx.dofmap.list[:, columns][:, first :: len(own) // self.block]
        return np.asarray(blocks if self.block == 1 else self.block * blocks + within)

    def _by_step(self, change: Callable[[Array], Array], lines: Array) -> Array:
        if self._to_values is None:
            return lines
        steps = summed(self.comm, len(lines)) // summed(self.comm, self.size)
        return np.stack([change(step) for step in lines.reshape(-1, steps).T], axis=1).ravel()

    @cached_property
    def _vector(self) -> Any:
        return la.vector(self.index_map, self.block) if self.whole is self else self.whole._vector

    @cached_property
    def _to_values(self) -> csr_array | None:
        return self._change_of_basis(reference(self.grid.cell_type).to_values)

    @cached_property
    def _to_coefficients(self) -> csr_array | None:
        return self._change_of_basis(reference(self.grid.cell_type).to_coefficients)

    def _change_of_basis(self, in_cell: Array) -> csr_array | None:
        """A cell's matrix, applied to all local values of degree 2; None if there are none."""
        if self.degree < 2:
            return None
        table, linear, entries = csr_array(in_cell), np.ones(self.local, bool), []
        for component in np.flatnonzero(np.equal(self.degrees, 2)):
            dofs = self._dofs(int(component))
            rows, first = np.unique(dofs, return_index=True)  # any of a node's cells will do
            cells, nodes = np.divmod(first, len(in_cell))
            own, linear[rows] = table[nodes].tocoo(), False
            entries.append((own.data, rows[own.row], dofs[cells[own.row], own.col]))
        entries.append((np.ones(linear.sum()), np.flatnonzero(linear), np.flatnonzero(linear)))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return csr_array((values, (rows, columns)), shape=(self.local, self.local))

    def _to_owners(self, ghost_rows: Array) -> tuple[Route, Array]:
        """The way to the owners of some ghost values, and the rows that arrive here."""
        ghost, component = np.divmod(ghost_rows - self.owned, self.block)
        route = Route(self.comm, self.index_map.owners[ghost])
        rows = route.send(self.block * self.index_map.ghosts[ghost] + component)
        return route, rows - self.block * self.index_map.local_range[0]


def _times(matrix: csr_array | None, values: Array) -> Array:
    return values if matrix is None else np.asarray(matrix @ values)
