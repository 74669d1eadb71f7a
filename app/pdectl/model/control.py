"""The control of a config: its space, and how it acts."""

from __future__ import annotations

from typing import Any

import basix.ufl
import ufl
from dolfinx import fem

from pdectl import config
from pdectl.discrete.bounds import components
from pdectl.geometry.entities import facet_corners
from pdectl.model.data import Data, is_zero
from pdectl.model.regions import Kind
from pdectl.model.resolution.supplies import Supplies
from pdectl_forms import equation


class Control:
    """Amplitudes, and the values on each side of the cells, are components with a region each."""

    def __init__(self, settings: config.Control, data: Data) -> None:
        self._settings, self._data = settings, data
        mesh, grid, key = data.mesh, data.mesh.grid, ("control", "where")
        kind: Kind = "facets" if settings.type == "dirichlet" else "either"
        self.region = region = data.regions(settings.where, key, kind)
        self.names = list(dict.fromkeys(map(str, settings.where)))
        self.pieces = None
        if settings.space == "amplitude":
            self.pieces = [data.regions.used[name] for name in self.names]
            element = basix.ufl.real_element(grid.cell_type, (len(self.pieces),))
            space = fem.functionspace(mesh, element)
        elif settings.space == "cellwise" and region.sides is not None:
            sides = range(len(facet_corners(grid.cell_type)))
            self.pieces = [region.subset(grid, region.sides == side) for side in sides]
            space = mesh.space(0, (len(sides),))
        else:
            space = data.cellwise if settings.space == "cellwise" else data.nodal
        self.function = fem.Function(space, name="control")
        self.measures = [piece.measure(mesh) for piece in self.pieces or [region]]
        self.profile = data(settings.profile, ("control", "profile"), region)

    def source(self, test: Any, supplies: Supplies) -> ufl.Form:
        if self._settings.type == "dirichlet":
            return ufl.Form([])
        pairs = [(self.profile, measure) for measure in self.measures]
        if self._settings.space == "amplitude":
            datum = self._data.used["control", "profile"]
            pairs = supplies([datum._replace(region=at) for at in self.pieces or ()], lasting=False)
        parts = zip(components(self.function), pairs, strict=True)
        return sum(equation.source(profile * part, test, dx) for part, (profile, dx) in parts)

    def keywords(self) -> dict[str, Any]:
        """Its share of the Problem."""
        settings, data, region = self._settings, self._data, self.region
        bounds = data.bounds(settings, "control", region)
        found = {
            "control": self.function,
            "control_measure": self.measures if self.pieces else self.measures[0],
            "control_bounds": bounds,
            "cost": settings.cost,
            "sparsity": settings.sparsity,
        }
        if not is_zero(settings.reference):
            found["reference"] = data(settings.reference, ("control", "reference"), region, 0.0)
        if settings.type == "dirichlet":
            values = [self.profile * part for part in components(self.function)]
            found["dirichlet_control"] = values if self.pieces else values[0]
        return found
