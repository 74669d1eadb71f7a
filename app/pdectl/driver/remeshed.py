"""A result's control on another mesh.

It is interpolated. Where the new mesh is not much finer, each value is then corrected by the mean
of what the interpolant misses around it. What the total still lacks is spread over the values that
lie between the extremes, so that these stay as they are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from pdectl.algebra import per_weight
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.domain import Domain
from pdectl.geometry.entities import DIMENSION, facet_corners, measures
from pdectl.geometry.files.xdmf import XdmfFile
from pdectl.geometry.grid import Grid
from pdectl.geometry.points import closest, mean_rule
from pdectl.geometry.quadratic.reference import reference
from pdectl.geometry.region import Region
from pdectl.results.contents import HDF5
from pdectl.results.xdmf import cell_order
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, largest, maxima, summed, together, total

MUCH_FINER = 0.6
"""The stored entities for each new one, below which an interpolant misses nothing."""
MOST_POINTS = 12
"""Along each axis of a new cell, in the rule for that correction."""
SAME_REGION = 0.02
"""Regions whose measures differ by more do not have the same total."""
OTHER_PART = 0.05
"""Two meshes of one part have the same extent, but for this share and one cell."""


class Outline(NamedTuple):
    """What all ranks know of a stored control. Arrays are along its times."""

    entities: int
    """Its cells or facets."""
    low: Array
    high: Array
    measure: float
    total: Array | None


@dataclass(frozen=True, eq=False)
class StoredControl:
    """On rank 0: the cells on which, or on whose sides, it lives."""

    grid: Grid
    nodes: Array
    """Each cell's, of degree 1 or 2."""
    cells: Array
    """Their numbers in the file."""
    sides: Array | None
    """(cells, sides): which are in the region, if that is one of facets."""
    values: Array
    """(nodes or cells, times); or (cells, sides, times)."""
    on_cells: bool

    @classmethod
    def read(cls, file: Path, number: int, values: Array, *, on_cells: bool) -> StoredControl:
        """The control with that ``number`` in a result's XDMF file."""
        xdmf = XdmfFile(file)
        [block], none = xdmf.blocks(first := next(iter(xdmf.times))), np.zeros(0, int)
        points = np.ascontiguousarray(xdmf.points(first)[:, : block.dim], float)
        whole, nodes = Grid(MPI.COMM_SELF, block.kind, points, block.nodes, none, none), block.nodes
        if block.higher is not None:
            nodes = block.higher[0][
                :, np.argsort(cell_order(replace(whole, cells=block.higher[0]))[1])
            ]
        with h5py.File(file.with_name(HDF5), "r", locking=False) as heavy:
            region, sides = (
                np.asarray(heavy.get(f"regions/control/{number}", [1] * len(nodes))),
                None,
            )
        if region.ndim > 1:
            sides = np.isin(block.nodes, region)[:, facet_corners(block.kind)].all(axis=2)
        cells = np.flatnonzero(region if sides is None else sides.any(axis=1))
        sides = None if sides is None else sides[cells]
        return cls(
            replace(whole, cells=block.nodes[cells]), nodes[cells], cells, sides, values, on_cells
        )

    def outline(self, box: Array, file: Path, *, revolved: bool) -> Outline:
        """Its part must fill this ``box``: the lowest corner, negated, and the highest."""
        grid, own = self.grid, np.stack([-self.grid.points, self.grid.points]).max(axis=1)
        cell = np.ptp(grid.points[grid.cells], axis=1).max()
        if (
            own.shape != box.shape
            or np.abs(own - box).max() > OTHER_PART * own.sum(0).max() + cell / 2
        ):
            theirs, ours = (
                " × ".join(f"{0.0 - a:.4g} to {b:.4g}" for a, b in x.T) for x in (own, box)
            )
            raise InputError(
                f"{file.parent} is for another part: it spans {theirs}, and this mesh {ours}."
            )
        region = Region() if self.sides is None else Region(*np.nonzero(self.sides))
        kind, corners, cells = region.entity_type(grid), region.corners(grid), region.members(grid)
        by_side = (region.sides,) if self.values.ndim > 2 else ()
        used = (
            self.values[self.cells[cells], *by_side] if self.on_cells else self.values[self.nodes]
        )
        measure, sums = 1.0, None
        if kind != "point" and (self.on_cells or self.nodes.shape == grid.cells.shape):
            weights = _weights(kind, grid.points[corners], 2, revolved=revolved)
            measure, used = weights.sum(), used if self.on_cells else self.values[corners]
            shares = weights.sum(axis=1) if self.on_cells else weights @ mean_rule(kind, 2)[0]
            sums = np.tensordot(shares, used, shares.ndim)
        used = used.reshape(-1, used.shape[-1])
        return Outline(len(corners), used.min(axis=0), used.max(axis=0), measure, sums)

    def at(self, points: Array, reach: float) -> Array:
        """(points, times). It is zero further than one of its cells, and ``reach``, from those."""
        grid, (cell, hats) = self.grid, closest(self.grid, points)
        corners, side = grid.points[grid.cells[cell]], None
        if self.sides is not None:
            on_side = np.eye(hats.shape[1])[facet_corners(grid.cell_type)].sum(axis=1)
            side = np.argmax((1 + hats @ on_side.T) * self.sides[cell], axis=1)
            hats = (hats + 1e-300) * on_side[side]
            hats /= hats.sum(axis=1, keepdims=True)
        distance = np.linalg.norm(np.einsum("pc,pcx->px", hats, corners) - points, axis=1)
        near = (distance <= np.maximum(np.ptp(corners, axis=1).max(axis=1), reach))[:, None]
        if self.on_cells:
            by_side = (side,) if self.values.ndim > 2 else ()
            return np.asarray(near * self.values[self.cells[cell], *by_side])
        if self.nodes.shape[1] > hats.shape[1]:
            hats = (
                reference(grid.cell_type).bernstein(hats)
                @ reference(grid.cell_type).to_coefficients
            )
        entries = hats.ravel(), self.nodes[cell].ravel(), hats.shape[1] * np.arange(len(hats) + 1)
        return np.asarray(near * (csr_array(entries, (len(hats), len(self.values))) @ self.values))


