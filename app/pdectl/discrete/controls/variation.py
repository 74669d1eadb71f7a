"""The differences whose lengths add up to a control's total variation."""

from __future__ import annotations

from itertools import product
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array, diags_array, kron

from pdectl.algebra import Matrix
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.bounds import components
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.domain import Domain
from pdectl.discrete.vertex_rule import corner_weights, revolved_weights
from pdectl.geometry.entities import facet_corners
from pdectl.geometry.region import Region
from pdectl.program.variation import Variation
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, Route, offset, summed
from pdectl_forms.objective import tangential
from pdectl_forms.quadrature import with_quadrature


def variation_of(discretization: DiscreteProblem, field: ControlField) -> Variation:
    """Of a field in space, integrated over the time. Of amplitudes, in time."""
    domain, space, time = discretization.domain, field.space, discretization.problem.time
    comm, key = domain.comm, (*field.stated.key, "variation")
    durations = time.durations if time and field.varies else np.ones(1)
    steps, width = len(durations), 1
    if space.kind == "real":
        if time is None or steps == 1:
            raise InputError("Amplitudes have a `variation` only if they change in time.", key)
        weights = np.ones(space.size) if field.stated.totals else field.weights
        shape = space.size, summed(comm, space.size)
        rows = diags_array(weights, offsets=offset(comm, space.size), shape=shape)
        each = csr_array(np.diff(np.eye(steps), axis=0, prepend=np.eye(steps)[-1:]))
        each = each[0 if time.periodic else 1 :]
    else:
        each = diags_array(durations)
        if space.kind == "nodal":
            rows, width = _gradients(domain, field)
        elif any(region.of_facets for region in field.regions):
            raise InputError("On facets, `variation` needs a nodal control.", key)
        else:
            rows = _jumps(domain, field, revolved=discretization.problem.axisymmetric)
    D = Matrix.from_csr(comm, csr_array(kron(rows, each)), space.size * steps)
    row, step = np.divmod(np.arange(D.rows), each.shape[0])
    groups = row // width * each.shape[0] + step
    return Variation(D, np.full(D.rows, field.stated.variation), groups)


def _gradients(domain: Domain, field: ControlField) -> tuple[csr_array, int]:
    """∫ ∇u over each cell, and how many rows each has.

    Unless it is level in a cell, each corner has its own: a mean would miss a checkerboard.
    """
    grid, shares = domain.grid, list[Any]([1.0])
    if grid.cells.shape[1] > grid.dim + 1 or domain.degree == 2:
        corners = fem.functionspace(domain.mesh, ("DG", 1))
        shares = [fem.Function(corners) for _ in corners.dofmap.list.T]
        for share, dofs in zip(shares, corners.dofmap.list.T, strict=True):
            share.x.array[dofs] = 1
    pairs = zip(components(ufl.TrialFunction(field.space.dolfinx)), field.regions, strict=True)
    measured = [(u, region.measure(domain.mesh)) for u, region in pairs]
    element = basix.ufl.element(
        "DG", grid.cell_type, 0, shape=(len(shares) * len(measured) * grid.dim,)
    )
    space = fem.functionspace(domain.mesh, element)
    tests = iter(components(ufl.TestFunction(space)))
    form = sum(
        share * slope * next(tests) * dx
        for (u, dx), share in product(measured, shares)
        for slope in components(tangential(u, dx))
    )
    form = with_quadrature(form, "consistent")
    matrix = Assembler(domain, form, domain.space(space), field.space).matrix()
    assert matrix is not None
    rows = matrix.csr()
    used = np.diff(rows.indptr).reshape(-1, grid.dim).any(axis=1)
    return rows[used.repeat(grid.dim)], grid.dim


def _jumps(domain: Domain, field: ControlField, *, revolved: bool) -> csr_array:
    """Across each facet between two of its cells, times the facet's measure."""
    grid, space, found = domain.grid, field.space, []
    count = len(facet_corners(grid.cell_type))
    for component, region in enumerate(field.regions):
        cells = region.members(grid)
        facets = Region(cells.repeat(count), np.tile(np.arange(count), len(cells)))
        corners, rule = facets.corners(grid), revolved_weights if revolved else corner_weights
        sizes: Array = rule(facets.entity_type(grid), grid.points, corners).sum(axis=1)
        columns = space.numbers[space.cell_dofs(component)[facets.cells, 0]]
        # A facet's two sides meet on the rank that its first node names.
        names = np.sort(grid.global_nodes[corners], axis=1)
        route = Route(grid.comm, names[:, 0] % grid.comm.size)
        names, sizes, columns = map(route.send, (names, sizes, columns))
        order = np.lexsort(names.T)
        second = 1 + np.flatnonzero((names[order[1:]] == names[order[:-1]]).all(axis=1))
        found.append((sizes[order[second]], columns[order[np.column_stack([second - 1, second])]]))
    sizes, pairs = map(np.concatenate, zip(*found, strict=True))
    entries = np.outer(sizes, [1, -1]).ravel(), (np.arange(len(sizes)).repeat(2), pairs.ravel())
    return csr_array(entries, shape=(len(sizes), summed(grid.comm, space.size)))
