"""A datum's integrals against the nodal functions: as they are, and as a fixed rule sees them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import basix
import numpy as np
from dolfinx import la
from mpi4py import MPI

from pdectl.config.expression import OPERATIONS, Builder, Expression
from pdectl.discrete.domain import Domain
from pdectl.discrete.vertex_rule import corner_weights, revolved_weights
from pdectl.geometry.grid import Grid
from pdectl.geometry.region import Region
from pdectl.model.resolution.adaptive import Integrator
from pdectl.model.resolution.intervals import width
from pdectl.runtime.parallel import Array, Comm, total


class Effort(NamedTuple):
    tolerance: float
    splits: int
    """The most, for each step."""
    splits_each: float
    """And for each cell in which the datum varies."""
    floor: float = 0.1
    """A cell is level where the datum varies by less than the tolerance times this of its mean."""


ROUGHLY, CLOSELY = Effort(2e-2, 1000, 0.1), Effort(1e-3, 20000, 16)
AT_A_GLANCE = Effort(0.2, 0, 0, floor=0.5)


class Curve(NamedTuple):
    """Linear between its times. The values are numbers, or fields at a rank's nodes or cells."""

    times: Array
    values: Array
    on_cells: bool = False

    def at(self, times: Array) -> Array:
        index, share = np.divmod(np.interp(times, self.times, np.arange(len(self.times))), 1)
        before, after = (self.values[(index + k).astype(int)].T for k in (0, share > 0))
        return np.asarray(before + share * (after - before))

    def means(self, times: Array) -> Array:
        """Between each two of the times."""
        both = np.union1d(times, self.times.clip(times[0], times[-1]))
        areas = self.at((both[1:] + both[:-1]) / 2) * np.diff(both)
        sums = np.add.reduceat(areas, np.searchsorted(both, times[:-1]), axis=-1)
        return np.asarray(sums / np.diff(times))


type Part = tuple[Expression | Curve, Region]
type Rule = int | Literal["interpolant"] | None
"""Gauss's of that degree; the exact one for the nodal interpolant; or the vertex rule."""


@dataclass(frozen=True, eq=False)
class Loads:
    """Arrays of (nodes, steps or 1). A datum of time alone has one node, and no ``mesh``."""

    mesh: Any
    parts: list[Part]
    times: Array
    """The steps' ends; one time twice, for a datum that is needed at one."""
    revolved: bool = False

    @classmethod
    def of(cls, domain: Domain, parts: list[Part], times: Array) -> Loads:
        if not any(_moves(f) for f, _ in parts):
            times = times[[0, 0]]
        if len(parts) == 1 and not _varies(parts[0][0]):
            return cls(None, [(parts[0][0], Region())], times)
        return cls(domain.mesh, parts, times, domain.axisymmetric)

    @property
    def comm(self) -> Comm:
        return self._grid.comm

    @property
    def owned(self) -> int:
        return self._grid.owned

    def mapped(self, operation: str, number: float) -> Loads:
        """Of the datum after one more operation, such as f − 300."""

        def changed(f: Expression | Curve) -> Expression | Curve:
            if isinstance(f, Curve):
                return f._replace(values=OPERATIONS[operation](f.values, float(number)))
            builder = Builder()
            return builder.finish(
                builder.call(operation, builder.include(f), builder.number(number))
            )

        return replace(self, parts=[(changed(f), region) for f, region in self.parts])

    @cached_property
    def weights(self) -> Array:
        """Of the vertex rule."""
        return self._summed(lambda _, entities: entities.spread(entities.weights)[:, None])

    def total(self, loads: Array) -> float:
        """Its mean over the time."""
        lengths = np.diff(self.times) if self.times[-1] > self.times[0] else np.ones(1)
        return total(self.comm, loads[: self.owned] @ lengths) / float(lengths.sum())

    def sampled(self, times: Array, degree: Rule) -> Array:
        """At some times."""
        return self._summed(lambda f, entities: entities.sampled(f, times, degree))

    def centred(self, degree: Rule, *, midpoints: bool) -> Array:
        """Sampled with second order in time: a scheme's own lag is no fault of the datum."""
        if midpoints or self.times[0] == self.times[-1]:
            return self.sampled((self.times[1:] + self.times[:-1]) / 2, degree)
        ends = self.sampled(self.times, degree)
        return np.asarray((ends[:, 1:] + ends[:, :-1]) / 2)

    def estimated(self) -> Array:
        """Like ``exact``, to a few per cent. A layer that hides in many cells takes more effort."""
        loads, error = self.exact(ROUGHLY)
        return self.exact()[0] if error > 0.5 else loads

    def exact(self, effort: Effort = CLOSELY) -> tuple[Array, float]:
        """The means over each step, and their estimated relative error."""
        errors = []

        def integrated(f: Expression | Curve, entities: _Entities) -> Array:
            loads, error = entities.integrated(f, self.times, effort)
            errors.append(error)
            return loads

        return self._summed(integrated), float(np.max(errors))

    @cached_property
    def _grid(self) -> Grid:
        none = np.zeros(0, int)
        point = Grid(MPI.COMM_SELF, "point", np.zeros((1, 1)), np.zeros((1, 1), int), none, none)
        return point if self.mesh is None else self.mesh.grid

    @cached_property
    def _entities(self) -> list[_Entities]:
        return [_Entities(self._grid, region, self.revolved) for _, region in self.parts]

    def _summed(self, each: Callable[[Expression | Curve, _Entities], Array]) -> Array:
        local = np.asarray(sum(map(each, (f for f, _ in self.parts), self._entities)))
        if self.comm.size == 1:
            return local
        vector = la.vector(self.mesh.topology.index_map(0), local.shape[1])
        vector.array[:] = local.ravel()
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return np.array(vector.array).reshape(local.shape)


