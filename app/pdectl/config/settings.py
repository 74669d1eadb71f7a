"""The sections that state the problem, and the whole config."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import PrivateAttr, field_validator

from pdectl.config import data, values
from pdectl.config.controls import NEEDS_TIME, Control, State, one_or_list
from pdectl.config.data import (
    PerRegion,
    Table,
    Term,
    expressions,
)
from pdectl.config.expression import Expression
from pdectl.config.faults import Fault, each, shown
from pdectl.config.mesh import Mesh, Region, read_regions
from pdectl.config.objective import ObjectiveTerm
from pdectl.config.parser import RESERVED
from pdectl.config.quantities import Quantity, Tune, read_quantities
from pdectl.config.readings import Files, keys
from pdectl.config.section import Parsed, Raw, Scope, Section, key
from pdectl.config.solver import Fields, SolverSettings
from pdectl.config.values import (
    FORMULA,
    PATH,
    POINTS,
    Count,
    Label,
    NonNegative,
    Numbers,
    Positive,
    Where,
)
from pdectl.errors import Key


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
    start: keys.Start | None = key(
        "The date or clock time of t = 0, for all files. By default their earliest row.", None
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
    """Labels for the report and the terminal. Units that CSV files state are converted to them."""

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

    _files: Files = PrivateAttr(Files())

    def model_post_init(self, context: object) -> None:
        """Tell each table and each term of all the files, with which it shares clock and units."""
        readers = list(_readers(self))
        sources = tuple(dict.fromkeys(filter(None, (reader.source for reader in readers))))
        units, start = self.units or Units(), self.time.start if self.time else None
        time = None if self.time and self.time.unit else units.time
        self._files = Files(sources, start, time, units.length, units.state)
        for reader in readers:
            reader._files = self._files

    @property
    def files(self) -> Files:
        """The CSV files that it names."""
        return self._files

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
        sections = (self.pde, *self.boundary_conditions, *self.quantities.values())
        acting, names = initial | used(*(v for part in sections for _, v in part)), set()
        for place, control in self.controls.items():
            if control.name in names:
                yield (*place, "name"), "an earlier control has this name"
            names.add(control.name)
            if control.type == "coefficient" and control.name not in acting:
                message = f"`{control.name}` is not used in `pde`, `boundary_conditions`, `time`"
                yield (*place, "type"), f"{message} or `quantities`, so it acts on nothing"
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


def _readers(value: object, of_states: bool = False) -> Iterator[Table | ObjectiveTerm]:
    """All that may read a CSV file. A table learns whether its values are states."""
    if isinstance(value, Table):
        value._of_states = of_states
        yield value
    elif isinstance(value, Section):
        if isinstance(value, ObjectiveTerm):
            yield value
        states = {"dirichlet", "ambient", "initial"}
        if isinstance(value, State) or (isinstance(value, ObjectiveTerm) and not value.quantity):
            states |= {"target", "lower", "upper"}
        for name, item in value:
            yield from _readers(item, name in states)
    elif isinstance(value, PerRegion):
        yield from _readers((value.entries, value.default), of_states)
    elif isinstance(value, tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _readers(item, of_states)


def _keyed[T](name: str, section: T | tuple[T, ...]) -> dict[Key, T]:
    if isinstance(section, tuple):
        return {(name, number): entry for number, entry in enumerate(section)}
    return {(name,): section}
