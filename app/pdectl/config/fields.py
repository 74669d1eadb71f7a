"""The fields beside `state`: more equations, histories and displacements."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal

from pdectl.config import data, values
from pdectl.config.controls import NEEDS_TIME, TAKEN
from pdectl.config.data import Term, constant, expressions
from pdectl.config.equation import BoundaryCondition, Pde
from pdectl.config.faults import Fault
from pdectl.config.parser import RESERVED
from pdectl.config.section import Raw, Scope, Section, key
from pdectl.config.values import Label, Where

_LOADS = ("traction", "pressure")


class Elasticity(Section):
    """−div stress = force, with Hooke's law for the strain less the free one."""

    young: data.Positive = key("Young's modulus.")
    poisson: Term = key("Poisson's ratio, above −1 and below ½.")
    strain: Term = key("The free expansion in each direction, such as `alpha*(state - 20)`.", 0)
    force: data.Vector | None = key("For each unit of volume.", None)
    plane: Literal["strain", "stress"] = key("What is zero across a mesh in 1D or 2D.", "strain")

    def faults(self) -> Iterator[Fault]:
        if not all(-1 < (x.constant or 0) < 0.5 for x in expressions(self.poisson)):
            yield ("poisson",), "must lie above -1 and below 0.5"


class FieldWall(BoundaryCondition):
    """As under `boundary_conditions`. A displacement takes `dirichlet`, `traction`, `pressure`."""

    dirichlet: data.Components | None = key(  # type: ignore[assignment]
        "The field's value. For a displacement, a list with `null` for each free component.", None
    )
    traction: data.Vector | None = key("The force on each unit of area.", None)
    pressure: Term | None = key("It pushes against the outer normal.", None)


class Field(Pde):
    """The keys of `pde`, for a scalar equation; or `rate`; or `elasticity`."""

    capacity: data.Storing = key("With `time` only. 0 makes the field instantaneous.", 1)
    rate: Term | None = key("The time derivative of a history at each point.", None)
    elasticity: Elasticity | None = key("Makes it a small displacement.", None)
    boundary_conditions: tuple[FieldWall, ...] = key("Other facets are insulated, or free.", [])
    initial: data.Initial = key("Its value at t = 0; without `time`, its first guess.", 0)
    where: Where = key("The cells on which it lives. It is 0 elsewhere.", "domain")
    units: Label | None = key("A label for the report.", None)

    @property
    def kind(self) -> str:
        return kind_of(dict(self))

    @property
    def instantaneous(self) -> bool:
        """Whether it has no time derivative."""
        return self.elasticity is not None or constant(self.capacity) == 0

    def typed(self) -> Iterator[tuple[str, Any]]:
        return ((name, x) for name, x in super().typed() if name in self.model_fields_set)

    @classmethod
    def completed(cls, raw: Raw, scope: Scope) -> Raw:
        walls = raw.get("boundary_conditions")
        return raw | {"boundary_conditions": [walls]} if isinstance(walls, dict) else raw

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        kind = kind_of(raw)
        foreign = {
            "equation": (),
            "rate": (*Pde.model_fields, "boundary_conditions"),
            "elasticity": (*Pde.model_fields, "rate", "initial"),
        }
        for name in raw.keys() & set(foreign[kind]):
            yield (name,), f"cannot stand beside `{kind}`"
        if kind == "equation":
            yield from super().conflicts(raw, scope)
        if kind == "rate" and not scope.timed:
            yield ("rate",), NEEDS_TIME

    def faults(self) -> Iterator[Fault]:
        elastic = self.elasticity is not None
        for number, wall in enumerate(self.boundary_conditions):
            place = ("boundary_conditions", number)
            foreign = ("neumann", "robin", "nonlinearity") if elastic else _LOADS
            for name in (x for x in foreign if getattr(wall, x) is not None):
                yield (*place, name), f"is {'not ' * elastic}for a field with `elasticity`"
            if isinstance(wall.dirichlet, tuple) and not elastic:
                yield (*place, "dirichlet"), "the field is a scalar: give one value"
            if (
                elastic
                and not isinstance(wall.dirichlet, tuple | None)
                and constant(wall.dirichlet) != 0
            ):
                yield (*place, "dirichlet"), "needs a value for each axis, as in [0, null]"


def kind_of(raw: object) -> str:
    """`elasticity`, `rate` or `equation`."""
    keys = raw if isinstance(raw, dict) else {}
    return next((x for x in ("elasticity", "rate") if keys.get(x) is not None), "equation")


def field_kinds(tree: Raw) -> dict[str, str]:
    """By name, from a config as it was typed."""
    given, time = tree.get("fields"), tree.get("time")
    entries = given.items() if isinstance(given, dict) else ()
    kinds = {str(n): kind_of(x) for n, x in entries if x is not None and n not in RESERVED}
    starts = isinstance(time, dict) and time.get("initial") is not None
    stated = any(tree.get(name) is not None for name in ("pde", "boundary_conditions"))
    return ({"state": "equation"} if stated or starts or not kinds else {}) | kinds


def read_fields(raw: object, scope: Scope) -> dict[str, Field]:
    def field(name: object, value: object) -> Field:
        if not isinstance(name, str) or not name.isidentifier():
            raise ValueError("a name has letters, digits and `_`, and starts with a letter")
        if name in (*RESERVED, *scope.controls, *scope.quantities) or TAKEN.fullmatch(name):
            raise ValueError("this name is taken; choose another")
        return Field.checked(value, scope)

    return values.entries(raw, "dose: {rate: state}", field)
