"""A config's scalar equation, without its controls."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl import config
from pdectl.discrete.domain import Samples
from pdectl.geometry.region import Region
from pdectl.model.data import (
    Data,
    is_constant,
    is_pointwise,
    is_zero,
    uses_controls,
    uses_state,
    uses_unknowns,
)
from pdectl.model.fields import Part
from pdectl.model.resolution.datum import Datum
from pdectl.model.resolution.supplies import Supplies
from pdectl.model.walls import Walls
from pdectl.problem import Stream
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, anywhere
from pdectl_forms import equation
from pdectl_forms.streamline import streamline_diffusion


def _positive(value: Any) -> str:
    if uses_controls(value):
        return "must be positive at the first guess, in which a control has its `reference`"
    return "must be positive" + " at the first guess of the state" * uses_state(value)


class Pde:
    def __init__(
        self, part: Part, settings: config.Settings, data: Data, supplies: Supplies, walls: Walls
    ) -> None:
        self.part, self._data, self._supplies, self._walls = part, data, supplies, walls
        own = settings.fields.get(part.name)
        self.key: Key = ("fields", part.name) if own else ("pde",)
        self.settings = pde = own or settings.pde
        y, v, dx = part.value, part.test, part.cells.measure(data.mesh)
        self.diffusion = self._on_cells(pde.diffusion, "diffusion")
        self.terms: dict[Key, ufl.Form] = {}
        """The parts of ``form`` without a derivative, by config key. The balance adds them up."""
        self.form = equation.diffusion(self.diffusion, y, v, dx)
        self.convection = None
        self._stabilization = settings.discretization.stabilization
        if not is_zero(pde.convection):
            self._velocity = self._on_cells(pde.convection, "convection", 0.0)
            self.convection = equation.convection(self._velocity, y, v, dx)
            self.form += self.convection
        self._sources: list[Datum] = []
        self._ambients: list[Samples] = []
        self._add(self.key, part.cells, pde, "reaction", "source")
        self.conditions: dict[Key, tuple[config.BoundaryCondition, Region]] = {}
        for number, condition in enumerate((own or settings).boundary_conditions):
            key = (*(self.key if own else ()), "boundary_conditions", number)
            self.conditions[key] = condition, (facets := data.facets(condition, key, part))
            self._add(key, facets, condition, "robin", "neumann")
            if condition.dirichlet is not None:
                walls.add(part, 0, condition.dirichlet, (*key, "dirichlet"), facets)
        self.positive: dict[str, Any] = {}
        self._guard("diffusion", self.diffusion)

    def given_states(self) -> Array:
        """The Dirichlet and ambient values, which suggest a first guess."""
        values = self._walls.first(self.part.components[0])
        return np.concatenate([values[~np.isnan(values)], *(a.values for a in self._ambients)])

    def check_diffusion(self) -> None:
        """Positive in each cell. It may vanish at a node, as on an axis of revolution."""
        value, grid = self.settings.diffusion, self._data.mesh.grid
        numbers = all(map(is_constant, config.expressions(value)))
        if is_pointwise(value) and not (
            numbers and isinstance(value, config.Expression | config.PerRegion)
        ):
            outside = ~np.isin(np.arange(len(grid.cells)), self.part.cells.members(grid))
            for _ in self._data.timeline.moments(value):
                samples = self._least_diffusion()
                self._data.require(
                    samples,
                    (samples.values > 0) | outside,
                    _positive(value),
                    (*self.key, "diffusion"),
                )

    def capacity(self) -> Any:
        value, key = self.settings.capacity, (*self.key, "capacity")
        if is_zero(value):
            return 0
        if not is_pointwise(value):
            raise InputError("cannot hold a derivative", key)
        capacity = self._on_cells(value, "capacity")
        self._data.require_in_cells(value, capacity, self.part.cells, _positive(value), key)
        self._guard("capacity", capacity)
        return capacity

    def complete(self) -> dict[str, Any]:
        """Add the sources, and give the Problem's keywords on the stream.

        The state must hold a first guess.
        """
        data, pde, part, found = self._data, self.settings, self.part, dict[str, Any]()
        if self._stabilization == "upwind" and self.convection is not None:
            place = ("discretization", "stabilization")
            if uses_controls((pde.convection, pde.diffusion)):
                message = "`upwind` cannot follow a control in `convection` or `diffusion`"
                raise InputError(f"{message}; choose `auto`", place)
            if uses_state(pde.convection) or [*data.fields] != ["state"]:
                raise InputError(
                    "`upwind` is for `state` alone, in a given stream; choose `auto`", place
                )
        if (upwind := self._upwind()) is not None:
            self._supplies.streamlined = along = self._stabilization == "auto"
            if part.name == "state" and is_pointwise((pde.convection, pde.diffusion)):
                found["stream"] = Stream(
                    self._velocity, self.diffusion, "auto" if along else "none"
                )
                found["upwind"] = upwind if self._stabilization == "upwind" else None
            elif along:
                dx, degree = part.cells.measure(data.mesh), data.domain.degree
                self.form += streamline_diffusion(
                    self._velocity, self.diffusion, part.value, part.test, degree, dx
                )
        for datum in self._sources:
            [(density, measure)] = self._supplies([datum], lasting=True)
            term = equation.source(density, part.test, measure)
            self.terms[datum.key] = data.stand_ins.resolved(term)
            self.form += self.terms[datum.key]
        return found

    def _guard(self, name: str, coefficient: Any) -> None:
        """No iterate may make it negative."""
        value, own = getattr(self.settings, name), self.part.name
        if uses_unknowns(value) and is_pointwise(value):
            self.positive[name if own == "state" else f"{name} of {own}"] = coefficient

    def _upwind(self) -> ufl.Form | None:
        """The convection term, at the times when some cell's Péclet number is 1 or more."""
        if self.convection is None:
            return None
        timeline, pde = self._data.timeline, self.settings
        both = pde.convection, pde.diffusion
        if uses_controls(both) or uses_state(pde.convection) or not is_pointwise(both):
            return self.convection
        dominates = {
            float(timeline.t.value): self._dominates()
            for _ in timeline.moments(pde.convection, pde.diffusion)
        }
        if len(set(dominates.values())) == 1:
            return self.convection if all(dominates.values()) else None
        switch = fem.Constant(self._data.mesh, 0.0)
        timeline.follow(lambda now: setattr(switch, "value", float(dominates.get(now, False))))
        return switch * self.convection

    def _dominates(self) -> bool:
        """With the cell's diameter for h."""
        length = ufl.sqrt(ufl.dot(self._velocity, self._velocity))
        speed = self._data.domain.sample_cells(length).values
        least = self._least_diffusion().values
        return anywhere(self._data.mesh.grid.comm, speed * self._diameters >= 2 * least)

    @cached_property
    def _diameters(self) -> Array:
        grid = self._data.mesh.grid
        squared = np.zeros(len(grid.cells))
        for a, b in combinations(grid.cells.T, 2):
            edge = np.take(grid.points, a, axis=0) - np.take(grid.points, b, axis=0)
            np.maximum(squared, np.einsum("ij,ij->i", edge, edge), out=squared)
        return np.asarray(np.sqrt(squared))

    def _on_cells(self, value: Any, name: str, gaps: float | None = None) -> Any:
        expression = self._data(value, (*self.key, name), self.part.cells, gaps)
        return self._data.stand_ins.split(expression, Region())[0][0]

    def _add(self, key: Key, region: Region, section: Any, linear: str, given: str) -> None:
        """The terms without a derivative, which cells and facets have alike."""
        data, v, measure = self._data, self.part.test, region.measure(self._data.mesh)

        def read(name: str, gaps: float | None = 0.0) -> Any:
            value = getattr(section, name, None)
            return None if is_zero(value) else data(value, (*key, name), region, gaps)

        if (coefficient := read(linear)) is not None:
            ambient = read("ambient", None)
            term = equation.exchange(
                coefficient, self.part.value, 0 if ambient is None else ambient, v, measure
            )
            self.terms[*key, linear] = data.stand_ins.resolved(term)
            if ambient is not None and not uses_state(section.ambient):
                self._ambients.append(data.domain.sample(ambient, region))
        if (rate := read("nonlinearity")) is not None:
            self.terms[*key, "nonlinearity"] = data.stand_ins.resolved(
                equation.sink(rate, v, measure)
            )
        if read(given) is not None:
            self._sources.append(data.used[*key, given])
        self.form += sum(term for name, term in self.terms.items() if name[:-1] == key)

    def _least_diffusion(self) -> Samples:
        """The smallest eigenvalue in each cell."""
        k, sample = self.diffusion, self._data.domain.sample_cells
        if not k.ufl_shape:
            return sample(k)
        entries = [sample((k[i, j] + k[j, i]) / 2) for i, j in np.ndindex(k.ufl_shape)]
        matrices = np.stack([entry.values for entry in entries], axis=1).reshape(-1, *k.ufl_shape)
        uniform = bool(np.all(matrices == matrices[:1]))
        least = np.linalg.eigvalsh(matrices[:1] if uniform else np.nan_to_num(matrices))[:, 0]
        return Samples(entries[0].sites, np.broadcast_to(least, len(matrices)))
