"""The state equation of a config, without its control."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl import config
from pdectl.discrete.domain import Samples
from pdectl.geometry.region import Region
from pdectl.model.data import Data, is_constant, is_zero, uses_state
from pdectl.parallel import Array, anywhere
from pdectl_forms import equation


class Pde:
    def __init__(self, settings: config.Settings, data: Data) -> None:
        self._data, pde, whole = data, settings.pde, Region()
        y, dx = data.state, whole.measure(data.mesh)
        self.test = v = ufl.TestFunction(data.nodal)

        self._diffusion = data(pde.diffusion, ("pde", "diffusion"), whole)
        self._conductive = pde.diffusion
        self.form = equation.diffusion(self._diffusion, y, v, dx)
        self.convection = None
        if not is_zero(pde.convection):
            self._velocity = data(pde.convection, ("pde", "convection"), whole, 0.0)
            self.convection = equation.convection(self._velocity, y, v, dx)
            self.form += self.convection
        self._add(("pde",), whole, pde, "reaction", "source")

        self._values = np.full(data.domain.space(data.nodal).size, np.nan)
        self.ambients: list[Samples] = []
        for number, condition in enumerate(settings.boundary_conditions):
            key = ("boundary_conditions", number)
            facets = data.regions(condition.where, (*key, "where"), "facets")
            self._add(key, facets, condition, "robin", "neumann")
            if condition.dirichlet is not None:
                values = data.nodal_mean(
                    data(condition.dirichlet, (*key, "dirichlet"), facets), facets
                )
                self._values = np.where(np.isnan(values), self._values, values)

    def dirichlet(self) -> list[Any]:
        field, fixed = fem.Function(self._data.nodal), ~np.isnan(self._values)
        field.x.array[: len(fixed)][fixed] = self._values[fixed]
        return [fem.dirichletbc(field, np.flatnonzero(fixed).astype(np.int32))]

    def given_states(self) -> Array:
        """The Dirichlet and ambient values, which suggest a first guess."""
        return np.concatenate(
            [self._values[~np.isnan(self._values)], *(a.values for a in self.ambients)]
        )

    def check_diffusion(self) -> None:
        """Positive in each cell; it may vanish at a node, as on the axis of a body of revolution."""
        value = self._conductive
        if not all(map(is_constant, config.expressions(value))) or not isinstance(
            value, config.Expression | config.PerRegion
        ):
            samples = self._least_diffusion()
            demand = "must be positive" + (
                " at the first guess of the state" if uses_state(value) else ""
            )
            self._data.require(samples, samples.values > 0, demand, ("pde", "diffusion"))

    def convection_dominates(self) -> bool:
        """Whether some cell's Péclet number is 1 or more, with its diameter for h."""
        if self.convection is None:
            return False
        grid = self._data.mesh.grid
        speed = self._in_cells(ufl.sqrt(ufl.dot(self._velocity, self._velocity))).values
        squared = np.zeros(len(grid.cells))
        for a, b in combinations(grid.cells.T, 2):
            edge = np.take(grid.points, a, axis=0) - np.take(grid.points, b, axis=0)
            np.maximum(squared, np.einsum("ij,ij->i", edge, edge), out=squared)
        return anywhere(grid.comm, speed * np.sqrt(squared) >= 2 * self._least_diffusion().values)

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
            self.form += equation.exchange(
                coefficient, data.state, 0 if ambient is None else ambient, v, measure
            )
            if ambient is not None:
                self.ambients.append(data.domain.sample(ambient, region))
        if (rate := read("nonlinearity")) is not None:
            self.form += equation.sink(rate, v, measure)
        if (density := read(given)) is not None:
            self.form += equation.source(density, v, measure)

    def _in_cells(self, value: Any) -> Samples:
        return self._data.domain.sample_cells(value)

    def _least_diffusion(self) -> Samples:
        """The smallest eigenvalue in each cell."""
        k = self._diffusion
        if not k.ufl_shape:
            return self._in_cells(k)
        entries = [self._in_cells((k[i, j] + k[j, i]) / 2) for i, j in np.ndindex(k.ufl_shape)]
        matrices = np.stack([entry.values for entry in entries], axis=1).reshape(-1, *k.ufl_shape)
        uniform = bool(np.all(matrices == matrices[:1]))
        least = np.linalg.eigvalsh(matrices[:1] if uniform else np.nan_to_num(matrices))[:, 0]
        return Samples(entries[0].sites, np.broadcast_to(least, len(matrices)))
