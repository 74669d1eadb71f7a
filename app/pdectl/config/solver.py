"""The `solver` section, which is also the keywords of the Python API."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pdectl.config import values
from pdectl.config.data import Coefficient
from pdectl.config.faults import Faults, each, printable, shown, suggest
from pdectl.config.section import Parsed, Scope, Section, key
from pdectl.config.values import Count, Positive, any_of

METHODS = (
    "auto",
    "semismooth-newton",
    "path-following",
    "active-set",
    "interior-point",
    "reduced-space",
    "newton-cg",
    "short-step",
)
LINEAR_SOLVERS = (
    "auto",
    "multigrid",
    "fieldsplit",
    "direct",
    "schur-cg",
    "schur-minres",
    "block-minres",
    "bramble-pasciak",
    "schoeberl-zulehner",
    "constraint-gmres",
    "constraint-multigrid",
)


@dataclass(frozen=True)
class Choice:
    """A method or a linear solver by name. It checks its options itself."""

    name: str = "auto"
    options: dict[str, Any] = field(default_factory=dict)


def _options(raw: object, scope: Scope) -> dict[str, Any]:
    def check(value: object) -> None:
        if isinstance(value, list):
            each(enumerate(value), check)
        elif isinstance(value, dict):
            each(value.items(), check)
        elif isinstance(value, float) and math.isnan(value):
            raise ValueError("is not a number (NaN)")
        elif not isinstance(value, str | int | float | None):
            raise ValueError(f"expected a number or a word, not {shown(value)}")

    if not isinstance(raw, dict):
        raise ValueError(f"expected entries of the form `option: value`, not {shown(raw)}")
    check(raw)
    return {str(name): value for name, value in raw.items()}


def _choice(names: tuple[str, ...]) -> Parsed:
    def read(value: object, scope: Scope) -> Choice:
        given = _options(value, scope) if isinstance(value, dict) else {"name": value}
        options = {option: item for option, item in given.items() if item is not None}
        name = options.pop("name", "auto")
        if name not in names:
            at = ("name",) if isinstance(value, dict) else ()
            raise Faults([(at, f"cannot be {shown(name)}; {suggest(name, names)}")])
        return Choice(name, options)

    named = {"enum": list(names)}
    return Parsed(
        read, any_of("name and options", named, {"type": "object", "properties": {"name": named}})
    )


class Fields(Section):
    """A state and a control."""

    state: Coefficient | None = key("The state.", None)
    control: Coefficient | None = key("The control.", None)


def _start(value: object, scope: Scope) -> Path | Fields:
    if isinstance(value, dict):
        return Fields.checked(value, scope)
    # Results go under the working directory by default, so they are looked for there too.
    places = [values.path(value, replace(scope, folder=at)) for at in (scope.folder, Path.cwd())]
    for place in places:
        if values.exists(place):
            return place
    raise ValueError(
        f"there is no result at {printable(str(places[0]))}; name an output folder, "
        "or give {state: ..., control: ...}"
    )


class SolverSettings(Section):
    """How the problem is solved. With the defaults, pdectl chooses."""

    method: Annotated[Choice, _choice(METHODS)] = key(
        "The outer method: a name, or `{name: ..., option: ...}`.", "auto"
    )
    linear: Annotated[Choice, _choice(LINEAR_SOLVERS)] = key(
        "The solver of the Newton systems: a name, or `{name: ..., option: ...}`.", "auto"
    )
    nested: bool = key("Start from the coarser meshes, where there are any.", True)
    tolerance: Positive = key("On the relative KKT residual, whatever the units or mesh.", 1e-8)
    feasibility: Positive = key("By how much a limit may be missed, over its own range.", 1e-6)
    start: (
        Annotated[
            Path | Fields,
            Parsed(_start, any_of("path or fields", values.PATH, {"$link": "Fields"})),
        ]
        | None
    ) = key("A first guess: an earlier result's folder, or `{state: ..., control: ...}`.", None)
    accuracy: Literal["auto", "finest", "none"] = key(
        "Where the objective's error is estimated. `auto` may extrapolate from coarser meshes.",
        "auto",
    )
    error_bars: bool = key("Whether a fit to readings gets them.", True)
    max_steps: Count | None = key(
        "The most outer steps on one level: 200, or 1,000 for a layout.", None
    )
    petsc: Annotated[dict[str, Any], Parsed(_options, {"title": "mapping", "type": "object"})] = (
        key("PETSc options, passed through. Give a flag the value `null`.", {})
    )