def remeshed(
    stored: StoredControl | None, domain: Domain, field: ControlField, file: Path
) -> Array:
    """(times, unknowns). Only rank 0 has the ``stored`` one. Collective."""
    comm, grid, space = domain.comm, domain.grid, field.space
    corners = [grid.points[region.corners(grid)] for region in field.regions]
    reach = max(largest(comm, np.ptp(each, axis=1), 0.0) for each in corners)
    box = maxima(comm, np.stack([-grid.points, grid.points]).max(axis=1, initial=-np.inf))
    with together(comm):
        known = stored.outline(box, file, revolved=domain.axisymmetric) if stored else None
    outline: Outline = comm.bcast(known)

    def at(points: Array) -> Array:
        asked, shares = comm.gather(points.reshape(-1, grid.dim)), None
        if stored is not None and asked is not None:
            ends = np.cumsum([len(each) for each in asked])[:-1]
            shares = np.split(stored.at(np.concatenate(asked), reach), ends)
        return np.array(comm.scatter(shares))

    values, kind = at(field.places), field.regions[0].entity_type(grid)
    if space.degree == 2 or kind == "point":
        return values.T
    if (ratio := outline.entities / summed(comm, sum(map(len, corners)))) >= MUCH_FINER:
        along = min(int(np.ceil(2 * ratio ** (1 / DIMENSION[kind]))), MOST_POINTS)
        hats, sums = mean_rule(kind, along)[0], np.zeros((space.local, len(outline.low)))
        local = np.stack([space.scatter(column) for column in values.T], axis=1)
        for component, own in enumerate(corners):
            basis = _basis(domain, field, component, hats)
            weights = _weights(kind, own, along, revolved=domain.axisymmetric).reshape(-1, 1)
            sums += basis.T @ (weights * (at(hats @ own) - basis @ local))
        values += np.stack([space.collect(column) for column in sums.T], 1) / field.weights[:, None]
        values = values.clip(outline.low, outline.high)
    if (
        outline.total is not None
        and abs(total(comm, field.weights) / outline.measure - 1) < SAME_REGION
    ):
        room = (values - outline.low) * (outline.high - values)
        has, takes = (summed(comm, field.weights @ x) for x in (values, room))
        values += room * per_weight(outline.total - has, takes)
    return np.asarray(values.clip(np.minimum(outline.low, 0), np.maximum(outline.high, 0)).T)


def _weights(kind: str, corners: Array, along: int, *, revolved: bool) -> Array:
    """(entities, points) of the ``mean_rule``."""
    hats, weights = mean_rule(kind, along)
    rings = 2 * np.pi * (hats @ corners)[..., 0] if revolved else 1.0
    return np.asarray(np.outer(measures(kind, corners), weights) * rings)


def _basis(domain: Domain, field: ControlField, component: int, hats: Array) -> csr_array:
    """From a Function's local values to those at a rule's points in each entity."""
    grid, space, region = domain.grid, field.space, field.regions[component]
    if space.degree:
        dofs = space.node_dofs(component, 1)[region.corners(grid)]
    else:
        dofs, hats = space.cell_dofs(component)[region.members(grid)], np.ones((len(hats), 1))
    columns, values = np.broadcast_arrays(dofs[:, None], hats)
    rows = len(dofs) * len(hats)
    return csr_array(
        (values.ravel(), columns.ravel(), hats.shape[1] * np.arange(rows + 1)), (rows, space.local)
    )
