"""The whole config, which joins the sections."""

from __future__ import annotations

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Annotated, Any

from pydantic import PrivateAttr

from pdectl.config import values
from pdectl.config.cases import LoadCase, Uncertain, read_cases
from pdectl.config.contacts import Contact
from pdectl.config.continuation import COLUMNS, read_columns
from pdectl.config.controls import Control, State, one_or_list
from pdectl.config.data import ANYTHING, Data, FileField, PerRegion, Table, expressions
from pdectl.config.equation import BoundaryCondition, Discretization, Pde, Time
from pdectl.config.expression import DATUM, Builder, Expression
from pdectl.config.faults import Fault
from pdectl.config.fields import Field, FieldWall, read_fields
from pdectl.config.mesh import Mesh, Region, read_regions
from pdectl.config.objective import ObjectiveTerm
from pdectl.config.parser import RESERVED
from pdectl.config.quantities import Quantity, Tune, read_quantities
from pdectl.config.readings import Files
from pdectl.config.section import Parsed, Raw, Scope, Section, key
from pdectl.config.solver import Fields, SolverSettings
from pdectl.config.values import PATH, POINTS, Label, NonNegative
from pdectl.config.verify import Verification
from pdectl.runtime.errors import Key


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


def _parameters(raw: object, scope: Scope) -> dict[str, Data]:
    """Read the parameters into ``scope``, where every later key finds them."""

    def define(name: object, value: object) -> Data:
        if name in RESERVED:
            raise ValueError("this name is built into expressions; choose another")
        if scope.controls.get(str(name)) == "coefficient":
            raise ValueError("a control has this name; choose another")
        if name in scope.fields:
            raise ValueError("a field has this name; choose another")
        if not isinstance(name, str) or not name.isidentifier():
            raise ValueError("a name has letters, digits and `_`, and starts with a letter")
        try:
            if not isinstance(value, dict):
                scope.parameters[name] = expression = values.formula(value, scope)
                return expression
            scope.data[name] = datum = ANYTHING.scalar(value, scope)
        except ValueError:
            scope.parameters[name] = None
            raise
        scope.parameters[name] = _standing_for(name, datum, scope.timed)
        return datum

    return values.entries(raw, "name: value", define)


def _standing_for(name: str, datum: Data, timed: bool) -> Expression:
    """An operation on the variables that a datum may depend on."""

    def variables(value: object) -> set[str]:
        if isinstance(value, PerRegion):
            return {"x"}.union(*map(variables, (value.default, *dict(value.entries).values())))
        if isinstance(value, FileField):
            return {"x", "t"} if timed else {"x"}
        own = {name for part in expressions(value) for name in part.names}  # type: ignore[arg-type]
        return own or ({"t"} if isinstance(value, Table) else set())

    build = Builder()
    arguments = map(build.variable, sorted(variables(datum)))
    return build.finish(build.call(DATUM + name, *arguments), name)


