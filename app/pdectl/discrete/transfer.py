"""Maps between the grid's nodes and a nodal space's unknowns, which DOLFINx numbers its own way."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from pdectl.algebra import Matrix, interleaved
from pdectl.algebra.matrix import picking
from pdectl.discrete.elements.composite import Composite
from pdectl.discrete.space import Space
from pdectl.geometry.level import averaging
from pdectl.geometry.points import interpolation
from pdectl.geometry.quadratic import nodes
from pdectl.runtime.parallel import Array


def at_points(space: Space, points: Array) -> Matrix:
    """From the unknowns to the values at ``points``, all on rank 0."""
    if isinstance(space, Composite):
        return _fields_at_points(space, points)
    matrix = interleaved(interpolation(space.grid, points), space.components)
    gather = space.to_nodes
    return matrix if gather is None else matrix.times(gather)


def _fields_at_points(space: Composite, points: Array) -> Matrix:
    parts = []
    for field in space.fields:
        read = interleaved(interpolation(space.grid, points, field.degree), len(field.components))
        count = read.rows // len(field.components)
        rows = (space.components * np.arange(count)[:, None] + field.components).ravel()
        placed = picking(space.comm, rows, count * space.components).transpose
        parts.append(placed.times(read).times(space.on_nodes(field.components)))
    return sum(parts[1:], parts[0])


def nodal_values(space: Space, values: Array) -> Array:
    """(owned nodes, components), at degree 1."""
    if isinstance(space, Composite) and space.mixed:
        columns = (space.on_nodes(field.components) @ values for field in space.fields)
        widths = (len(field.components) for field in space.fields)
        return np.hstack([x.reshape(-1, n) for x, n in zip(columns, widths, strict=True)])
    gather = space.to_nodes
    return (values if gather is None else gather @ values).reshape(-1, space.components)


def from_nodal_values(space: Space, values: Array) -> Array:
    gather = space.to_nodes
    return values.ravel() if gather is None else gather.transposed_times(values.ravel())


def interpolate(prolongation: Matrix, coarse: Space, fine: Space, values: Array) -> Array:
    columns = [prolongation @ column for column in nodal_values(coarse, values).T]
    return from_nodal_values(fine, np.stack(columns, axis=1))


def interpolator(prolongation: Matrix, coarse: Space, fine: Space) -> Callable[[Array], Array]:
    """Between the unknowns of a space on two meshes, from the vertices' ``prolongation``.

    Cellwise values go by way of the nodes, and come out times the cells at each.
    """
    if fine.kind == "cellwise":
        old, new = _cell_means(coarse), _cell_means(fine)
        wide = interleaved(prolongation, fine.components)
        return lambda x: new @ (wide @ old.transposed_times(x))
    if not (isinstance(coarse, Composite) and isinstance(fine, Composite)):
        return partial(interpolate, prolongation, coarse, fine)
    by_degree = {1: prolongation}
    if fine.degree == 2:
        by_degree[2] = nodes.prolongation(coarse.grid, fine.grid, prolongation)
    ways = [
        (fine.on_nodes(own), interleaved(by_degree[degree], len(own)), coarse.on_nodes(own))
        for degree, own, _ in fine.fields
    ]
    return lambda x: np.asarray(sum(new.transposed_times(P @ (old @ x)) for new, P, old in ways))


def _cell_means(space: Space) -> Matrix:
    """From values at the grid's nodes to a cellwise space's unknowns."""
    grid = space.grid
    cells = grid.cells[np.argsort(space.cell_dofs(0).ravel())]
    means = interleaved(
        averaging(grid.comm, grid.global_nodes[cells], grid.owned), space.components
    )
    return picking(grid.comm, np.arange(space.owned)[space.unknowns], space.owned).times(means)


def rigid_body_modes(places: Array, components: int) -> Array:
    """Each component's constant; and the rotations, if there is one component for each axis."""
    component = np.arange(len(places)) % components
    modes = [1.0 * (component == k) for k in range(components)]
    if components == places.shape[1]:
        for a, b in combinations(range(components), 2):
            modes.append(modes[a] * places[:, b] - modes[b] * places[:, a])
    return np.array(modes)


def prolongations(on_nodes: Sequence[Matrix], space: Space) -> list[Matrix]:
    """From the finest down. The first ends in the space; coarser levels keep the nodes' order."""
    on_nodes = [nodes.elevation(space.grid), *on_nodes] if space.degree == 2 else on_nodes
    wide = [interleaved(matrix, space.components) for matrix in on_nodes]
    if wide and (gather := space.to_nodes):
        wide[0] = gather.transpose.times(wide[0])
    return wide