class _Entities:
    """This rank's cells or facets of a region."""

    def __init__(self, grid: Grid, region: Region, revolved: bool) -> None:
        self._revolved = revolved
        self._grid, self._kind = grid, region.entity_type(grid)
        self._nodes, self._cells = region.corners(grid), region.members(grid)
        self._corners = grid.points[self._nodes]
        rule = revolved_weights if revolved else corner_weights
        self.weights = rule(self._kind, grid.points, self._nodes)

    def spread(self, by_corner: Array) -> Array:
        return np.bincount(self._nodes.ravel(), by_corner.ravel(), len(self._grid.points)) * 1.0

    def sampled(self, f: Expression | Curve, times: Array, degree: Rule) -> Array:
        if isinstance(f, Curve):
            return self._weighted(f, f.at(times))
        if degree is None or self._kind == "point":
            weights = self.spread(self.weights)
            loads, used = np.zeros((len(weights), len(times))), weights > 0
            values = [f.evaluate(self._grid.points[used], t) for t in times]
            loads[used] = weights[used, None] * np.stack(values, axis=1)
            return loads
        cell = basix.CellType[self._kind]
        rule, shares = basix.make_quadrature(cell, 2 if degree == "interpolant" else degree)
        shapes = basix.create_element(basix.ElementFamily.P, cell, 1).tabulate(0, rule)[0, ..., 0]
        points, tests = shapes @ self._corners, shapes * shares[:, None] / (shares @ shapes)
        if degree == "interpolant":
            points, tests = self._corners, shapes.T @ tests
        points = points.reshape(-1, self._grid.dim)
        means = (f.evaluate(points, t).reshape(-1, len(tests)) @ tests for t in times)
        return np.stack([self.spread(self.weights * mean) for mean in means], axis=1)

    def integrated(
        self, f: Expression | Curve, times: Array, effort: Effort
    ) -> tuple[Array, float]:
        if isinstance(f, Curve):
            instant = times[0] == times[-1]
            return self._weighted(f, f.at(times[:1]) if instant else f.means(times)), 0.0
        if self._kind == "point" and not _moves(f):
            return self.sampled(f, times[:1], None), 0.0
        comm, spans = self._grid.comm, np.array([*pairwise(times)])[: None if _moves(f) else 1]
        flat, rough = zip(*self._sorted(f, spans, effort), strict=True)
        loads, entity = np.stack(flat, axis=1), np.concatenate(rough)
        step = np.repeat(np.arange(len(spans)), [len(each) for each in rough])
        budget = effort.splits * np.sqrt(len(spans)) + effort.splits_each * comm.allreduce(
            len(step)
        )
        if self._revolved:
            builder = Builder()
            way = builder.call("mul", builder.number(2 * np.pi), builder.variable("x"))
            f = builder.finish(builder.call("mul", builder.include(f), way))
        integrator = Integrator(f, self._kind, self._corners[entity], spans[step])
        means, error = integrator.means(comm, effort.tolerance, int(budget))
        np.add.at(loads, (self._nodes[entity], step[:, None]), means)
        return loads, error

    def _sorted(self, f: Expression, spans: Array, effort: Effort) -> Iterator[tuple[Array, Array]]:
        """For each span: the loads of the entities where f is nearly level, and the others."""
        by_corner = np.ascontiguousarray(self._corners.transpose(1, 0, 2))
        low, high, middle = by_corner.min(axis=0), by_corner.max(axis=0), by_corner.mean(axis=0)
        measures, comm = self.weights.sum(axis=1), self._grid.comm
        whole = total(comm, measures) or 1.0
        for first, last in spans:
            values = f.evaluate(middle, (first + last) / 2)
            sizes = np.nan_to_num(np.abs(values), posinf=0)
            mean = total(comm, measures * sizes) / whole
            level = effort.tolerance * (5 * sizes + effort.floor * mean)
            flat = width(f, low, high, (first, last)) <= level
            yield (
                self.spread(self.weights * np.where(flat, values, 0)[:, None]),
                np.flatnonzero(~flat),
            )

    def _weighted(self, f: Curve, values: Array) -> Array:
        if not f.on_cells:
            return np.asarray(self.spread(self.weights)[:, None] * values)
        columns = (self.weights * column[self._cells, None] for column in values.T)
        return np.stack([self.spread(column) for column in columns], axis=1)


def _moves(f: Expression | Curve) -> bool:
    return len(f.times) > 1 if isinstance(f, Curve) else "t" in f.names


def _varies(f: Expression | Curve) -> bool:
    """In space."""
    return f.values.ndim > 1 if isinstance(f, Curve) else bool(f.names - {"t"})
