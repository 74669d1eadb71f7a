"""The sections that state the problem, and the whole config."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

from pydantic import ValidationInfo, field_validator

from pdectl.config import data, values
from pdectl.config.data import Coefficient, Data, PerRegion, constant, expressions
from pdectl.config.expression import Expression
from pdectl.config.faults import Fault, each, shown
from pdectl.config.mesh import Mesh, Region, exactly_one, read_regions
from pdectl.config.parser import RESERVED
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

_NEEDS_TIME = "needs a `time` section"


class Pde(Section):
    """capacity ∂state/∂t − div(diffusion ∇state) + convection·∇state + reaction state
    + nonlinearity(state) = source + profile control
    """

    diffusion: data.Diffusion = key("Positive; or a matrix, as rows. May use `state`.", 1)
    convection: data.Vector | None = key("The velocity, one entry for each axis.", None)
    reaction: Coefficient = key("The factor of the state.", 0)
    nonlinearity: data.Nonlinearity | None = key("A term in `state`, such as `state^3`.", None)
    source: Coefficient = key("The right side, without the control.", 0)
    capacity: data.Capacity = key("The factor of the time derivative. With `time` only.", 1)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        if "capacity" in raw and not scope.timed:
            yield ("capacity",), _NEEDS_TIME


class BoundaryCondition(Section):
    """state = dirichlet, or diffusion ∂state/∂n + robin (state − ambient) + nonlinearity(state)
    = neumann + profile control
    """

    where: Where = key("The facets.")
    dirichlet: Coefficient | None = key("The state's value. The later entry wins a node.", None)
    neumann: Coefficient | None = key("The flux into the domain.", None)
    robin: Coefficient | None = key("The transfer coefficient.", None)
    ambient: Coefficient | None = key("The outside value for `robin`; 0 if left out.", None)
    nonlinearity: data.Nonlinearity | None = key("A loss in `state`, such as `state^4`.", None)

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


def _channels(raw: object, scope: Scope) -> dict[str, tuple[float, ...]]:
    if not isinstance(raw, dict) or not raw:
        raise ValueError("expected a point for each heading, as in {TC1: [0.1, 0.2]}")
    points = each(raw.items(), lambda point: values.point(point, scope))
    if len(set(map(len, points))) > 1:
        raise ValueError("the points differ in their number of coordinates")
    return {values.label(name, scope): point for name, point in zip(raw, points, strict=True)}


_Channels = Annotated[
    dict[str, tuple[float, ...]],
    Parsed(_channels, {"title": "mapping", "type": "object", "additionalProperties": values.POINT}),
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
    """Exactly one of `target`, `points`, `log` and `integrand`."""

    target: Coefficient | None = key("Adds ½ ∫ weight (state − target)².", None)
    points: _Sensors | None = key(
        "Adds ½ weight Σ (state(point) − value)². A list, or a sensor file.", None
    )
    values: Numbers | None = key("The value wanted at each listed point.", None)
    columns: Columns | None = key("Other headings in the sensor file.", None)
    log: File | None = key(
        "Adds ½ weight Σ (state(point, t) − reading)². A file with a column for each sensor.", None
    )
    channels: _Channels | None = key("The point of each heading in the `log`.", None)
    time: Label | None = key("The heading of the `log`'s times, if that is not clear.", None)
    integrand: data.Integrand | None = key("Adds ∫ weight integrand. May use `state`.", None)
    where: Where = key("The cells or facets of the integral.", "domain")
    weight: Coefficient = key("The term's factor; not negative, except on an integrand.", 1)
    at: Literal["end"] | None = key("Count the term at the final time only.", None)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        yield from exactly_one(raw, ("target", "points", "log", "integrand"))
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
        for name in raw.keys() & {"points", "log"}:
            if raw.get("where", "domain") not in ("domain", ["domain"]):
                yield ("where",), f"has no effect on `{name}`"
        if "at" in raw and not scope.timed:
            yield ("at",), _NEEDS_TIME

    @field_validator("weight")
    @classmethod
    def _not_negative(cls, weight: Data, info: ValidationInfo) -> Data:
        squared = any(map(info.data.get, ("target", "points", "log")))
        if squared and any((part.constant or 0) < 0 for part in expressions(weight)):
            raise ValueError("must not be negative")
        return weight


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
        yield ("log",), _NEEDS_TIME
    if "channels" not in raw:
        yield ("channels",), "is required: a point for each heading, as in {TC1: [0.1, 0.2]}"
    if "at" in raw:
        yield ("at",), "has no effect on a `log`, whose readings have their own times"


def _uncrossed(upper: Data, info: ValidationInfo) -> Data:
    """Refuse bounds that surely cross. Others are compared on the mesh."""
    lower = info.data.get("lower")
    pairs: list[tuple[object, object]] = [(lower, upper)]
    if isinstance(lower, PerRegion) and isinstance(upper, PerRegion):
        # Only the last entry is sure to hold somewhere: it wins its cells.
        lasts = zip(lower.entries[-1:], upper.entries[-1:], strict=False)
        pairs += [(a, b) for (here, a), (there, b) in lasts if here == there]
    for low, high in ((constant(a), constant(b)) for a, b in pairs):
        if low is not None and high is not None and low > high:
            raise ValueError(f"the bounds cross: `upper` is {high:g}, below `lower` at {low:g}")
    return upper


class Control(Section):
    """Adds cost/2 ∫ (control − reference)² + sparsity ∫ abs(control) to the objective."""

    where: Where = key("The cells, or the facets, on which the control acts.", "domain")
    type: Literal["source", "dirichlet"] = key(
        "A source or flux; or the state's value on the facets.", "source"
    )
    space: Literal["nodal", "cellwise", "amplitude"] = key(
        "One unknown for each node, each cell, or each region in `where`.", "nodal"
    )
    profile: Coefficient = key("The control's factor in the equation.", 1)
    lower: data.Lower = key("The lower bound. It holds exactly.", "-inf")
    upper: data.Upper = key("The upper bound. It holds exactly.", "inf")
    cost: NonNegative = key("The price of the control. 0 needs two finite bounds.")
    reference: Coefficient = key("The control that costs nothing.", 0)
    sparsity: NonNegative = key("The price of ∫ abs(control), which switches it off in parts.", 0)

    _bounds = field_validator("upper")(_uncrossed)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        if raw.get("type") == "dirichlet":
            if "where" not in raw:
                yield ("where",), "is required for a Dirichlet control: name its facets"
            if raw.get("space") == "cellwise":
                yield ("space",), "a Dirichlet control sets nodes; choose nodal or amplitude"

    @field_validator("cost")
    @classmethod
    def _bounded_if_free(cls, cost: float, info: ValidationInfo) -> float:
        bounds = [constant(info.data.get(name)) for name in ("lower", "upper")]
        if cost == 0 and any(math.isinf(bound or 0) for bound in bounds):
            raise ValueError("0 needs finite `lower` and `upper` bounds on the control")
        return cost


class State(Section):
    """Bounds on the state."""

    where: Where = key("The bounds hold at every node of this region.", "domain")
    lower: data.Lower = key("The lower bound.", "-inf")
    upper: data.Upper = key("The upper bound.", "inf")
    penalty: Positive | None = key("Instead of exact bounds, add penalty/2 ∫ (violation)².", None)
    lavrentiev: Positive | None = key(
        "Instead of exact bounds, bound state + lavrentiev·control. Needs a nodal source control.",
        None,
    )

    _bounds = field_validator("upper")(_uncrossed)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        if "penalty" in raw and "lavrentiev" in raw:
            yield ("lavrentiev",), "cannot stand beside `penalty`; keep one of the two"


class Time(Section):
    """Makes the problem time-dependent, from t = 0."""

    end: Positive | None = key("The final time. Required, unless there are `times`.", None)
    steps: Count | None = key("The number of equal steps. Required with `end`.", None)
    times: Numbers | None = key("Unequal steps: all times, rising from 0.", None)
    initial: Coefficient = key("The state at t = 0.", 0)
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
    """How the integrals are formed."""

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
    objective: tuple[ObjectiveTerm, ...] = key("One term, or a list of terms to add up.")
    control: Control = key("Where the control acts, its cost and its bounds.")
    state: State = key("Bounds on the state, exact or relaxed.", {})
    time: Time | None = key("The time interval, for a time-dependent problem.", None)
    discretization: Discretization = key("Mass matrix, stabilization and data.", {})
    solver: SolverSettings = key("Methods and tolerances.", {})
    exact: Fields | None = key("A known optimum. The summary then gives L² errors.", None)
    units: Units | None = key("Labels for axes, colour bars and tables.", None)
    output: Output = key("The output folder, probes and checkpoints.", {})

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        if raw.get("objective") == []:
            yield ("objective",), "needs at least one term"
        state, control = raw.get("state"), raw.get("control")
        if not (isinstance(state, dict) and isinstance(control, dict) and state.get("lavrentiev")):
            return
        if control.get("type") == "dirichlet" or control.get("space") in ("cellwise", "amplitude"):
            yield ("state", "lavrentiev"), "needs a nodal source control; or use `penalty`"
