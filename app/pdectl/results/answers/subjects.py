"""The things that a summary speaks of, under the names that the user gave them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import ufl

from pdectl import config
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.elements.by_field import by_component
from pdectl.geometry.region import Region
from pdectl.model.build import ConfiguredProblem
from pdectl.model.build import Target as Target
from pdectl.model.control import Control as ConfiguredControl
from pdectl.model.pde import Pde
from pdectl.problem import Sensors
from pdectl.results.units import times_length


@dataclass(frozen=True, eq=False)
class Readings:
    sensors: Sensors
    names: dict[tuple[float, ...], str] = field(default_factory=dict)
    """Of the points that have one."""


@dataclass(frozen=True, eq=False)
class Control:
    """One for each control of the problem."""

    name: str
    regions: Sequence[Region]
    zones: dict[str, Region] = field(default_factory=dict)
    amplitudes: bool = False
    """Whether each zone has one unknown."""
    profile: Any = None
    type: str = "source"
    points: Sequence[Sequence[float]] = ()


@dataclass(frozen=True, eq=False)
class Wall:
    facets: Region
    flux: ufl.Form | None
    """None stands for a Dirichlet condition."""


@dataclass(frozen=True, eq=False)
class Ledger:
    """The equation's terms, as they stand on its left side."""

    source: ufl.Form
    control: ufl.Form
    reaction: ufl.Form
    walls: dict[str, Wall]
    convects: bool
    component: int
    steering: list[Region]
    """The facets of Dirichlet controls."""


@dataclass(frozen=True, eq=False)
class Subjects:
    controls: Sequence[Control]
    terms: Sequence[Target | Readings]
    ledgers: dict[str, Ledger] = field(default_factory=dict)
    derived: dict[str, tuple[Any, Region]] = field(default_factory=dict)
    """By the name of its array: an expression to be shown in each cell of a region."""
    at_nodes: dict[str, tuple[Any, Region]] = field(default_factory=dict)
    """Likewise, but at each node."""
    field_units: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    @property
    def targets(self) -> list[Target]:
        return [term for term in self.terms if isinstance(term, Target)]


def of_problem(discretization: Discretization) -> Subjects:
    """A user's forms do not tell which part of them is a target, a source or a wall."""
    controls = [
        Control(x.name, list(dict.fromkeys(x.regions))) for x in discretization.controls.chosen
    ]
    return Subjects(controls, [Readings(group) for group in discretization.problem.sensors])


def of_config(configured: ConfiguredProblem) -> Subjects:
    named = [
        Control(
            name,
            [control.region],
            control.zones,
            control.settings.space == "amplitude",
            None if control.settings.type == "coefficient" else control.profile,
            control.settings.type,
            [list(point) for point in (control.settings.points or {}).values()],
        )
        for name, control in configured.controls.items()
    ]
    return Subjects(
        named,
        _terms(configured),
        ledgers={name: _ledger(configured, x) for name, x in configured.equations.pdes.items()},
        derived=_derived(configured) | _physical(configured, at_nodes=False),
        at_nodes=_physical(configured, at_nodes=True),
        field_units={n: x.units for n, x in configured.settings.fields.items() if x.units},
        units=_units(configured),
    )


def _terms(configured: ConfiguredProblem) -> list[Target | Readings]:
    targets = iter(configured.targets)
    sensors = iter(by_component(configured.problem).sensors)
    terms: list[Target | Readings] = []
    for term in configured.terms.values():
        if term.goal is not None:
            continue
        if term.target is not None:
            terms.append(next(targets))
        elif term.integrand is None:
            names = {point: name for name, point in (term.channels or {}).items()}
            terms.append(Readings(next(sensors), names))
    return terms


def _derived(configured: ConfiguredProblem) -> dict[str, tuple[Any, Region]]:
    found, equations = {}, configured.equations
    for name, pde in equations.pdes.items():
        flux = -pde.diffusion * ufl.grad(pde.part.value)
        found["flux" if name == "state" else f"{name}_flux"] = flux, pde.part.cells
    for name, solid in equations.solids.items():
        pairs = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))
        found[f"{name}_stress"] = ufl.as_vector([solid.stress[x] for x in pairs]), solid.part.cells
        found[f"{name}_mises"] = solid.mises, solid.part.cells
    return found


def _physical(configured: ConfiguredProblem, *, at_nodes: bool) -> dict[str, tuple[Any, Region]]:
    """The controls that the equation sees filtered or projected."""
    return {
        f"{name}_physical": control.physical[0]
        for name, control in configured.controls.items()
        if ((own := control.settings).filter or own.sharpness) and len(control.physical) == 1
        if bool(own.filter or own.space == "nodal") == at_nodes
    }


def _ledger(configured: ConfiguredProblem, pde: Pde) -> Ledger:
    def under(*keys: tuple[str | int, ...]) -> ufl.Form:
        found = (term for name, term in pde.terms.items() if name in keys or name[:-1] in keys)
        return sum(found, ufl.Form([]))

    walls: dict[str, Wall] = {}
    for number, (key, (condition, facets)) in enumerate(pde.conditions.items(), 1):
        name, flux = _listed(condition.where), under(key) if condition.dirichlet is None else None
        walls[f"{name} ({number})" if name in walls else name] = Wall(facets, flux)
    part, controls = pde.part, configured.controls.values()
    return Ledger(
        under((*pde.key, "source")),
        configured.supplied[part.name],
        under((*pde.key, "reaction"), (*pde.key, "nonlinearity")),
        walls,
        pde.convection is not None,
        part.components[0],
        [x.region for x in controls if (x.settings.type, x.field) == ("dirichlet", part.name)],
    )


def _units(configured: ConfiguredProblem) -> dict[str, str]:
    settings, (first, *others) = configured.settings, configured.controls.values()
    control = first.settings
    units = {name: label for name, label in settings.units or () if label}
    if settings.time and settings.time.unit:
        units.setdefault("time", settings.time.unit)
    if others and not _alike(list(configured.controls.values())):
        units.pop("control", None)  # It does not say which of them it is for.
    plain = control.type == "source" and config.constant(control.profile) in (1, -1)
    if plain and control.normalize and not others and "control" in units:
        units.setdefault("flow", units["control"])
    if plain and not others and {"length", "control"} <= units.keys():
        dim = configured.level.grid.dim - first.region.of_facets + configured.level.axisymmetric
        units.setdefault("flow", times_length(units["control"], units["length"], dim))
    return units


def _alike(controls: Sequence[ConfiguredControl]) -> bool:
    """Whether they enter the equation in one way, and so have one unit."""
    kinds = {
        (x.type, x.normalize, bool(x.points), config.constant(x.profile), each.region.of_facets)
        for each in controls
        for x in [each.settings]
    }
    return len(kinds) == 1 and controls[0].settings.type != "coefficient"


def _listed(where: Iterable[str | int]) -> str:
    return ", ".join(map(str, where))
