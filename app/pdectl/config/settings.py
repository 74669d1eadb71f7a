"""The sections that state the problem, and the whole config."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ValidationInfo, field_validator

from pdectl.config import data, values
from pdectl.config.controls import NEEDS_TIME, Control, NamedPoints, State, one_or_list
from pdectl.config.data import Coefficient, Data, FileField, PerRegion, Term, constant, expressions
from pdectl.config.expression import Expression
from pdectl.config.faults import Fault, each, shown, suggest
from pdectl.config.mesh import Mesh, Region, exactly_one, read_regions
from pdectl.config.parser import RESERVED
from pdectl.config.quantities import Quantity, Tune, read_quantities
from pdectl.config.section import Parsed, Raw, Scope, Section, key
from pdectl.config.solver import Fields, SolverSettings
from pdectl.config.values import (
    FORMULA,
    PATH,
    POINTS,
    Count,
    File,
    Label,
    NonNegative,
    Numbers,
    Positive,
    Where,
)
from pdectl.errors import Key

_GOALS = ("minimize", "maximize", "quantity")
_DEFINE = "define it under `quantities`"


class Pde(Section):
    """capacity ∂state/∂t − div(diffusion ∇state) + convection·∇state + reaction state
    + nonlinearity(state) = source + profile control
    """

    diffusion: data.Diffusion = key("Positive; or a matrix, as rows. May use `state`.", 1)
    convection: data.Vector | None = key(
        "The velocity: one entry for each axis, or a vector field in a file.", None
    )
    reaction: Term = key("The factor of the state.", 0)
    nonlinearity: data.Nonlinearity | None = key("A term in `state`, such as `state^3`.", None)
    source: Term = key("The right side, without the control.", 0)
    capacity: data.Capacity = key(
        "The factor of the time derivative. With `time` only. May use `state`.", 1
    )

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        if "capacity" in raw and not scope.timed:
            yield ("capacity",), NEEDS_TIME


class BoundaryCondition(Section):
    """state = dirichlet, or diffusion ∂state/∂n + robin (state − ambient) + nonlinearity(state)
    = neumann + profile control
    """

    where: Where = key("The facets.")
    dirichlet: Term | None = key("The state's value. The later entry wins a node.", None)
    neumann: Term | None = key("The flux into the domain.", None)
    robin: Term | None = key("The transfer coefficient.", None)
    ambient: Term | None = key("The outside value for `robin`; 0 if left out.", None)
    nonlinearity: data.Nonlinearity | None = key("A loss in `state`, such as `state^4`.", None)
    inner: bool = key("Whether it is meant for facets inside the part.", False)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        for name in ("neumann", "robin", "nonlinearity"):
            if name in raw and "dirichlet" in raw:
                yield (name,), "has no effect beside `dirichlet`; keep one of the two"
        if "ambient" in raw and "robin" not in raw:
            yield ("ambient",), "has no effect without `robin` in the same entry"


def _sensors(value: object, scope: Scope) -> tuple[tuple[float, ...], ...] | Path:
    if value == []:
        raise ValueError("the list is empty")
    return values.file(value, scope) if isinstance(value, str) else values.points(value, scope)


_Sensors = Annotated[
    tuple[tuple[float, ...], ...] | Path,
    Parsed(_sensors, values.any_of("list of points, or path", POINTS, PATH)),
]


class Columns(Section):
    """A sensor file's own headings, where they are not these."""

    x: Label | None = key("The first coordinate.", None)
    y: Label | None = key("The second coordinate.", None)
    z: Label | None = key("The third coordinate.", None)
    value: Label | None = key("The reading.", None)
    weight: Label | None = key("The reading's factor.", None)
    t: Label | None = key("The reading's time.", None)


