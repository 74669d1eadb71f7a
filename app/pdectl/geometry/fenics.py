"""Between grids and DOLFINx meshes, without a new partition or numbering."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import cpp, fem
from mpi4py import MPI

from pdectl.geometry.grid import Grid
from pdectl.geometry.quadratic.nodes import nodes_of
from pdectl.geometry.quadratic.reference import reference
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Comm, offset

_COMMUNICATORS = [MPI.COMM_WORLD, MPI.COMM_SELF]


class GridMesh(dolfinx.mesh.Mesh):  # type: ignore[misc]
    """A DOLFINx mesh whose vertices and geometry nodes are the grid's nodes; or its vertices alone,
    where the cells are curved."""

    def __init__(self, grid: Grid) -> None:
        comm, cell_type = grid.comm, dolfinx.mesh.to_type(grid.cell_type)
        nodes, cells = _index_map(grid), np.ascontiguousarray(grid.cells, np.int32)
        first = offset(comm, len(cells))
        topology = cpp.mesh.Topology(
            cell_type,
            nodes,
            cpp.common.IndexMap(comm, len(cells)),
            cpp.graph.AdjacencyList_int32(cells),
            np.arange(first, first + len(cells)),
        )
        shape = nodes_of(grid, degree := 1 if grid.curved is None else 2)
        if degree == 2:
            nodes, cells = _index_map(shape), shape.cells
        element = fem.coordinate_element(cell_type, degree)._cpp_object
        geometry = cpp.mesh.Geometry_float64(
            nodes, cells, element, shape.points, shape.global_nodes
        )
        domain = ufl.Mesh(basix.ufl.element("Lagrange", grid.cell_type, degree, shape=(grid.dim,)))
        super().__init__(cpp.mesh.Mesh_float64(comm, topology, geometry), domain)
        self.grid = grid
        # Each space takes MPI communicators, of which there are few. So cases share them.
        self.space, self.space_of = cache(self._space), cache(partial(fem.functionspace, self))

    def _space(self, degree: int, shape: tuple[int, ...] = ()) -> Any:
        """Nodal (degree 1 or 2) or cellwise (degree 0) functions, numbered as the grid is."""
        family, dim = ("Lagrange", 0) if degree else ("DG", self.grid.dim)
        element = basix.ufl.element(family, self.grid.cell_type, degree, shape=shape or None)
        finite = fem.finiteelement(self.topology.cell_type, element, np.float64)._cpp_object
        nodes = nodes_of(self.grid, degree or 1)
        cells = nodes.cells if degree else np.arange(len(nodes.cells))[:, None]
        numbers = _index_map(nodes) if degree == 2 else self.topology.index_map(dim)
        dofs = cpp.graph.AdjacencyList_int32(np.ascontiguousarray(cells, np.int32))
        layout = cpp.fem.create_element_dof_layout(finite, [])
        size = int(np.prod(shape))
        dofmap = cpp.fem.DofMap(layout, numbers, size, dofs, size)
        space = cpp.fem.FunctionSpace_float64(self._cpp_object, finite, dofmap)
        return fem.FunctionSpace(self, element, space)


def blank(space: Any, name: str = "f") -> Any:
    """A Function of zeros. It is a copy, since a new one would take two more communicators."""
    if "blank" not in vars(space):
        space.blank = fem.Function(space)
    function = space.blank.copy()
    function.name = name
    return function


def _index_map(grid: Grid) -> Any:
    ghosts, owners = grid.ghosts.astype(np.int64), grid.ghost_owners.astype(np.int32)
    return cpp.common.IndexMap(grid.comm, grid.owned, ghosts, owners, 1201)


def grid_of(mesh: Any) -> Grid:
    """The owned cells of any DOLFINx mesh, with its geometry nodes."""
    if isinstance(mesh, GridMesh):
        return mesh.grid
    dim, cell_type = mesh.topology.dim, mesh.topology.cell_name()
    if (order := mesh.ufl_domain().ufl_coordinate_element().degree) > 2:
        raise InputError(f"Curved cells of order {order} are not supported: give order 1 or 2.")
    if dim != mesh.geometry.dim:
        raise InputError(f"A {dim}D mesh in {mesh.geometry.dim}D space is not supported.")
    if cell_type in ("prism", "pyramid"):
        raise InputError(f"Cells of type {cell_type} are not supported.")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("Single precision is not supported: give a mesh of float64 coordinates.")
    if order == 2:
        return _curved_grid(mesh)
    nodes = mesh.geometry.index_map()
    cells = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
    points = np.array(mesh.geometry.x[:, :dim], float)
    ghosts, owners = np.array(nodes.ghosts), np.array(nodes.owners)
    return Grid(_lasting(mesh.comm), cell_type, points, np.array(cells), ghosts, owners)


def _curved_grid(mesh: Any) -> Grid:
    topology, dim = mesh.topology, mesh.topology.dim
    cell, vertices = reference(topology.cell_name()), topology.index_map(0)
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    shapes = element.tabulate(0, cell.points)[0, ..., 0].round(12)
    nodes = shapes @ mesh.geometry.x[mesh.geometry.dofmaps[0], :dim]
    cells = np.array(topology.connectivity(dim, 0).array).reshape(-1, cell.corners)
    points = np.zeros((vertices.size_local + vertices.num_ghosts, dim))
    points[cells], own = nodes[:, : cell.corners], slice(topology.index_map(dim).size_local)
    ghosts, owners = np.array(vertices.ghosts), np.array(vertices.owners)
    return Grid(_lasting(mesh.comm), cell.cell_type, points, cells[own], ghosts, owners, nodes[own])


def _lasting(comm: Comm) -> Comm:
    """The same ranks, on a communicator that outlives the mesh's own.

    In parallel, PETSc frees dropped objects only at the next clean-up on their communicator.
    """
    for known in _COMMUNICATORS:
        if known.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _COMMUNICATORS.append(comm.Dup())
    return _COMMUNICATORS[-1]
