"""The controls, and the bounds on the state."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import ValidationInfo, field_validator

from pdectl.config import data, values
from pdectl.config.data import Coefficient, PerRegion, constant
from pdectl.config.faults import Fault, each, shown
from pdectl.config.parser import RESERVED
from pdectl.config.section import Parsed, Raw, Scope, Section, key
from pdectl.config.sheets import keys
from pdectl.config.values import CaseName, NonNegative, Positive, Probability, Where

NEEDS_TIME = "needs a `time` section"
SHARPEST = 256
TAKEN = re.compile(
    r"adjoint|flux|target(_\d+)?|sensed_\d+|.*_(active|multiplier|filtered|physical|on_side_\d+)"
)


def _name(value: object, scope: Scope) -> str:
    if not re.fullmatch(r"\w[\w -]*", name := values.label(value, scope)):
        raise ValueError("a name has letters, digits, spaces, `_` and `-`")
    return name


def _points(
    raw: object, scope: Scope, named: Callable[[object, Scope], str]
) -> dict[str, tuple[float, ...]]:
    if not isinstance(raw, dict) or not raw:
        raise ValueError(f"expected a point for each name, as in {{A: [0, 1]}}, not {shown(raw)}")
    points = each(raw.items(), lambda point: values.point(point, scope))
    if len(set(map(len, points))) > 1:
        raise ValueError("the points differ in their number of coordinates")
    return {named(name, scope): point for name, point in zip(raw, points, strict=True)}


Name = Annotated[str, Parsed(_name, values.LABEL | {"title": "name"})]
_POINTS = {"title": "mapping", "type": "object", "additionalProperties": values.POINT}
NamedPoints = Annotated[
    dict[str, tuple[float, ...]], Parsed(partial(_points, named=values.label), _POINTS)
]
ColumnPoints = Annotated[
    dict[str, tuple[float, ...]], Parsed(partial(_points, named=keys.channel), _POINTS)
]


def needs_subject(raw: Raw, scope: Scope) -> Iterator[Fault]:
    if "of" not in raw and "state" not in scope.fields:
        yield (
            ("of",),
            f"is required, as there is no `state`; the fields are {', '.join(scope.fields)}",
        )


def chance_conflicts(raw: Raw, scope: Scope, *rivals: str) -> Iterator[Fault]:
    if "chance" not in raw:
        return
    if not (scope.cases or scope.sampled):
        yield ("chance",), "needs `uncertain`, or `cases`"
    if all(str(raw.get(side, "inf")).lstrip("-") == "inf" for side in ("lower", "upper")):
        yield ("chance",), "goes with `lower` or `upper`"
    for name in raw.keys() & set(rivals):
        yield ("chance",), f"cannot stand beside `{name}`; keep one of the two"


def uncrossed[T](upper: T, info: ValidationInfo) -> T:
    """Refuse bounds that surely cross. Others are compared on the mesh."""
    lower = info.data.get("lower")
    pairs: list[tuple[object, object]] = [(lower, upper)]
    if isinstance(lower, PerRegion) and isinstance(upper, PerRegion):
        # Only the last entry is sure to hold somewhere: it wins its cells.
        lasts = zip(lower.entries[-1:], upper.entries[-1:], strict=False)
        pairs += [(a, b) for (here, a), (there, b) in lasts if here == there]
    for pair in pairs:
        low, high = (bound if isinstance(bound, float) else constant(bound) for bound in pair)
        if low is not None and high is not None and low > high:
            raise ValueError(f"the bounds cross: `upper` is {high:g}, below `lower` at {low:g}")
    return upper


class Rate(Section):
    """The control's change from step to step, over the step's length."""

    lower: data.Lower = key("The lower bound.", "-inf")
    upper: data.Upper = key("The upper bound.", "inf")
    cost: NonNegative = key("Adds cost/2 ∫∫ rate².", 0)
    start: Coefficient | None = key(
        "The control at t = 0. With it, the first step has a rate too.", None, alias="from"
    )

    _bounds = field_validator("upper")(uncrossed)


class Control(Section):
    """Adds cost/2 ∫ (control − reference)² + sparsity ∫ abs(control) to the objective."""

    name: Name = key("In the results, and in expressions. Required in a list.", "control")
    where: Where = key("The cells, or the facets, on which the control acts.", "domain")
    points: NamedPoints | None = key(
        "In place of `where`: point sources, with one normalised amplitude each.", None
    )
    type: Literal["source", "dirichlet", "coefficient"] = key(
        "A source or flux; the state's value on the facets; or what its name stands for in `pde`,"
        " `boundary_conditions` and `time.initial`.",
        "source",
    )
    of: data.Balanced | None = key(
        "The field that a source or a wall acts on, if not `state`.", None
    )
    space: Literal["nodal", "cellwise", "amplitude"] = key(
        "One unknown for each node, each cell, or each region in `where`.", "nodal"
    )
    profile: Coefficient = key("The control's factor in the equation.", 1)
    normalize: bool = key(
        "Makes each amplitude a total, such as watts. Its costs are then not integrated.", False
    )
    steady: bool = key("One value for all time steps. Its costs count once.", False)
    by_case: bool = key("It is free in each of the `cases`, which share it otherwise.", False)
    lower: data.Lower = key("The lower bound. It holds exactly.", "-inf")
    upper: data.Upper = key("The upper bound. It holds exactly.", "inf")
    cost: NonNegative = key(
        "The weight of the control's square. 0 needs amplitudes, `smoothness`, `variation`"
        " or two finite bounds."
    )
    reference: Coefficient = key(
        "The control that costs nothing. A coefficient starts there, and keeps it outside `where`.",
        0,
    )
    sparsity: NonNegative = key("The weight of ∫ abs(control), which switches it off in parts.", 0)
    smoothness: NonNegative = key("Adds smoothness/2 ∫ abs(∇control)², for a nodal control.", 0)
    variation: NonNegative = key(
        "The weight of its total variation: in space, or for amplitudes in time.", 0
    )
    filter: NonNegative = key("Expressions see a coefficient smoothed over this radius.", 0)
    sharpness: NonNegative = key("And then pushed towards its bounds, by a tanh of this slope.", 0)
    rate: Rate | None = key("Bounds and a cost on the control's change in time.", None)

    _bounds = field_validator("upper")(uncrossed)

    @property
    def regularized(self) -> bool:
        """Whether it adds anything to the objective."""
        prices = self.cost, self.sparsity, self.smoothness, self.variation
        return any(prices) or bool(self.rate and self.rate.cost)

    @property
    def materials(self) -> tuple[float, float] | None:
        """The bounds of a field of coefficients, if they are two finite numbers."""
        lower, upper = constant(self.lower), constant(self.upper)
        if self.type != "coefficient" or self.space == "amplitude" or None in (lower, upper):
            return None
        return (lower, upper) if -math.inf < lower < upper < math.inf else None  # type: ignore[operator,return-value]

    @classmethod
    def completed(cls, raw: Raw, scope: Scope) -> Raw:
        return ({"space": "amplitude", "normalize": True} if "points" in raw else {}) | raw

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        kind, space = raw.get("type", "source"), cls.completed(raw, scope).get("space", "nodal")
        if kind == "dirichlet":
            if "where" not in raw:
                yield ("where",), "is required for a Dirichlet control: name its facets"
            if space == "cellwise":
                yield ("space",), "a Dirichlet control sets nodes; choose nodal or amplitude"
        if kind != "coefficient" and "of" not in raw and "state" not in scope.fields:
            yield ("of",), "is required, as there is no `state`; or use `type: coefficient`"
        if kind == "coefficient":
            if "of" in raw:
                yield ("of",), "has no effect on a coefficient, which acts where its name stands"
            if not str(raw.get("name", "control")).isidentifier():
                yield ("name",), "must be a name that an expression can hold, such as k_steel"
            if raw.get("profile", 1) != 1:
                yield ("profile",), "has no effect on a coefficient; write it beside the name"
        if "points" in raw:
            if raw.get("where", "domain") not in ("domain", ["domain"]):
                yield ("where",), "cannot stand beside `points`; keep one of the two"
            for name, only in (("type", "source"), ("space", "amplitude"), ("normalize", True)):
                if raw.get(name, only) != only:
                    yield (name,), "`points` are sources with one normalised amplitude each"
        elif raw.get("normalize") is True and (kind, space) != ("source", "amplitude"):
            yield ("normalize",), "is for a source with `space: amplitude`"
        if raw.get("smoothness") and space != "nodal":
            yield ("smoothness",), "needs `space: nodal`"
        for name in ("rate", "steady"):
            if raw.get(name) and not scope.timed:
                yield (name,), NEEDS_TIME
        if raw.get("by_case") is True and not scope.cases:
            yield ("by_case",), "needs `cases`"
        if raw.get("rate") and raw.get("steady") is True:
            yield ("rate",), "has no effect on a `steady` control"

    @field_validator("name")
    @classmethod
    def _free(cls, name: str) -> str:
        if name in RESERVED or TAKEN.fullmatch(name):
            raise ValueError("this name is taken, in expressions or in the output; choose another")
        return name

    def faults(self) -> Iterator[Fault]:
        open_ended = any(abs(constant(x) or 0) == float("inf") for x in (self.lower, self.upper))
        tied = self.space == "amplitude" or self.smoothness or self.variation
        if self.cost == 0 and open_ended and not tied:
            needs = "finite `lower` and `upper` bounds on the control"
            yield ("cost",), f"0 needs {needs}, `smoothness`, `variation`, or `space: amplitude`"
        for name in (x for x in ("filter", "sharpness") if getattr(self, x)):
            if self.type != "coefficient" or self.space == "amplitude":
                yield (name,), "is for a nodal or cellwise control with `type: coefficient`"
            elif name == "sharpness" and self.materials is None:
                yield (name,), "needs two different finite numbers for `lower` and `upper`"
        if self.sharpness > SHARPEST:
            yield ("sharpness",), f"must be at most {SHARPEST}, or its derivatives overflow"
        if self.variation and self.sparsity:
            yield ("variation",), "cannot stand beside `sparsity`; keep one of the two"


class State(Section):
    """Bounds on the state. Where entries overlap, the tightest holds."""

    name: Name = key("For `limits` and `prices`. With `of`, that is the default.", "state")
    of: data.Subject | None = key(
        "What is bounded: an expression of the fields. Default: `state`.", None
    )
    where: Where = key("The bounds hold at every node of this region.", "domain")
    at: Literal["end"] | None = key("They hold at the final time only.", None)
    lower: data.Lower = key("The lower bound.", "-inf")
    upper: data.Upper = key("The upper bound.", "inf")
    penalty: Positive | None = key("Instead of exact bounds, add penalty/2 ∫ (violation)².", None)
    lavrentiev: Positive | None = key(
        "Instead of exact bounds, bound state + lavrentiev·control. Needs a nodal source control.",
        None,
    )
    case: CaseName | None = key("They hold in this case only.", None)
    chance: Probability | None = key("The most probability that they are broken anywhere.", None)

    _bounds = field_validator("upper")(uncrossed)

    @classmethod
    def completed(cls, raw: Raw, scope: Scope) -> Raw:
        named = re.sub(r"\W+", "_", str(raw.get("of", ""))).strip("_")
        return ({"name": named} if named else {}) | raw

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        if "penalty" in raw and "lavrentiev" in raw:
            yield ("lavrentiev",), "cannot stand beside `penalty`; keep one of the two"
        yield from chance_conflicts(raw, scope, "case", "penalty", "lavrentiev")
        if "at" in raw and not scope.timed:
            yield ("at",), NEEDS_TIME
        if raw.keys() & {"lower", "upper"}:
            yield from needs_subject(raw, scope)


def one_or_list(kind: type[Section]) -> Parsed:
    """A parser for one section or a list of them. The faults of a lone one have no index."""

    def read(value: object, scope: Scope) -> Any:
        if isinstance(value, list):
            return values.listed(value, scope, kind.checked)
        return kind.checked(value, scope)

    entry = {"$link": kind.__name__}
    return Parsed(read, {"anyOf": [{"type": "array", "items": entry}, entry]})


def control_types(section: object) -> dict[str, object]:
    """The `type` of each control by its name, from the `control` section as it was typed."""
    entries = [
        x for x in (section if isinstance(section, list) else [section]) if isinstance(x, dict)
    ]
    named = {str(x.get("name") or "control"): x.get("type") for x in entries}
    return {name: kind for name, kind in named.items() if name not in RESERVED}
