"""What the discrete problem has at nodes or points, on the edges: walls, bounds and sensors."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import ufl
from dolfinx import la
from scipy.sparse import csr_array

from pdectl.algebra.pointwise import Pointwise
from pdectl.assess.accuracy.contacts import Contact
from pdectl.assess.accuracy.rules import Points, batches
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.vertex_rule import Sites
from pdectl.geometry.edges import Edges, edge_corners
from pdectl.geometry.entities import facet_corners
from pdectl.geometry.points import interpolation
from pdectl.geometry.region import Region
from pdectl.runtime.parallel import Array

ALONG_A_LINE = 2 / 3
"""The mean of a bubble on its edge."""


class OnEdges:
    """Arrays are (owned edges, components), or (local nodes, components)."""

    def __init__(self, discretization: Discretization, bulges: Array | None) -> None:
        self._discretization, self._domain = discretization, discretization.domain
        self.edges = Edges(self._domain.grid)
        self._ends = self.edges.ends[: self.edges.owned].T
        self._curving = None
        if bulges is not None:
            self._curving = np.zeros((len(self.edges.ends), self._domain.grid.dim))
            self._curving[self.edges.of_cell] = bulges
        self._width = discretization.states.components
        self.masses, self._everywhere = cache(self._masses), Region()

    def at_nodes(self, values: Array) -> Array:
        """From the state's unknowns."""
        states = self._discretization.states
        local = states.spread(values).reshape(-1, self._width)
        return np.take(local, states.dof_of_node, axis=0, mode="clip")

    def summed(self, nodes: Array, values: Array) -> Array:
        """At each local node, over all ranks. ``nodes`` has a row for each of the values."""
        vector = la.vector(self._domain.mesh.geometry.index_map())
        for column in nodes.T:
            vector.array[:] += np.bincount(column, values, len(vector.array))
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return np.array(vector.array)

    def wall_values(self) -> Array:
        """What a wall's values have beyond their interpolant; NaN on the other edges."""
        discretization, domain = self._discretization, self._domain
        held = (self.at_nodes(1.0 * ~discretization.equation.kept) > 0)[self._ends].all(axis=0)
        if (walls := discretization.stated_walls) is not None:
            steered = discretization.problem.steered
            walls = [*((value, domain.region(ds)) for value, ds in steered), *walls]
            given = np.full(self.edges.owned, np.nan)
            for value, region in walls:
                bulge = self._bulge(value, region)
                given = np.where(np.isnan(bulge), given, bulge)
            return np.where(held, given[:, None], np.nan)
        # Conditions name only nodes. An edge that cuts across between two walls is on neither.
        outer = self.within(domain.region(ufl.ds))
        outside = self.summed(self._ends.T, 1.0 * outer) > 0
        across = outside[self._ends].all(axis=0) & ~outer
        return np.where(held & ~across[:, None], 0.0, np.nan)

    def readings(self, points: Array) -> csr_array:
        """The bubbles' values at the points."""
        grid = self._domain.grid
        hats = grid.comm.bcast(interpolation(grid, points).csr()).tocsc()
        a, b = (hats[:, grid.global_nodes[end]] for end in self._ends)
        if grid.cells.shape[1] == grid.dim + 1:
            return csr_array(4 * a * b)
        total = a + b
        total.data = 1 / total.data
        return csr_array(4 * a * b * total)

    def within(self, region: Region) -> Array:
        return np.asarray(np.isfinite(self._bulge(0.0, region)))

    def forces(self, contact: Contact) -> tuple[Array, Array, Array]:
        """The share of the nodal forces on edges whose ends are both active; how far the bound
        lies there above its interpolant; and the forces that are left at the nodes."""
        forces, bulges = np.zeros((2, self.edges.owned, self._width))
        pulls, ends = contact.sign * self.at_nodes(contact.force), self._ends
        masses, volumes = self.masses(contact.region)
        states, left = self._discretization.states, contact.force.reshape(-1, self._width).copy()
        owned = np.flatnonzero(states.dof_of_node < len(left))
        for k, (pull, part) in enumerate(zip(pulls.T, contact.bounds, strict=True)):
            active = masses * (pull[ends] > 0).all(axis=0)
            around = np.maximum(self.summed(ends.T, active), 1e-300)
            share = np.maximum(ALONG_A_LINE, around / np.maximum(2 * volumes, 1e-300))
            forces[:, k] = contact.sign * (active / around[ends] * (pull * share)[ends]).sum(axis=0)
            left[states.dof_of_node[owned], k] *= np.maximum(1 - share * (around > 1e-300), 0)[
                owned
            ]
            if isinstance(part, ufl.classes.Expr) and not isinstance(part, ufl.Constant):
                bulges[:, k] = np.nan_to_num(self._bulge(part, contact.region))
        return forces, bulges, left.ravel()

    def means(self, bubbles: Array) -> Array:
        """For each unknown, their mean around its node."""
        states, (masses, volumes) = self._discretization.states, self.masses(self._everywhere)
        sums = np.stack([self.summed(self._ends.T, masses * own / 2) for own in bubbles.T], axis=1)
        local = np.zeros((states.local // self._width, self._width))
        known = states.dof_of_node < len(local)
        local[states.dof_of_node[known]] = sums[known] / volumes[known, None]
        return local.ravel()[states.unknowns]

    def overshoots(self, contact: Contact, left: Array, bulges: Array) -> Array:
        """For each owned node: the force ``left``, times how far the bound is passed beside it."""
        pulls = contact.sign * self.at_nodes(contact.force) > 0
        heights = self.peaks(contact, bulges, lambda here, there: pulls[here] & ~pulls[there])
        worth = self.at_nodes(contact.sign * left * heights)
        return np.asarray(worth[: self._domain.grid.owned].sum(axis=1))

    def peaks(
        self, contact: Contact, bulges: Array, counts: Callable[[Array, Array], Array] | None = None
    ) -> Array:
        """For each unknown: how much nearer to the bound, or further past it, its edges come.

        Args:
            bulges: What state − bound has on the edges beyond its interpolant.
            counts: Which edges from some nodes to others do. By default those that lead away.
        """
        states, gaps = self._discretization.states, contact.sign * self.at_nodes(contact.excess)
        inside, rise = self.masses(contact.region)[0] > 0, contact.sign * bulges
        heights = np.zeros((states.local // self._width, self._width))
        for here, there in (self._ends, self._ends[::-1]):
            chosen = counts(here, there) if counts else gaps[here] >= gaps[there]
            edge, k = np.nonzero(chosen & (rise > 0) & inside[:, None])
            node, bulge = here[edge], rise[edge, k]
            slope = np.fmax(gaps[there[edge], k] - gaps[node, k] + 4 * bulge, 0)
            height = np.minimum(slope**2 / (16 * bulge), bulge)
            np.maximum.at(heights, (states.dof_of_node[node], k), height)
        return states.collect_largest(heights.ravel())

    def _masses(self, region: Region) -> tuple[Array, Array]:
        """The integrals of the bubbles and of the hat functions."""
        grid, edges = self._domain.grid, self.edges
        bubbles, hats = np.zeros(len(edges.ends)), np.zeros(len(grid.points))
        for cells, side in batches(grid, region):
            at = Points(self._domain, cells, side)
            values = at.rule.bubbles[0].T.round(9)
            np.add.at(bubbles, edges.of_cell[cells].T.ravel(), at.weighted(values, 1.0).ravel())
            np.add.at(hats, at.nodes.ravel(), at.weighted(at.rule.hats[0].T, 1.0).ravel())
        return edges.collect(bubbles), self.summed(np.arange(len(hats))[:, None], hats)

    def _bulge(self, value: Any, region: Region) -> Array:
        """A formula's value in the middle of the region's edges, less the mean at their ends."""
        grid, edges = self._domain.grid, self.edges
        cells, corners = region.members(grid), edge_corners(grid.cell_type)
        within = np.ones((len(cells), len(corners)), bool)
        if region.sides is not None:
            on_side = [np.isin(corners, side).all(axis=1) for side in facet_corners(grid.cell_type)]
            within = np.array(on_side)[region.sides]
        cell_of = np.full(len(edges.ends), -1)
        cell_of[edges.of_cell[cells][within]] = cells[np.nonzero(within)[0]]
        chosen, formula = np.flatnonzero(cell_of >= 0), Pointwise(ufl.as_ufl(value))
        ends, found = edges.ends[chosen].T, np.full(len(edges.ends), np.nan)

        def at(points: Array) -> Any:
            """Functions keep their values at the first end: they have no bulge."""
            sites = Sites(ends[0], cell_of[chosen], chosen[:0], points)
            return self._domain.evaluate(formula, sites).get((), 0.0)

        a, b = grid.points[ends]
        middles = (a + b) / 2 + (0 if self._curving is None else self._curving[chosen])
        bulge = at(middles) - (at(a) + at(b)) / 2
        found[chosen] = np.where(np.isfinite(bulge), bulge, 0.0)
        return edges.collect(found, np.fmax)
