"""Load cases and experiments that share the controls, and parameters that are uncertain."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from pdectl.config import values
from pdectl.config.data import ANYTHING, Data
from pdectl.config.faults import Fault, shown, suggest
from pdectl.config.objective import ObjectiveTerm
from pdectl.config.section import Parsed, Raw, Scope, Section, exactly_one, key
from pdectl.config.values import LABEL, NonNegative, Numbers

SAMPLE = "#"
"""Starts the name of a sample, and of no other case."""
MOST_CASES, MOST_CHECKS = 1024, 100_000
_KINDS = ("uniform", "normal", "lognormal")
_Cases = Annotated[int, Parsed(values.whole(2, MOST_CASES), LABEL | {"title": "whole number ≥ 2"})]
_Checks = Annotated[
    int, Parsed(values.whole(2, MOST_CHECKS), LABEL | {"title": "whole number ≥ 2"})
]


def _require_parameter(name: object, scope: Scope) -> None:
    if name not in scope.parameters:
        advice = suggest(name, scope.parameters) if scope.parameters else "give it a value there"
        raise ValueError(f"there is no {shown(name)} under the top-level `parameters`; {advice}")


def _values(raw: object, scope: Scope) -> dict[str, Data]:
    def read(name: object, value: object) -> Data:
        _require_parameter(name, scope)
        return (ANYTHING.scalar if isinstance(value, dict) else values.formula)(value, scope)

    return values.entries(raw, "name: value", read)


def _terms(raw: object, scope: Scope) -> tuple[ObjectiveTerm, ...]:
    return () if raw == [] else values.one_or_more(raw, scope, ObjectiveTerm.checked)


class LoadCase(Section):
    """One duty or experiment. It has the config's mesh, times and controls."""

    parameters: Annotated[
        dict[str, Data],
        Parsed(
            _values,
            {"title": "mapping", "type": "object", "additionalProperties": {"$link": "Data"}},
        ),
    ] = key("Other values for some of the `parameters`.", {})
    weight: NonNegative = key("In the mean of the cases' objectives.", 1)
    objective: (
        Annotated[
            tuple[ObjectiveTerm, ...],
            Parsed(_terms, {"title": "as `objective`", "type": ["object", "array"]}),
        ]
        | None
    ) = key("Its own terms, in place of the top-level ones.", None)


def read_cases(raw: object, scope: Scope) -> dict[str, LoadCase]:
    def read(name: object, value: object) -> LoadCase:
        if not re.fullmatch(r"\w[\w -]*", values.label(name, scope)):
            raise ValueError("a name has letters, digits, spaces, `_` and `-`")
        return LoadCase.checked(value or {}, scope)

    found = {str(n): x for n, x in values.entries(raw, "winter: {weight: 2}", read).items()}
    if not any(case.weight for case in found.values()):
        raise ValueError("needs a case whose `weight` is not 0")
    if len(found) > MOST_CASES:
        raise ValueError(f"has more than {MOST_CASES} cases")
    return found


class Distribution(Section):
    """Exactly one of `uniform`, `normal` and `lognormal`."""

    uniform: Numbers | None = key("The least and the greatest value.", None)
    normal: Numbers | None = key("The mean and the standard deviation.", None)
    lognormal: Numbers | None = key("The median, and the factor of one standard deviation.", None)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        yield from exactly_one(raw, _KINDS)

    def faults(self) -> Iterator[Fault]:
        [(kind, numbers)] = ((kind, x) for kind, x in self if x is not None)
        a, b = numbers if len(numbers) == 2 else (np.nan, np.nan)
        holds, demand = {
            "uniform": (a < b, "the least value, and a greater one"),
            "normal": (b > 0, "the mean, and a positive standard deviation"),
            "lognormal": (a > 0 and b > 1, "a positive median, and a factor above 1"),
        }[kind]
        if not holds:
            yield (kind,), f"needs two numbers: {demand}"

    def quantiles(self, shares: NDArray[Any]) -> NDArray[Any]:
        from scipy.special import ndtri

        a, b = self.uniform or self.normal or self.lognormal or ()
        if self.uniform:
            return np.asarray(a + (b - a) * shares)
        return np.asarray(a + b * ndtri(shares) if self.normal else a * b ** ndtri(shares))


def _distributions(raw: object, scope: Scope) -> dict[str, Distribution]:
    def read(name: object, value: object) -> Distribution:
        _require_parameter(name, scope)
        return Distribution.checked(value, scope)

    if not (found := values.entries(raw, "h: {uniform: [8, 12]}", read)):
        raise ValueError("needs a parameter, as in `h: {uniform: [8, 12]}`")
    return found


class Uncertain(Section):
    """The cases are samples of a Sobol sequence."""

    parameters: Annotated[
        dict[str, Distribution],
        Parsed(
            _distributions, {"type": "object", "additionalProperties": {"$link": "Distribution"}}
        ),
    ] = key("The distribution of each. They are independent.")
    samples: _Cases = key("How many the control is optimised for.", 32)
    checks: _Checks = key("How many fresh ones judge the result.", 128)

    def drawn(self, *, fresh: bool) -> list[dict[str, float]]:
        """The samples, or the checks. Each parameter takes the middles of equal shares."""
        from scipy.stats import qmc

        count = self.checks if fresh else self.samples
        sobol = qmc.Sobol(len(self.parameters), rng=int(fresh))
        points = sobol.random_base2((count - 1).bit_length())[:count]
        shares = points if fresh else (points.argsort(axis=0).argsort(axis=0) + 0.5) / count
        pairs = zip(self.parameters.values(), shares.T, strict=True)
        rows = np.transpose([each.quantiles(own) for each, own in pairs]).tolist()
        return [dict(zip(self.parameters, row, strict=True)) for row in rows]


def with_defaults(tree: Raw) -> None:
    """Give the top level a value for each parameter that is used, and set in all cases only."""
    cases, uncertain = tree.get("cases"), tree.get("uncertain")
    found: Raw = {}
    if isinstance(cases, dict):
        given: list[Any] = [
            x.get("parameters") if isinstance(x, dict) else {} for x in cases.values()
        ]
        if given and all(isinstance(x, dict) for x in given):
            found = {n: x for n, x in given[0].items() if all(n in own for own in given)}
    elif isinstance(uncertain, dict) and isinstance(uncertain.get("parameters"), dict):
        for name, spread in uncertain["parameters"].items():
            ends = next(iter(spread.values()), None) if isinstance(spread, dict) else None
            found[name] = ends[0] if isinstance(ends, list) and ends else 1
    own, words = tree.get("parameters") or {}, re.findall(r"\w+", str(_without_values(tree)))
    if isinstance(own, dict) and (new := {n: x for n, x in found.items() if n in words}):
        tree["parameters"] = {n: x for n, x in new.items() if n not in own} | own


def _without_values(tree: Raw) -> object:
    cases = tree["cases"].values() if isinstance(tree.get("cases"), dict) else ()
    own = [x.get("objective") for x in cases if isinstance(x, dict)]
    return own, [x for name, x in tree.items() if name not in ("cases", "uncertain")]
