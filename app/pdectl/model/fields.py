"""A config's fields, as the parts of one state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import basix.ufl
import numpy as np
import ufl

from pdectl import config
from pdectl.config.expression import FIELD
from pdectl.discrete.bounds import components
from pdectl.discrete.domain import Domain
from pdectl.geometry.fenics import blank
from pdectl.geometry.region import Region
from pdectl.model.regions import Regions
from pdectl.runtime.parallel import Array

STATE = config.Expression.field("state")


@dataclass(frozen=True, eq=False)
class Part:
    name: str
    value: Any
    test: Any
    components: range
    cells: Region
    """Where it lives."""


class Fields(dict[str, Part]):
    """A lone scalar field is the state itself."""

    def __init__(self, settings: config.Settings, domain: Domain, regions: Regions) -> None:
        self._domain, mesh, degree = domain, domain.mesh, domain.degree
        shapes: dict[str, tuple[int, ...]] = {"state": ()} if settings.has_state else {}
        for name, field in settings.fields.items():
            shapes[name] = (domain.grid.dim,) if field.elasticity else ()
        self.sensed = {
            f"sensed_{number + 1}": (term.of, ("objective", number, "of"))
            for number, term in enumerate(settings.objective)
            if term.of is not None and term.reads_a_formula
        }
        """The fields that hold a formula's values, for sensors to read."""
        shapes |= dict.fromkeys(self.sensed, ())
        self.filtered = {
            f"{x.name}_filtered": regions(x.where, (*key, "where"), "either")
            for key, x in settings.controls.items()
            if x.filter
        }
        """The fields that hold a smoothed control, each with its region."""
        shapes |= dict.fromkeys(self.filtered, ())
        self.instantaneous = [
            *self.sensed,
            *self.filtered,
            *(n for n, x in settings.fields.items() if x.instantaneous),
        ]
        self.nodal = space = mesh.space(degree)
        """The space of one component."""
        if len(shapes) > 1:
            cell = domain.grid.cell_type
            own = (basix.ufl.element("P", cell, degree, shape=x or None) for x in shapes.values())
            space = mesh.space_of(basix.ufl.mixed_element(list(own)))
        elif shape := next(iter(shapes.values())):
            space = mesh.space(degree, shape)
        self.state = blank(space, name="state")
        self.space, first = domain.space(space), 0
        wholes = components(self.state), components(ufl.TestFunction(space))
        for name, shape in shapes.items():
            span = range(first, first := first + int(np.prod(shape)))
            cells = self.filtered.get(name, Region())
            if name in settings.fields:
                cells = regions(settings.fields[name].where, ("fields", name, "where"), "cells")
            value, test = (
                ufl.as_vector(x[span.start : span.stop]) if shape else x[span.start] for x in wholes
            )
            self[name] = Part(name, value, test, span, cells)

    def stated(self, name: str, value: Any) -> Any:
        """A value of one field, as a Problem takes it."""
        return value if [*self] == ["state"] else {name: value}

    def dofs(self, component: int) -> Array:
        """The state's local index for each local value of a ``nodal`` Function."""
        return self.space.node_dofs(component, self._domain.degree)

    def guess(self, component: int, values: Array | float) -> None:
        """Put a number, or the unknowns of a ``nodal`` field, into the state."""
        local = self._domain.space(self.nodal).spread(values) if np.ndim(values) else values  # type: ignore[arg-type]
        self.state.x.array[self.dofs(component)] = local

    def named(self, subject: config.Expression) -> tuple[str, int] | None:
        """The field and the axis, if an expression is just one component."""
        if len(subject.steps) > 1 or not subject.pointwise:
            return None
        name, _, axis = subject.steps[0].name.removeprefix(FIELD).partition(".")
        known = name in self and int(axis or 0) < len(self[name].components)
        return (name, int(axis or 0)) if known else None

    def placed(self, component: tuple[str, int], value: Any) -> Any:
        """A value of one component, as a Problem takes it."""
        name, axis = component
        whole = [value if k == axis else None for k in range(len(self[name].components))]
        return self.stated(name, whole if self[name].value.ufl_shape else value)
