"""One problem on a hierarchy of meshes, and the hierarchy of one that is stated in UFL."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pdectl import config
from pdectl.adaptation import merged
from pdectl.algebra import Matrix
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.domain import Domain
from pdectl.discrete.elements.quadratic import domain_of
from pdectl.discrete.trajectory import discretize
from pdectl.discrete.transplant import Transplant
from pdectl.geometry.fenics import GridMesh, grid_of
from pdectl.geometry.hierarchy import check_refinement
from pdectl.geometry.level import Level
from pdectl.geometry.partition import balanced
from pdectl.geometry.refine import refine
from pdectl.geometry.region import Region
from pdectl.model.resolution.cut_cells import Cut
from pdectl.model.stored import StoredFields
from pdectl.problem import Builder, Problem, Time
from pdectl.results.summary import Requested
from pdectl.runtime import doubts
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, Comm, total

_NO_FACETS = (np.zeros(0, np.int32), np.zeros(0, np.int32))


ROUGH_NODES = 10_000
"""Without a filter, so many are fine enough for a guess."""


class Hierarchy(ABC):
    comm: Comm
    levels: list[Level]
    """From coarse to fine."""
    scale = 1.0
    adapt: config.Adapt | None = None
    radius = 0.0
    """The least of its filters'."""
    name: str | None = None
    """Of its case, if there are several."""
    meshes: dict[Level, Domain]
    """Those that the cases share."""

    @abstractmethod
    def discretize(self, index: int) -> Discretization: ...

    @abstractmethod
    def variant(
        self, levels: list[Level], split: int = 1, recut: Mapping[str, Region] | None = None
    ) -> Discretization:
        """The problem on the last of some ``levels``, which begin as these do.

        Args:
            split: Into how many each of the finest mesh's steps is cut.
            recut: Other cells for some regions that have ``cuts``.
        """

    def cuts(self, index: int) -> dict[str, Cut]:
        """By name, the regions whose edge cuts through cells of that level."""
        return {}

    def misses_data(self, lines: Array) -> bool:
        """Whether the mesh misses a datum that controls with these values shape. It warns."""
        return False

    @cached_property
    def finest(self) -> Discretization:
        return self.discretize(len(self.levels) - 1)

    @cached_property
    def stored(self) -> StoredFields:
        return StoredFields(self.levels, self.scale)

    def domain(self, level: Level, degree: int = 1) -> Domain:
        """The level's mesh for DOLFINx. Several cases share it."""
        if level in self.meshes:
            return self.meshes[level]
        domain = domain_of(GridMesh(level.grid), degree, axisymmetric=level.axisymmetric)
        if self.name is not None and level in self.levels:
            self.meshes[level] = domain
        return domain

    def fine_enough(self) -> int:
        """The first level that shows a layout's features. Coarser ones would lead it astray."""
        for index, level in enumerate(self.levels):
            grid = level.grid
            size = total(self.comm, np.ptp(grid.points[grid.cells], axis=1).max(axis=1))
            if (
                size <= self.radius * grid.cell_count
                if self.radius
                else grid.node_count >= ROUGH_NODES
            ):
                return index
        return len(self.levels) - 1

    def prolongations(self, index: int = -1) -> list[Matrix]:
        """From that level down."""
        return list(merged(self.levels[index::-1]))

    def extend(self, levels: list[Level]) -> None:
        """By finer ones."""
        if levels:
            self.levels += [replace(x, axisymmetric=self.levels[0].axisymmetric) for x in levels]
            doubts.forget_the_mesh()
            self._renew()

    def _renew(self) -> None:
        vars(self).pop("finest", None)

    def requested(self) -> Requested:
        return Requested()


class UflHierarchy(Hierarchy):
    def __init__(
        self,
        problem: Problem | Builder,
        mesh: Any,
        refinements: int,
        adapt: Any = None,
        name: str | None = None,
        beside: UflHierarchy | None = None,
    ) -> None:
        """One of several cases has a ``name``, and the meshes of the one ``beside`` it."""
        self.name, self.meshes = name, beside.meshes if beside else {}
        self.adapt = None if adapt is None else config.adapt_settings(adapt)
        self._problem = None
        if isinstance(problem, Problem):
            self._problem = problem = replace(problem, case=name)
            if mesh is not None or refinements or self.adapt:
                raise InputError(
                    "A Problem lives on one mesh. To refine, pass a function build(mesh)."
                )
            self.finest = discretize(problem)
            self.levels = [Level(self.finest.domain.grid, _NO_FACETS)]
        elif mesh is None:
            raise InputError("A builder needs `mesh`, the coarsest mesh.")
        else:
            self._build: Builder = problem
            self.levels = [Level(grid_of(mesh), _NO_FACETS)]
        if not isinstance(refinements, int) or refinements < 0:
            raise InputError(f"`refine` must be a whole number, at least 0, not {refinements!r}.")
        self.comm, self._coarsest = self.levels[0].grid.comm, mesh
        check_refinement(self.levels[0], refinements)
        if beside is not None:
            own, theirs = (x.finest.domain.mesh if x._problem else mesh for x in (self, beside))
            if own is not theirs:
                raise InputError("The cases must be Problems on one mesh, or all be builders.")
            self.levels = beside.levels
        for _ in range(refinements if beside is None else 0):
            self.levels.append(balanced(refine(self.levels[-1]), self.levels[-1]))

    def discretize(self, index: int) -> Discretization:
        depth = len(self.levels) - 1 - index
        return self._on(self.levels[: index + 1], lambda time: time.coarser(depth))

    def variant(
        self, levels: list[Level], split: int = 1, recut: Mapping[str, Region] | None = None
    ) -> Discretization:
        if self._problem is not None:
            problem = self._problem
            problem = Transplant(self.finest, levels)(problem) if levels[1:] else problem
            return discretize(replace(problem, time=problem.time and problem.time.finer(split)))
        try:
            return self._on(levels, lambda time: time.finer(split))
        except Exception as error:  # The user's code has not asked for this mesh.
            raise InputError(f"the builder fails there, with {error!r}") from error

    def _on(self, levels: list[Level], retimed: Callable[[Time], Time]) -> Discretization:
        mesh = self.domain(levels[-1]).mesh if len(levels) > 1 else self._coarsest
        problem = self._build(mesh)
        if not isinstance(problem, Problem):
            raise InputError(f"The builder must return a Problem, not {type(problem).__name__}.")
        if isinstance(problem.time, Time):
            problem = replace(problem, time=retimed(problem.time))
        discretization = discretize(replace(problem, case=self.name))
        if discretization.domain.mesh is not mesh:
            raise InputError("The builder must make its Problem on the mesh that it is given.")
        return discretization