class ObjectiveTerm(Section):
    """Exactly one of `target`, `points`, `log`, `integrand`, `minimize` and `maximize`."""

    target: Coefficient | None = key("Adds ½ ∫ weight (state − target)².", None)
    points: _Sensors | None = key(
        "Adds ½ weight Σ (state(point) − value)². A list, or a sensor file.", None
    )
    values: Numbers | None = key("The value wanted at each listed point.", None)
    columns: Columns | None = key("Other headings in the sensor file.", None)
    log: File | None = key(
        "Adds ½ weight Σ (state(point, t) − reading)². A file with a column for each sensor.", None
    )
    channels: NamedPoints | None = key("The point of each heading in the `log`.", None)
    time: Label | None = key("The heading of the `log`'s times, if that is not clear.", None)
    integrand: data.Integrand | None = key("Adds ∫ weight integrand. May use `state`.", None)
    minimize: Label | None = key("Adds weight times the quantity of this name.", None)
    maximize: Label | None = key("Subtracts it.", None)
    quantity: Label | None = key("With a `target`, adds ½ weight (quantity − target)².", None)
    where: Where = key("The cells or facets of the integral.", "domain")
    weight: Coefficient = key("The term's factor; not negative, except on an integrand.", 1)
    at: Literal["end"] | None = key("Count the term at the final time only.", None)

    @property
    def goal(self) -> str | None:
        """The quantity that it is about."""
        return self.minimize or self.maximize or self.quantity

    def faults(self) -> Iterator[Fault]:
        if self.goal and constant(self.weight) is None:
            yield ("weight",), "must be one number for a quantity"
        if self.quantity and isinstance(self.target, PerRegion | FileField):
            yield ("target",), "must be a number or a curve in time for a quantity"
        elif self.quantity and any(part.names - {"t"} for part in expressions(self.target)):
            yield ("target",), "must not depend on the place for a quantity"

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        yield from exactly_one(raw, ("target", "points", "log", "integrand", *_GOALS[:2]))
        yield from _goal_conflicts(raw, scope)
        yield from _file_conflicts(raw, scope)
        points, wanted = raw.get("points"), raw.get("values")
        if not isinstance(points, list):
            if wanted is not None:
                yield ("values",), "goes with a list of `points`; a sensor file has its own values"
        elif wanted is None:
            yield ("values",), "is required: one number for each point"
        elif all(isinstance(point, list) for point in points) or scope.dim == 1:
            count = len(wanted) if isinstance(wanted, list) else 1
            if count != len(points):
                yield ("values",), f"needs one number for each point: {len(points)}, not {count}"
        for name in raw.keys() & {"points", "log", *_GOALS}:
            if raw.get("where", "domain") not in ("domain", ["domain"]):
                yield ("where",), f"has no effect on `{name}`"
        if "at" in raw and not scope.timed:
            yield ("at",), NEEDS_TIME

    @field_validator("weight")
    @classmethod
    def _not_negative(cls, weight: Data, info: ValidationInfo) -> Data:
        squared = any(map(info.data.get, ("target", "points", "log", *_GOALS)))
        if squared and any((part.constant or 0) < 0 for part in expressions(weight)):
            raise ValueError("must not be negative")
        return weight


def _goal_conflicts(raw: Raw, scope: Scope) -> Iterator[Fault]:
    for name in raw.keys() & set(_GOALS):
        if str(raw[name]) not in scope.quantities:
            advice = suggest(raw[name], scope.quantities) if scope.quantities else _DEFINE
            yield (name,), f"there is no quantity {shown(raw[name])}; {advice}"
    if "quantity" in raw and "target" not in raw:
        yield ("quantity",), "goes with a `target`; or write `minimize` or `maximize`"


def _file_conflicts(raw: Raw, scope: Scope) -> Iterator[Fault]:
    if "columns" in raw and not isinstance(raw.get("points"), str):
        yield ("columns",), "goes with a sensor file in `points`"
    if "log" not in raw:
        if "channels" in raw:
            yield ("channels",), "goes with a `log`"
        if "time" in raw:
            yield ("time",), "goes with a `log`; for a sensor file, write columns: {t: ...}"
        return
    if not scope.timed:
        yield ("log",), NEEDS_TIME
    if "channels" not in raw:
        yield ("channels",), "is required: a point for each heading, as in {TC1: [0.1, 0.2]}"
    if "at" in raw:
        yield ("at",), "has no effect on a `log`, whose readings have their own times"


