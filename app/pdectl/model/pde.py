"""The state equation of a config, without its control."""

from __future__ import annotations

from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl import config
from pdectl.discrete.domain import Samples
from pdectl.geometry.region import Region
from pdectl.model.data import Data, is_constant, is_zero, uses_controls, uses_state
from pdectl.model.resolution.datum import Datum
from pdectl.model.resolution.supplies import Supplies
from pdectl.problem import Stream
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, anywhere
from pdectl_forms import equation


def _uses_unknowns(value: Any) -> bool:
    return uses_state(value) or uses_controls(value)


def _positive(value: Any) -> str:
    if uses_controls(value):
        return "must be positive at the first guess, in which a control has its `reference`"
    return "must be positive" + " at the first guess of the state" * uses_state(value)


class Pde:
    def __init__(self, settings: config.Settings, data: Data, supplies: Supplies) -> None:
        self._supplies = supplies
        self._data, pde, whole = data, settings.pde, Region()
        y, dx = data.state, whole.measure(data.mesh)
        self.test = v = ufl.TestFunction(data.nodal)

        self._diffusion = self.diffusion = self._on_cells(pde.diffusion, "diffusion")
        self.terms: dict[tuple[str | int, ...], ufl.Form] = {}
        """The parts of ``form`` without a derivative, by config key. The balance adds them up."""
        self._settings = pde
        self.form = equation.diffusion(self._diffusion, y, v, dx)
        self.convection = None
        self._stabilization = settings.discretization.stabilization
        if not is_zero(pde.convection):
            self._velocity = self._on_cells(pde.convection, "convection", 0.0)
            self.convection = equation.convection(self._velocity, y, v, dx)
            self.form += self.convection
        self._sources: list[Datum] = []
        self._add(("pde",), whole, pde, "reaction", "source")

        self.walls: list[tuple[Any, Region]] = []
        self._steered: list[tuple[Any, Region]] = []
        """The Dirichlet values that hold a control."""
        self._ambients: list[Samples] = []
        for number, condition in enumerate(settings.boundary_conditions):
            key = ("boundary_conditions", number)
            facets = data.regions(condition.where, (*key, "where"), "facets")
            if not condition.inner:
                self._require_outer(condition, key)
            self._add(key, facets, condition, "robin", "neumann")
            if condition.dirichlet is not None:
                with data.timeline.at(slice(1, None)):
                    value = data(condition.dirichlet, (*key, "dirichlet"), facets)
                walls = self._steered if uses_controls(condition.dirichlet) else self.walls
                walls += data.stand_ins.split(value, facets)
        self.held = [facets for _, facets in self.walls + self._steered]
        self._walls_move = data.timeline.moves(
            tuple(condition.dirichlet for condition in settings.boundary_conditions)
        )
        with data.timeline.at(slice(1, None)):
            next(data.timeline.moments())
        self._values = self._wall_values()

    def dirichlet(self) -> list[Any]:
        field, fixed = fem.Function(self._data.nodal), ~np.isnan(self._values)
        nodes, timeline = np.flatnonzero(fixed), self._data.timeline
        field.x.array[nodes] = self._values[nodes]
        if self._walls_move:
            values_at = cache(lambda now: self._wall_values()[nodes])
            timeline.follow(lambda now: np.put(field.x.array, nodes, values_at(now)))
        return [fem.dirichletbc(field, nodes.astype(np.int32))]

    def given_states(self) -> Array:
        """The Dirichlet and ambient values, which suggest a first guess."""
        return np.concatenate(
            [self._values[~np.isnan(self._values)], *(a.values for a in self._ambients)]
        )

    def check_diffusion(self) -> None:
        """Positive in each cell. It may vanish at a node, as on an axis of revolution."""
        value = self._settings.diffusion
        if not all(map(is_constant, config.expressions(value))) or not isinstance(
            value, config.Expression | config.PerRegion
        ):
            demand = _positive(value)
            for _ in self._data.timeline.moments(value):
                samples = self._least_diffusion()
                self._data.require(samples, samples.values > 0, demand, ("pde", "diffusion"))

    def capacity(self) -> Any:
        data, value, key = self._data, self._settings.capacity, ("pde", "capacity")
        self._capacity = capacity = self._on_cells(value, "capacity")
        for _ in () if is_constant(value) else data.timeline.moments(value):
            samples = data.domain.sample_cells(capacity)
            data.require(samples, samples.values > 0, _positive(value), key)
        return capacity

    def complete(self) -> dict[str, Any]:
        """Add the sources, and give the Problem's keywords. The state must hold a first guess."""
        data, pde = self._data, self._settings
        coefficients = [("diffusion", self._diffusion)]
        coefficients += [("capacity", self._capacity)] if data.timeline.time else []
        found: dict[str, Any] = {
            "positive": {name: x for name, x in coefficients if _uses_unknowns(getattr(pde, name))},
            "walls": [(value, facets.measure(data.mesh)) for value, facets in self._steered],
        }
        if (
            self._stabilization == "upwind"
            and uses_controls((pde.convection, pde.diffusion))
            and self.convection is not None
        ):
            raise InputError(
                "`upwind` cannot follow a control in `convection` or `diffusion`; choose `auto`",
                ("discretization", "stabilization"),
            )
        if (upwind := self._upwind()) is not None:
            self._supplies.streamlined = along = self._stabilization == "auto"
            found["stream"] = Stream(self._velocity, self._diffusion, "auto" if along else "none")
            found["upwind"] = upwind if self._stabilization == "upwind" else None
        for datum in self._sources:
            [(density, measure)] = self._supplies([datum], lasting=True)
            term = equation.source(density, self.test, measure)
            self.terms[datum.key] = data.stand_ins.resolved(term)
            self.form += self.terms[datum.key]
        return found

    def _require_outer(self, condition: config.BoundaryCondition, key: Key) -> None:
        regions = self._data.regions
        for name in condition.where:
            if not regions.is_empty(regions.find(name, key, "facets").without(regions.outer)):
                raise InputError(
                    f"`{name}` has facets inside the part, where a wall's condition makes heat"
                    " appear or vanish. If that is meant, as for a cooling coil, say `inner: true`."
                    " A resistance between two regions is no wall: it needs `contacts`, which"
                    " this version lacks, or a thin layer of cells",
                    (*key, "where"),
                )

    def _upwind(self) -> ufl.Form | None:
        """The convection term, at the times when some cell's Péclet number is 1 or more."""
        if self.convection is None:
            return None
        timeline, pde = self._data.timeline, self._settings
        if uses_controls((pde.convection, pde.diffusion)):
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
        expression = self._data(value, ("pde", name), Region(), gaps)
        return self._data.stand_ins.split(expression, Region())[0][0]

    def _wall_values(self) -> Array:
        """At the owned nodes; NaN where there is none."""
        whole = np.full(self._data.domain.space(self._data.nodal).size, np.nan)
        for value, facets in self.walls:
            values = self._data.nodal_mean(value, facets)
            whole = np.where(np.isnan(values), whole, values)
        return self._data.domain.space(self._data.nodal).to_values(whole)

    def _add(
        self, key: tuple[str | int, ...], region: Region, section: Any, linear: str, given: str
    ) -> None:
        """The terms without a derivative, which cells and facets have alike."""
        data, v, measure = self._data, self.test, region.measure(self._data.mesh)

        def read(name: str, gaps: float | None = 0.0) -> Any:
            value = getattr(section, name, None)
            return None if is_zero(value) else data(value, (*key, name), region, gaps)

        if (coefficient := read(linear)) is not None:
            ambient = read("ambient", None)
            term = equation.exchange(
                coefficient, data.state, 0 if ambient is None else ambient, v, measure
            )
            self.terms[*key, linear] = data.stand_ins.resolved(term)
            if ambient is not None:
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
        k, sample = self._diffusion, self._data.domain.sample_cells
        if not k.ufl_shape:
            return sample(k)
        entries = [sample((k[i, j] + k[j, i]) / 2) for i, j in np.ndindex(k.ufl_shape)]
        matrices = np.stack([entry.values for entry in entries], axis=1).reshape(-1, *k.ufl_shape)
        uniform = bool(np.all(matrices == matrices[:1]))
        least = np.linalg.eigvalsh(matrices[:1] if uniform else np.nan_to_num(matrices))[:, 0]
        return Samples(entries[0].sites, np.broadcast_to(least, len(matrices)))
