"""Between grids and DOLFINx meshes, without a new partition or numbering."""

from __future__ import annotations

from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import cpp, fem
from mpi4py import MPI

from pdectl.errors import InputError
from pdectl.geometry.grid import Grid
from pdectl.parallel import Comm, offset

_COMMUNICATORS = [MPI.COMM_WORLD, MPI.COMM_SELF]


class GridMesh(dolfinx.mesh.Mesh):  # type: ignore[misc]
    """A DOLFINx mesh whose vertices and geometry nodes are the grid's nodes."""

    def __init__(self, grid: Grid) -> None:
        comm, cell_type = grid.comm, dolfinx.mesh.to_type(grid.cell_type)
        owners = grid.ghost_owners.astype(np.int32)
        nodes = cpp.common.IndexMap(comm, grid.owned, grid.ghosts.astype(np.int64), owners, 1201)
        cells = np.ascontiguousarray(grid.cells, np.int32)
        first = offset(comm, len(cells))
        topology = cpp.mesh.Topology(
            cell_type,
            nodes,
            cpp.common.IndexMap(comm, len(cells)),
            cpp.graph.AdjacencyList_int32(cells),
            np.arange(first, first + len(cells)),
        )
        element = fem.coordinate_element(cell_type, 1)._cpp_object
        geometry = cpp.mesh.Geometry_float64(nodes, cells, element, grid.points, grid.global_nodes)
        domain = ufl.Mesh(basix.ufl.element("Lagrange", grid.cell_type, 1, shape=(grid.dim,)))
        super().__init__(cpp.mesh.Mesh_float64(comm, topology, geometry), domain)
        self.grid = grid

    def space(self, degree: int, shape: tuple[int, ...] = ()) -> Any:
        """Nodal (degree 1) or cellwise (degree 0) functions, numbered as the grid is."""
        family, dim = ("Lagrange", 0) if degree else ("DG", self.grid.dim)
        element = basix.ufl.element(family, self.grid.cell_type, degree, shape=shape or None)
        finite = fem.finiteelement(self.topology.cell_type, element, np.float64)._cpp_object
        cells = self.grid.cells if degree else np.arange(len(self.grid.cells))[:, None]
        dofs = cpp.graph.AdjacencyList_int32(np.ascontiguousarray(cells, np.int32))
        layout = cpp.fem.create_element_dof_layout(finite, [])
        size = int(np.prod(shape))
        dofmap = cpp.fem.DofMap(layout, self.topology.index_map(dim), size, dofs, size)
        space = cpp.fem.FunctionSpace_float64(self._cpp_object, finite, dofmap)
        return fem.FunctionSpace(self, element, space)


def grid_of(mesh: Any) -> Grid:
    """The owned cells of any DOLFINx mesh, with its geometry nodes."""
    if isinstance(mesh, GridMesh):
        return mesh.grid
    dim, cell_type = mesh.topology.dim, mesh.topology.cell_name()
    if mesh.ufl_domain().ufl_coordinate_element().degree != 1:
        raise InputError("Curved cells are not supported: give a mesh with first-order geometry.")
    if dim != mesh.geometry.dim:
        raise InputError(f"A {dim}D mesh in {mesh.geometry.dim}D space is not supported.")
    if cell_type in ("prism", "pyramid"):
        raise InputError(f"Cells of type {cell_type} are not supported.")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("Single precision is not supported: give a mesh of float64 coordinates.")
    nodes = mesh.geometry.index_map()
    cells = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
    points = np.array(mesh.geometry.x[:, :dim], float)
    ghosts, owners = np.array(nodes.ghosts), np.array(nodes.owners)
    return Grid(_lasting(mesh.comm), cell_type, points, np.array(cells), ghosts, owners)


def _lasting(comm: Comm) -> Comm:
    """The same ranks, on a communicator that outlives the mesh's own.

    In parallel, PETSc frees dropped objects only at the next clean-up on their communicator.
    """
    for known in _COMMUNICATORS:
        if known.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _COMMUNICATORS.append(comm.Dup())
    return _COMMUNICATORS[-1]