class Time(Section):
    """Makes the problem time-dependent, from t = 0."""

    end: Positive | None = key("The final time. Required, unless there are `times`.", None)
    steps: Count | None = key("The number of equal steps. Required with `end`.", None)
    times: Numbers | None = key("Unequal steps: all times, rising from 0.", None)
    initial: Term = key("The state at t = 0.", 0)
    scheme: Literal["backward-euler", "crank-nicolson", "bdf2"] = key(
        "Of first order; of second order; of second order and damping.", "backward-euler"
    )
    unit: Literal["us", "ms", "s", "min", "h", "d", "yr"] | None = key(
        "The unit of all times here. Times in CSV files are converted to it.", None
    )

    @property
    def step_count(self) -> int:
        return self.steps or len(self.times or ()) - 1

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        for name in ("end", "steps"):
            if name in raw and "times" in raw:
                yield (name,), "cannot stand beside `times`; keep one of the two"
            elif name not in raw and "times" not in raw:
                yield (name,), "is required"

    @field_validator("times")
    @classmethod
    def _rising(cls, times: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if times is not None and (len(times) < 2 or times[0] != 0):
            raise ValueError("needs 0 and at least one later time")
        for before, after in pairwise(times or ()):
            if after <= before:
                raise ValueError(f"must rise, but {after:g} follows {before:g}")
        return times


class Discretization(Section):
    """The elements, and how the integrals are formed."""

    degree: Literal[1, 2] = key(
        "Of the state and of nodal controls. At 2 the bounds hold between the nodes too, cells"
        " follow a round geometry, and `mass` is always `consistent`.",
        1,
    )
    mass: Literal["lumped", "consistent"] = key(
        "The vertex rule or Galerkin integrals, for terms without a derivative.", "lumped"
    )
    stabilization: Literal["auto", "upwind", "none"] = key(
        "Where the cell Péclet number exceeds 1, `auto` adds diffusion along the streamlines."
        " `upwind` adds it along edges: that keeps the maximum principle, but smears a plume.",
        "auto",
    )
    data: Literal["auto", "nodal", "integrated"] = key(
        "Sources, fluxes and amplitudes' profiles are taken at nodes and steps, or integrated"
        " between them. `auto` integrates those that the nodes would miss.",
        "auto",
    )

    @property
    def rule(self) -> Literal["lumped", "consistent"]:
        return self.mass if self.degree == 1 else "consistent"


class Units(Section):
    """Labels for the report and the terminal. Nothing is converted."""

    length: Label | None = key("Of the coordinates, after `mesh.scale`.", None)
    time: Label | None = key("Of the times. By default `time.unit`.", None)
    state: Label | None = key("Of the state.", None)
    control: Label | None = key("Of the control.", None)
    flow: Label | None = key(
        "Of totals and the balance. Without a `profile` it follows from `control` and `length`.",
        None,
    )


class Output(Section):
    """What is written, and where."""

    directory: Annotated[Path, Parsed(values.path, PATH)] = key(
        "By default `results/NAME` under the working directory; NAME is the config's stem.", None
    )
    probes: Annotated[tuple[tuple[float, ...], ...], Parsed(values.points, POINTS)] = key(
        "Points at which the summary gives the state.", []
    )
    checkpoint_seconds: NonNegative = key("The least time between checkpoints; 0: each step.", 60)
    csv_rows: NonNegative = key("`control.csv` is left out if it would have more rows.", 250_000)

    @classmethod
    def completed(cls, raw: Raw, scope: Scope) -> Raw:
        return {"directory": str(Path.cwd() / "results" / scope.name)} | raw


def _parameters(raw: object, scope: Scope) -> dict[str, Expression]:
    """Read the parameters into ``scope``, where every later key finds them."""
    if not isinstance(raw, dict):
        raise ValueError(f"expected entries of the form `name: value`, not {shown(raw)}")
    given = {name: value for name, value in raw.items() if value is not None}

    def define(name: object) -> Expression:
        if name in RESERVED:
            raise ValueError("this name is built into expressions; choose another")
        if scope.controls.get(str(name)) == "coefficient":
            raise ValueError("a control has this name; choose another")
        if not isinstance(name, str) or not name.isidentifier():
            raise ValueError("a name has letters, digits and `_`, and starts with a letter")
        try:
            scope.parameters[name] = expression = values.formula(given[name], scope)
        except ValueError:
            scope.parameters[name] = None
            raise
        return expression

    return dict(zip(given, each(((name, name) for name in given), define), strict=True))


class Settings(Section):
    """An optimal control problem for pdectl."""

    parameters: Annotated[
        dict[str, Expression],
        Parsed(
            _parameters, {"title": "mapping", "type": "object", "additionalProperties": FORMULA}
        ),
    ] = key("Named numbers or expressions. Later ones may use earlier ones.", {})
    mesh: Mesh = key("The mesh.")
    regions: Annotated[
        dict[str, Region],
        Parsed(read_regions, {"type": "object", "additionalProperties": {"$link": "Region"}}),
    ] = key("More names, beside the built-in ones and the mesh file's groups.", {})
    pde: Pde = key("The equation's coefficients.", {})
    boundary_conditions: tuple[BoundaryCondition, ...] = key(
        "Fluxes add up and Dirichlet overrides them. Other facets are insulated.", []
    )
    objective: tuple[ObjectiveTerm, ...] = key(
        "One term, or a list of terms to add up. Without any: the least effort within the bounds.",
        [],
    )
    control: Annotated[Control | tuple[Control, ...], one_or_list(Control)] = key(
        "Where each control acts, its prices and its bounds."
    )
    state: Annotated[State | tuple[State, ...], one_or_list(State)] = key(
        "Bounds on the state, exact or relaxed.", {}
    )
    quantities: Annotated[
        dict[str, Quantity],
        Parsed(read_quantities, {"type": "object", "additionalProperties": {"$link": "Quantity"}}),
    ] = key("Named numbers. Each is reported, and may be bounded or enter the objective.", {})
    tune: Tune | None = key("Searches for the prices, or for the least feasible value.", None)
    time: Time | None = key("The time interval, for a time-dependent problem.", None)
    discretization: Discretization = key("Mass matrix, stabilization and data.", {})
    solver: SolverSettings = key("Methods and tolerances.", {})
    exact: Fields | None = key("A known optimum. The summary then gives L² errors.", None)
    units: Units | None = key("Labels for axes, colour bars and tables.", None)
    output: Output = key("The output folder, probes and checkpoints.", {})

    @property
    def controls(self) -> dict[Key, Control]:
        """Each under its key."""
        return _keyed("control", self.control)

    @property
    def states(self) -> dict[Key, State]:
        return _keyed("state", self.state)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        state, control = raw.get("state"), raw.get("control")
        if isinstance(control, list) and len(control) > 1:
            for number, entry in enumerate(control):
                if isinstance(entry, dict) and entry.get("name") is None:
                    yield ("control", number, "name"), "is required in a list of controls"
        if not (isinstance(state, dict) and isinstance(control, dict) and state.get("lavrentiev")):
            return
        if control.get("type") == "dirichlet" or control.get("space") in ("cellwise", "amplitude"):
            yield ("state", "lavrentiev"), "needs a nodal source control; or use `penalty`"

    def faults(self) -> Iterator[Fault]:
        yield from self._control_faults()
        yield from self._objective_faults()
        names = [control.name for control in self.controls.values()] + list(self.quantities)
        for place, state in self.states.items():
            if state.name in names:
                yield (*place, "name"), "a control or a quantity has this name; choose another"

    def _control_faults(self) -> Iterator[Fault]:
        def used(*values: Any) -> set[str]:
            return {name for part in expressions(values) for name in part.controls}

        initial = used(self.time.initial) if self.time else set()
        sections = (self.pde, *self.boundary_conditions)
        acting, names = initial | used(*(v for part in sections for _, v in part)), set()
        for place, control in self.controls.items():
            if control.name in names:
                yield (*place, "name"), "an earlier control has this name"
            names.add(control.name)
            if control.type == "coefficient" and control.name not in acting:
                message = f"`{control.name}` is not used in `pde`, `boundary_conditions` or `time`"
                yield (*place, "type"), f"{message}, so it acts on nothing"
            if control.name in initial and not control.steady:
                yield (*place, "steady"), "must be true for a control in `time.initial`"
        if len(names) > 1 and self.exact and self.exact.control is not None:
            yield ("exact", "control"), "is for a single control"

    def _objective_faults(self) -> Iterator[Fault]:
        controls = self.controls.values()
        if not self.objective and not any(control.priced for control in controls):
            yield ("objective",), "is required, unless a control has a price"
        for number, term in enumerate(self.objective):
            kind = self.quantities[term.goal].kind if term.goal else None
            verb = {"max": "minimize", "min": "maximize"}.get(str(kind))
            if verb and getattr(term, verb) is None:
                yield ("objective", number), f"`{term.goal}` is a `{kind}`: only `{verb}` takes it"
            if term.at and any(part.controls for part in expressions(term.integrand)):
                yield ("objective", number, "integrand"), "holds a control; make it a quantity"
            if term.goal and term.at and self.quantities[term.goal].over:
                yield ("objective", number, "at"), f"has no effect: `{term.goal}` is `over: time`"
        if self.tune and self.tune.miss:
            first = self.objective[0] if self.objective else None
            if first is None or first.goal or first.integrand is not None:
                yield ("tune", "miss"), "needs a first objective term with a target or sensors"
            if not any(c.cost or c.smoothness or (c.rate and c.rate.cost) for c in controls):
                yield ("tune", "miss"), "needs a `cost`, `smoothness` or `rate.cost` to multiply"


def _keyed[T](name: str, section: T | tuple[T, ...]) -> dict[Key, T]:
    if isinstance(section, tuple):
        return {(name, number): entry for number, entry in enumerate(section)}
    return {(name,): section}
