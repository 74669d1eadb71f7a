"""A space of degree 2, or a mixed one.

Its unknowns are Bernstein coefficients, while a Function holds the values at the nodes. A field
lies between the least and the largest coefficient of each cell, so their bounds hold everywhere.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.algebra.matrix import ROUNDING
from pdectl.discrete.space import Space
from pdectl.geometry.grid import Grid
from pdectl.geometry.quadratic.nodes import nodes_of
from pdectl.geometry.quadratic.reference import reference
from pdectl.runtime.parallel import Array, summed


class Field(NamedTuple):
    degree: int
    components: range
    """Among those of the whole Function."""
    columns: slice
    """Of a mixed space's dofmap."""


def fields_of(space: Any) -> list[Field] | None:
    """None unless each is a continuous Lagrange field of degree 1 or 2."""
    whole, fields, component, column = space.ufl_element(), [], 0, 0
    for element in whole.sub_elements if whole.is_mixed else [whole]:
        if element.is_mixed or element.is_quadrature or element.is_symmetric or element.is_real:
            return None
        if element.family_name != "P" or element.discontinuous or element.degree not in (1, 2):
            return None
        components = range(component, component := component + element.block_size)
        fields.append(
            Field(element.degree, components, slice(column, column := column + element.dim))
        )
    return fields


def degree_of(space: Any) -> int:
    """The highest of its fields; 0 for any other space."""
    return max((field.degree for field in fields_of(space) or ()), default=0)


def size_of(space: Any) -> int:
    """Its scalar components."""
    return int(np.prod(space.value_shape))


class Composite(Space):
    def __init__(self, space: Any, grid: Grid) -> None:
        super().__init__(space, grid)
        self.fields = fields_of(space) or []
        self.kind, self.mixed = "nodal", space.ufl_element().is_mixed
        self.degrees = [field.degree for field in self.fields for _ in field.components]
        self.components, self.degree = len(self.degrees), max(self.degrees)

    @property
    def whole(self) -> Space:
        return Composite(self.dolfinx, self.grid)

    @cached_property
    def component(self) -> Array:
        labels = np.zeros(self.local, int)
        for component in range(self.components):
            labels[self._dofs(component)] = component
        return np.asarray(labels[self.unknowns])

    @cached_property
    def field(self) -> Array:
        """Of each unknown."""
        sizes = [len(field.components) for field in self.fields]
        return np.asarray(np.repeat(np.arange(len(sizes)), sizes)[self.component])

    def cell_dofs(self, component: int) -> Array:
        return self._dofs(component)[: len(self.grid.cells)]

    def at_vertices(self, vertices: Array, component: int) -> Array:
        return np.asarray(self._of_vertex[component][vertices])

    @cached_property
    def dof_of_node(self) -> Array:
        return np.asarray(self._of_vertex[0] // self.block)

    @cached_property
    def to_nodes(self) -> Matrix:
        """Of the first field."""
        return self.on_nodes(self.fields[0].components)

    def on_nodes(self, components: range) -> Matrix:
        """From the unknowns to some components of one field, at the owned nodes of its degree."""
        nodes = nodes_of(self.grid, self.degrees[components[0]])
        table = np.zeros((len(nodes.points), len(components)), np.int32)
        for column, component in enumerate(components):
            table[nodes.cells, column] = self.cell_dofs(component)
        return self.picking(table[: nodes.owned].ravel())

    def spread(self, values: Array) -> Array:
        return np.asarray(self._to_values @ self.scatter(values))

    def moments(self, local: Array) -> Array:
        return np.asarray(self._to_values.T @ local)

    def coefficients(self, local: Array) -> Array:
        return np.asarray((self._to_coefficients @ local)[self.unknowns])

    @cached_property
    def basis(self) -> Matrix | None:
        if self.degree == 1:
            return None
        rows = self._to_values[: self.owned].tocoo()
        kept = (columns := self.numbers[rows.col]) >= 0
        shape = (self.owned, summed(self.comm, self.size))
        csr = csr_array((rows.data[kept], (rows.row[kept], columns[kept])), shape=shape)
        return Matrix.from_csr(self.comm, csr, self.size)

    def pruned(self, csr: csr_array) -> csr_array:
        """Fields differ in their units: an entry must be negligible in its row and its column."""
        size, lengths = np.abs(csr.data), np.diff(csr.indptr)
        in_row = np.maximum.reduceat(size, csr.indptr[:-1][lengths > 0])
        suspects = np.flatnonzero(size <= np.repeat(ROUNDING * in_row, lengths[lengths > 0]))
        if self.mixed:
            in_column = np.zeros(csr.shape[1])
            np.maximum.at(in_column, csr.indices, size)
            suspects = suspects[size[suspects] <= ROUNDING * in_column[csr.indices[suspects]]]
        csr.data[suspects] = 0
        csr.eliminate_zeros()
        return csr

    @cached_property
    def _to_values(self) -> csr_array:
        return self._change(inverse=False)

    @cached_property
    def _to_coefficients(self) -> csr_array:
        return self._change(inverse=True)

    def _change(self, *, inverse: bool) -> csr_array:
        """Between the local coefficients and values. A node's row is the same from every cell."""
        cell = reference(self.grid.cell_type)
        table = csr_array(cell.to_coefficients if inverse else cell.to_values)
        plain, entries = np.ones(self.local, bool), []
        for component in np.flatnonzero(np.equal(self.degrees, 2)):
            dofs = self._dofs(int(component))
            rows, first = np.unique(dofs, return_index=True)
            cells, nodes = np.divmod(first, cell.size)
            own, plain[rows] = table[nodes].tocoo(), False
            entries.append((own.data, rows[own.row], dofs[cells[own.row], own.col]))
        entries.append((np.ones(plain.sum()), np.flatnonzero(plain), np.flatnonzero(plain)))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return csr_array((values, (rows, columns)), shape=(self.local, self.local))

    @cached_property
    def _of_vertex(self) -> Array:
        table = np.full((self.components, len(self.grid.points)), self.block * self.local, np.int32)
        for component, row in enumerate(table):
            row[self.grid.cells] = self.cell_dofs(component)[:, : self.grid.cells.shape[1]]
        return table

    def _dofs(self, component: int) -> Array:
        """Of the ghost cells too."""
        dofs = self.dolfinx.dofmap.list
        if not self.mixed:
            return np.asarray(self.block * dofs + component)
        field = next(field for field in self.fields if component in field.components)
        own = field.components
        return np.asarray(dofs[:, field.columns][:, own.index(component) :: len(own)])
