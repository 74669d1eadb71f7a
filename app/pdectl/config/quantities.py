"""Named numbers, and the search for a value that suits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import field_validator

from pdectl.config import data, values
from pdectl.config.controls import NEEDS_TIME, chance_conflicts, needs_subject, uncrossed
from pdectl.config.faults import Fault, shown, suggest
from pdectl.config.section import Parsed, Raw, Scope, Section, exactly_one, key
from pdectl.config.values import (
    CaseName,
    Label,
    Number,
    Numbers,
    Point,
    Positive,
    Probability,
    Where,
)

KINDS = ("total", "integral", "mean", "max", "min", "flow", "point", "value", "rate")


_RANGES = ("time", "cases")
_OVER = values.any_of("`time`, `cases`, or a list", {"enum": [*_RANGES]}, {"type": "array"})


def _over(value: object, scope: Scope) -> str | tuple[str, ...]:
    def read(word: object, scope: Scope) -> str:
        if word not in _RANGES:
            raise ValueError(f"cannot be {shown(word)}; {suggest(word, _RANGES)}")
        if word == "time" and not scope.timed:
            raise ValueError(NEEDS_TIME)
        if word == "cases" and not (scope.cases or scope.sampled):
            raise ValueError("needs `cases` or `uncertain`")
        return str(word)

    return _RANGES if len(found := set(values.one_or_more(value, scope, read))) > 1 else found.pop()


class Quantity(Section):
    """Exactly one of `total`, `integral`, `mean`, `max`, `min`, `flow`, `point`, `value` and
    `rate`. With `time` it is a curve: its bounds hold at every step, and the objective
    integrates it."""

    total: Label | None = key("∫ profile·control, of the control with this name.", None)
    integral: data.Integrand | None = key("Of an expression in the state and the controls.", None)
    mean: data.Integrand | None = key("Likewise, over the region's measure.", None)
    max: data.Integrand | None = key("Over the nodes. It may be minimised, or bounded above.", None)
    min: data.Integrand | None = key("Over the nodes. It may be maximised, or bounded below.", None)
    flow: Where | None = key("What diffuses out through these facets, Dirichlet ones too.", None)
    origin: Where | None = key(
        "The cells that a `flow` through inner facets comes out of.", None, alias="from"
    )
    point: Point | None = key("The state there.", None)
    value: data.Arithmetic | None = key(
        "An expression in quantities, and in controls that are one number.", None
    )
    rate: data.Arithmetic | None = key("Likewise: the time derivative of a lumped unknown.", None)
    initial: Number = key(
        "Of a `rate`, at t = 0. Otherwise a first guess, for use in equations.", 0
    )
    of: data.Subject | None = key("What a `point` or a `flow` reads in place of `state`.", None)
    where: Where = key("The region of an `integral`, a `mean`, a `max` or a `min`.", "domain")
    at: Literal["end"] | None = key("The curve's last value.", None)
    over: Annotated[str | tuple[str, ...], Parsed(_over, _OVER)] | None = key(
        "Over `time`, the curve's integral; or its mean, max or min. Over `cases`, their mean; or"
        " their max or min. A list takes both.",
        None,
    )
    case: CaseName | None = key("It is that of this case.", None)
    lower: Number | None = key("The lower bound.", None)
    upper: Number | None = key("The upper bound.", None)
    chance: Probability | None = key("The most probability that the bounds are broken.", None)

    _bounds = field_validator("upper")(uncrossed)

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def over_time(self) -> bool:
        return "time" in (self.over or ())

    @property
    def over_cases(self) -> bool:
        return "cases" in (self.over or ())

    def faults(self) -> Iterator[Fault]:
        if self.at and self.over_time:
            yield ("over",), "cannot stand beside `at`; keep one of the two"
        for name in (x for x in ("case", "chance") if self.over_cases and getattr(self, x)):
            yield (name,), "cannot stand beside `over: cases`; keep one of the two"
        if self.rate is not None and (self.case or self.over_cases):
            yield ("rate",), "is an unknown of each case; give that key to a `value` that holds it"

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        yield from exactly_one(raw, KINDS)
        yield from chance_conflicts(raw, scope, "case")
        for kind in raw.keys() & {"total", "flow", "point", "value", "rate"}:
            if raw.get("where", "domain") not in ("domain", ["domain"]):
                yield ("where",), f"has no effect on a `{kind}`"
        if raw.keys() & {"flow", "point"}:
            yield from needs_subject(raw, scope)
        elif "of" in raw:
            yield ("of",), "goes with a `point` or a `flow`"
        if "flow" in raw and "of" in raw and scope.fields.get(str(raw["of"])) != "equation":
            yield ("of",), "a `flow` is that of a field with a scalar equation: give its name"
        if "from" in raw and "flow" not in raw:
            yield ("from",), "goes with `flow`"
        if "total" in raw and str(raw["total"]) not in scope.controls:
            advice = suggest(raw["total"], scope.controls)
            yield ("total",), f"there is no control {shown(raw['total'])}; {advice}"
        for kind, side, other in (("max", "lower", "above"), ("min", "upper", "below")):
            if kind in raw and side in raw:
                yield (side,), f"a `{kind}` can only be bounded {other}: any node could be the one"
        for name in raw.keys() & {"at", "rate"}:
            if not scope.timed:
                yield (name,), NEEDS_TIME


def read_quantities(raw: object, scope: Scope) -> dict[str, Quantity]:
    def quantity(name: object, value: object) -> Quantity:
        if values.label(name, scope) in (*scope.controls, "state"):
            raise ValueError("the state or a control has this name; choose another")
        return Quantity.checked(value, scope)

    return {str(n): q for n, q in values.entries(raw, "level: {mean: state}", quantity).items()}


class Tune(Section):
    """Exactly one of `miss` and `least`. The problem is solved for a series of trial values."""

    miss: Positive | None = key(
        "Multiplies every `cost`, `smoothness`, `variation` and `rate.cost` by the largest factor"
        " at which the first objective term's RMS miss is at most this, found to 1%.",
        None,
    )
    least: Label | None = key(
        "A key such as `time.end`. Finds its least value that is feasible, to 0.1%.",
        None,
    )
    between: Numbers | None = key("The two values between which `least` searches.", None)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        yield from exactly_one(raw, ("miss", "least"))
        if "least" in raw and "between" not in raw:
            yield ("between",), "is required: the range to search, as in [10, 1000]"
        if "miss" in raw and "between" in raw:
            yield ("between",), "goes with `least`"

    @field_validator("between")
    @classmethod
    def _rising(cls, ends: tuple[float, ...]) -> tuple[float, ...]:
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise ValueError("needs two numbers, the smaller first")
        return ends
