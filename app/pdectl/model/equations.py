"""The equations of all a config's fields, as one form."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl

from pdectl import config
from pdectl.geometry.region import Region
from pdectl.model.data import Data
from pdectl.model.pde import Pde
from pdectl.model.resolution.supplies import Supplies
from pdectl.model.solid import Solid
from pdectl.model.walls import Walls
from pdectl.runtime.errors import Key
from pdectl_forms import equation


class Equations:
    def __init__(self, settings: config.Settings, data: Data, supplies: Supplies) -> None:
        self._settings, self._data, self.walls = settings, data, Walls(data)
        fields, given = data.fields, settings.fields
        self.solids = {n: Solid(fields[n], x, data) for n, x in given.items() if x.elasticity}
        self.pdes = {
            name: Pde(part, settings, data, supplies, self.walls)
            for name, part in fields.items()
            if name == "state" or (name in given and given[name].kind == "equation")
        }
        self._others = [solid.equation(self.walls) for solid in self.solids.values()]
        self._histories = [name for name, field in given.items() if field.kind == "rate"]
        for part in map(fields.__getitem__, self._histories):
            rate = data(given[part.name].rate, ("fields", part.name, "rate"), part.cells, 0.0)
            term = equation.source(rate, part.test, part.cells.measure(data.mesh))
            self._others.append(data.stand_ins.resolved(term))
        for name, (formula, key) in fields.sensed.items():
            value, part = data.on_one_piece(formula, key, Region()), fields[name]
            self._others.append((part.value - value) * part.test * Region().measure(data.mesh))

    def initial(self) -> Any:
        """As a Problem's Time takes it. It goes into the state too, as the first guess."""
        data, settings, found = self._data, self._settings, {}
        for name, part in data.fields.items():
            if name in (*self.solids, *data.fields.sensed, *data.fields.filtered) or (
                name == "state" and settings.time is None
            ):
                continue
            key: Key = ("time", "initial") if name == "state" else ("fields", name, "initial")
            given = (settings.time if name == "state" else settings.fields[name]).initial  # type: ignore[union-attr]
            with data.timeline.at(0):
                [(found[name], _)] = data.stand_ins.split(data(given, key, part.cells), Region())
            values = data.nodal_mean(found[name], part.cells)
            data.fields.guess(part.components[0], np.nan_to_num(values))
        return found.get("state") if [*data.fields] == ["state"] else found

    def capacity(self) -> Any:
        """As a Problem's Time takes it."""
        data = self._data
        found = {name: pde.capacity() for name, pde in self.pdes.items()}
        found |= dict.fromkeys(self._histories, 1.0)
        for name, capacity in found.items():
            if (cells := data.fields[name].cells).cells is not None:
                found[name] = capacity * data.domain.indicator(cells)
        return found["state"] if [*data.fields] == ["state"] else found

    def complete(self) -> dict[str, Any]:
        """The Problem's keywords on the equation. The state must hold a first guess."""
        data, found = self._data, dict[str, Any]()
        for pde in self.pdes.values():
            pde.check_diffusion()
            found |= pde.complete()
        guarded: list[Pde | Solid] = [*self.pdes.values(), *self.solids.values()]
        confined = {n: x.cells for n, x in data.fields.items() if x.cells.cells is not None}
        return found | {
            "equation": sum([*(x.form for x in self.pdes.values()), *self._others], ufl.Form([])),
            "bcs": self.walls.conditions(),
            "walls": self.walls.steered,
            "positive": {name: x for each in guarded for name, x in each.positive.items()},
            "fields": None if [*data.fields] == ["state"] else [*data.fields],
            "supports": {name: cells.measure(data.mesh) for name, cells in confined.items()},
        }
