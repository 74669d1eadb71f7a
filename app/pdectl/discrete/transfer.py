"""Maps between the grid's nodes and a nodal space's unknowns, which DOLFINx numbers its own way."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from pdectl.algebra import Matrix, interleaved
from pdectl.discrete.space import Space
from pdectl.geometry.points import interpolation
from pdectl.parallel import Array


def at_points(space: Space, points: Array) -> Matrix:
    """From the unknowns to the values at ``points``, all on rank 0."""
    matrix = interleaved(interpolation(space.grid, points), space.components)
    gather = space.to_nodes
    return matrix if gather is None else matrix.times(gather)


def nodal_values(space: Space, values: Array) -> Array:
    """(owned nodes, components)."""
    gather = space.to_nodes
    return (values if gather is None else gather @ values).reshape(-1, space.components)


def from_nodal_values(space: Space, values: Array) -> Array:
    gather = space.to_nodes
    return values.ravel() if gather is None else gather.transposed_times(values.ravel())


def interpolate(prolongation: Matrix, coarse: Space, fine: Space, values: Array) -> Array:
    columns = [prolongation @ column for column in nodal_values(coarse, values).T]
    return from_nodal_values(fine, np.stack(columns, axis=1))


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
    wide = [interleaved(matrix, space.components) for matrix in on_nodes]
    if wide and (gather := space.to_nodes):
        wide[0] = gather.transpose.times(wide[0])
    return wide
