"""A box mesh, its regions, and quadrature rules on them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import casadi as ca
import numpy as np
import skfem
from scipy import sparse

from oracle.expressions import compute

GAUSS_DEGREE = 6


def listed(value):
    return value if isinstance(value, list) else [value]


def to_casadi(matrix):
    matrix = sparse.csc_matrix(matrix)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return ca.DM(matrix)


def box_mesh(axes, cell):
    """Simplices are the paths along a cube's edges from its lowest corner to its highest."""
    dim = len(axes)
    if dim == 1:
        return skfem.MeshLine(axes[0])
    if cell in ("quadrilateral", "hexahedron"):
        return (skfem.MeshQuad if dim == 2 else skfem.MeshHex).init_tensor(*axes)
    grid = np.array(np.meshgrid(*axes, indexing="ij"))
    numbers = np.arange(grid[0].size).reshape(grid[0].shape)
    corners = numbers[(slice(-1),) * dim].ravel()
    strides = np.array(numbers.strides) // numbers.itemsize
    paths = [np.cumsum([0, *order]) for order in permutations(strides)]
    cells = np.hstack([path[:, None] + corners for path in paths])
    return (skfem.MeshTri if dim == 2 else skfem.MeshTet)(grid.reshape(dim, -1), cells)


@dataclass
class Rule:
    """∫ f = Σ weights · f(points) on some cells or facets; `values @ nodal` is f at the points."""

    box: "Box"
    basis: skfem.AbstractBasis
    at_vertices: bool

    def __post_init__(self):
        entities, self.per_entity = self.basis.dx.shape
        self.weights = self.basis.dx.ravel()
        self.entity = np.repeat(np.arange(entities), self.per_entity)
        self.cell = self.basis.tind[self.entity]
        self.values = self._matrix([np.asarray(shape[0]) for shape in self.basis.basis])
        if self.at_vertices:
            self.values.data = self.values.data.round()
            self.values.eliminate_zeros()
            self.node = self.values.indices
        self.points = self.values @ self.box.points

    def _matrix(self, shapes):
        rows = np.tile(np.arange(len(self.weights)), len(shapes))
        columns = self.basis.element_dofs[:, self.entity].ravel()
        size = (len(self.weights), len(self.box.points))
        return sparse.csr_matrix((np.ravel(shapes), (rows, columns)), size)

    @cached_property
    def gradients(self):
        axes = range(self.box.dim)
        return [self._matrix([shape[0].grad[i] for shape in self.basis.basis]) for i in axes]

    @cached_property
    def symbolic_values(self):
        return to_casadi(self.values)

    def data(self, datum, t, state=None):
        return self.box.data(datum, self.points, self.cell, t, state)

    def matrix(self, test, coefficient, trial):
        return test.T @ sparse.diags(self.weights * coefficient) @ trial

    def entity_means(self, values):
        return values.reshape(-1, self.per_entity, *values.shape[1:]).mean(axis=1)


class Box:
    def __init__(self, config):
        box = config["mesh"]["box"]
        self.dim = len(box["min"])
        cells = np.broadcast_to(box["cells"], self.dim) * 2 ** config["mesh"].get("refine", 0)
        axes = list(map(np.linspace, box["min"], box["max"], cells + 1))
        self.mesh = mesh = box_mesh(axes, box.get("cell"))
        self.points = mesh.p.T
        self.names = {"pi": np.pi, "inf": np.inf} | config.get("parameters", {})
        self._rules = {}

        outer = mesh.boundary_facets()
        entities = {"cells": np.arange(mesh.nelements), "facets": outer}
        vertices = {"cells": self.points[mesh.t], "facets": self.points[mesh.facets[:, outer]]}
        self.regions = {"domain": ("cells", entities["cells"]), "boundary": ("facets", outer)}
        for i, axis in enumerate(axes):
            for side, end in (("min", axis[0]), ("max", axis[-1])):
                on_side = (vertices["facets"][..., i] == end).all(axis=0)
                self.regions["xyz"[i] + side] = ("facets", outer[on_side])
        for name, region in config.get("regions", {}).items():
            ((kind, condition),) = region.items()
            inside = self.data(condition, vertices[kind].mean(axis=0), None, 0) != 0
            self.regions[name] = (kind, entities[kind][inside])

    def rule(self, where, at_vertices):
        key = (*listed(where), at_vertices)
        if key not in self._rules:
            kinds, members = zip(*(self.regions[name] for name in listed(where)), strict=True)
            members = np.unique(np.concatenate(members))
            mesh, on_cells = self.mesh, kinds[0] == "cells"
            shape = mesh.refdom if on_cells else mesh.brefdom
            points, weights = skfem.quadrature.get_quadrature(shape, GAUSS_DEGREE)
            if at_vertices and len(points):
                points, weights = shape.p, np.full(shape.nnodes, weights.sum() / shape.nnodes)
            Basis, kind = (skfem.Basis, "elements") if on_cells else (skfem.FacetBasis, "facets")
            basis = Basis(mesh, mesh.elem(), quadrature=(points, weights), **{kind: members})
            self._rules[key] = Rule(self, basis, at_vertices)
        return self._rules[key]

    def data(self, datum, points, cells, t, state=None):
        """An array along `points`, or a CasADi expression if the datum depends on `state`."""
        if isinstance(datum, dict):
            names = [name for name in datum if name != "default"]
            owner = np.full(len(points), -1)
            for i, name in enumerate(names):
                owner[np.isin(cells, self.regions[name][1])] = i
            result = self.data(datum.get("default", np.nan), points, cells, t, state)
            for i, name in enumerate(names):
                part = self.data(datum[name], points, cells, t, state)
                result = ca.if_else(ca.DM(1.0 * (owner == i)), part, result)
        else:
            coordinates = dict(zip("xyz", map(ca.DM, points.T), strict=False))
            names = self.names | {"y": 0, "z": 0, "t": t, "state": state} | coordinates
            result = compute(datum, names)
        result = result + ca.DM.zeros(len(points))
        return result if isinstance(result, ca.MX) else result.full().ravel()

    def probes(self, points):
        basis = self.rule("domain", True).basis
        return basis.probes(np.array(points, dtype=float).T)