class Settings(Section):
    """An optimal control problem for pdectl."""

    parameters: Annotated[
        dict[str, Data],
        Parsed(
            _parameters,
            {"title": "mapping", "type": "object", "additionalProperties": {"$link": "Data"}},
        ),
    ] = key("Named numbers, expressions or other data. Later ones may use earlier ones.", {})
    mesh: Mesh = key("The mesh.")
    regions: Annotated[
        dict[str, Region],
        Parsed(read_regions, {"type": "object", "additionalProperties": {"$link": "Region"}}),
    ] = key("More names, beside the built-in ones and the mesh file's groups.", {})
    pde: Pde = key("The equation's coefficients.", {})
    boundary_conditions: tuple[BoundaryCondition, ...] = key(
        "Fluxes add up and Dirichlet overrides them. Other facets are insulated.", []
    )
    fields: Annotated[
        dict[str, Field],
        Parsed(read_fields, {"type": "object", "additionalProperties": {"$link": "Field"}}),
    ] = key(
        "More fields, by name. `state` then exists only with the two keys above or `time.initial`.",
        {},
    )
    contacts: tuple[Contact, ...] = key("Joints between regions of cells.", [])
    objective: tuple[ObjectiveTerm, ...] = key(
        "One term, or a list of terms to add up. Without any: the least effort within the bounds.",
        [],
    )
    control: Annotated[Control | tuple[Control, ...], one_or_list(Control)] = key(
        "Where each control acts, its costs and its bounds."
    )
    state: Annotated[State | tuple[State, ...], one_or_list(State)] = key(
        "Bounds on the state, exact or relaxed.", {}
    )
    quantities: Annotated[
        dict[str, Quantity],
        Parsed(read_quantities, {"type": "object", "additionalProperties": {"$link": "Quantity"}}),
    ] = key("Named numbers. Each is reported, and may be bounded or enter the objective.", {})
    cases: (
        Annotated[
            dict[str, LoadCase],
            Parsed(read_cases, {"type": "object", "additionalProperties": {"$link": "LoadCase"}}),
        ]
        | None
    ) = key("Duties or experiments that share the controls. Each bound holds in all.", None)
    uncertain: Uncertain | None = key("Parameters that are known by their distributions.", None)
    continuation: Annotated[dict[str, tuple[Any, ...]], Parsed(read_columns, COLUMNS)] | None = key(
        "Keys with a list of values each. Solves for each column in turn, each from the last.", None
    )
    tune: Tune | None = key("Searches for the costs, or for the least feasible value.", None)
    time: Time | None = key("The time interval, for a time-dependent problem.", None)
    discretization: Discretization = key("Mass matrix, stabilization and data.", {})
    solver: SolverSettings = key("Methods and tolerances.", {})
    verify: Verification = key("The check of the limits on a finer mesh and finer steps.", {})
    exact: Fields | None = key("A known optimum. The summary then gives L² errors.", None)
    units: Units | None = key("Labels for axes, colour bars and tables.", None)
    output: Output = key("The output folder, probes and checkpoints.", {})

    _files: Files = PrivateAttr(Files())

    def model_post_init(self, context: object) -> None:
        """Tell each table and each term of all the files, with which it shares clock and units."""
        # Each case's own files start its own clock.
        readers = list(_readers(tuple(item for name, item in self if name != "cases")))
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
    def has_state(self) -> bool:
        starts = self.time is not None and "initial" in self.time.model_fields_set
        return (
            not self.fields
            or starts
            or bool({"pde", "boundary_conditions"} & self.model_fields_set)
        )

    @property
    def formulas(self) -> dict[str, Expression]:
        """What each parameter's name stands for in an expression."""
        return {
            name: x if isinstance(x, Expression) else _standing_for(name, x, self.time is not None)
            for name, x in self.parameters.items()
        }

    @property
    def controls(self) -> dict[Key, Control]:
        """Each control under its key in the config."""
        return _keyed("control", self.control)

    @property
    def states(self) -> dict[Key, State]:
        """Each entry of `state` under its key in the config."""
        return _keyed("state", self.state)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        state, control, mesh = raw.get("state"), raw.get("control"), raw.get("mesh")
        if "cases" in raw and "uncertain" in raw:
            yield ("uncertain",), "cannot stand beside `cases`; keep one of the two"
        if raw.keys() & {"cases", "uncertain"} and isinstance(mesh, dict) and mesh.get("adapt"):
            yield ("mesh", "adapt"), "follows one case only; adapt without them, or use `refine`"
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
        yield from self._field_faults()
        yield from self._quantity_faults()
        names = [control.name for control in self.controls.values()] + list(self.quantities)
        for place, state in self.states.items():
            if state.name in names:
                yield (*place, "name"), "a control or a quantity has this name; choose another"

    def _quantity_faults(self) -> Iterator[Fault]:
        controls = {control.name: control for control in self.controls.values()}
        needs = {n: x.value.quantities for n, x in self.quantities.items() if x.value is not None}
        try:
            TopologicalSorter(needs).prepare()
        except CycleError as error:
            circle = error.args[1]
            yield (
                ("quantities", circle[0], "value"),
                f"is defined by itself: {' from '.join(circle[::-1])}",
            )
        for name, quantity in self.quantities.items():
            for used in sorted(x.controls if (x := quantity.value or quantity.rate) else ()):
                control = controls[used]
                if control.space != "amplitude" or len(control.points or control.where) > 1:
                    yield (
                        ("quantities", name, quantity.kind),
                        f"`{used}` is not one number; use its `total`",
                    )

    def _field_faults(self) -> Iterator[Fault]:
        names = [name for name, field in self.fields.items() if field.instantaneous]
        names += [term.of.text for term in self.objective if term.of and term.reads_a_formula]
        for place, control in ((k, x) for k, x in self.controls.items() if x.filter):
            names.append(f"{control.name}_filtered")
            starts = [x.initial for x in (self.time, *self.fields.values()) if x]
            if any(control.name in x.controls for start in starts for x in expressions(start)):
                yield (*place, "filter"), "cannot smooth an `initial`; use `smoothness`"
        if names and self.time and self.time.scheme == "crank-nicolson":
            yield (
                ("time", "scheme"),
                f"would ring in `{names[0]}`, which is instantaneous; use bdf2",
            )
        for name, field in self.fields.items():
            if (
                self.time
                and self.time.periodic
                and field.rate
                and not any(name in x.fields for x in expressions(field.rate))
            ):
                yield ("fields", name, "rate"), "only adds up, so it cannot be periodic"
        joints = [(set(map(str, x.between)), x.of or "state") for x in self.contacts]
        for number, joint in enumerate(joints):
            if joint in joints[:number]:
                yield ("contacts", number), "an earlier contact joins the same parts"
        if not self.has_state and all(field.kind == "rate" for field in self.fields.values()):
            yield ("fields",), "has histories alone; add an equation"

    def _control_faults(self) -> Iterator[Fault]:
        def used(value: Any) -> set[str]:
            if isinstance(value, Section):
                return used(tuple(item for _, item in value))
            if isinstance(value, tuple):
                return set().union(*map(used, value))
            return {name for part in expressions(value) for name in part.controls}

        fields = tuple(self.fields.values())
        initial = used((self.time.initial, *(x.initial for x in fields))) if self.time else set()
        sections = (
            self.pde,
            *self.boundary_conditions,
            *fields,
            *self.contacts,
            *self.quantities.values(),
        )
        acting, names = initial | used(sections), set()
        for place, control in self.controls.items():
            if control.name in names:
                yield (*place, "name"), "an earlier control has this name"
            names.add(control.name)
            if control.type == "coefficient" and control.name not in acting:
                message = f"`{control.name}` is not used in an equation, a wall, `time`"
                yield (*place, "type"), f"{message} or `quantities`, so it acts on nothing"
            if control.name in initial and not control.steady:
                yield (*place, "steady"), "must be true for a control in `time.initial`"
        if len(names) > 1 and self.exact and self.exact.control is not None:
            yield ("exact", "control"), "is for a single control"

    def _objective_faults(self) -> Iterator[Fault]:
        controls = self.controls.values()
        wanted = self.objective or self.cases
        if not wanted and not any(control.regularized for control in controls):
            yield ("objective",), "is required, unless a control has a cost"
        for number, term in enumerate(self.objective):
            kind = self.quantities[term.goal].kind if term.goal else None
            verb = {"max": "minimize", "min": "maximize"}.get(str(kind))
            if verb and getattr(term, verb) is None:
                yield ("objective", number), f"`{term.goal}` is a `{kind}`: only `{verb}` takes it"
            if term.at and any(
                part.controls or part.quantities for part in expressions(term.integrand)
            ):
                yield ("objective", number, "integrand"), "holds a control; make it a quantity"
            owners = {term.case, term.goal and self.quantities[term.goal].case} - {None}
            if len(owners) > 1:
                yield ("objective", number, "case"), f"`{term.goal}` is that of another case"
            if term.goal and term.at and self.quantities[term.goal].over_time:
                yield ("objective", number, "at"), f"has no effect: `{term.goal}` is `over: time`"
        if self.tune and self.tune.miss:
            own = (term for x in (self.cases or {}).values() for term in x.objective or ())
            first = self.objective[0] if self.objective else next(own, None)
            if first is None or first.goal or first.integrand is not None:
                yield ("tune", "miss"), "needs a first objective term with a target or sensors"
            if not any(
                c.cost or c.smoothness or c.variation or (c.rate and c.rate.cost) for c in controls
            ):
                yield (
                    ("tune", "miss"),
                    "needs a `cost`, `smoothness`, `variation` or `rate.cost` to multiply",
                )


def _readers(value: object, of_states: bool = False) -> Iterator[Table | ObjectiveTerm]:
    """The tables and terms that may read a CSV file. Each table is told if it holds states."""
    if isinstance(value, Table):
        value._of_states = of_states
        yield value
    elif isinstance(value, Section):
        if isinstance(value, ObjectiveTerm):
            yield value
        states = {"dirichlet", "ambient", "initial"}
        if isinstance(value, State) or (isinstance(value, ObjectiveTerm) and not value.quantity):
            states |= {"target", "lower", "upper"}
        if isinstance(value, Field | FieldWall) or getattr(value, "of", None) not in (
            None,
            Expression.field("state"),
        ):
            states = set()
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
