"""A method or a linear solver by its name, with its options checked."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from pkgutil import resolve_name
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from pdectl.config import Choice, SolverSettings
from pdectl.discrete.discretize import Discretization
from pdectl.runtime.errors import InputError

GENERAL = {
    "method": ("auto", "semismooth-newton", "interior-point", "reduced-space", "newton-cg"),
    "linear": ("auto", "multigrid", "fieldsplit", "direct"),
}
"""The others follow papers about one control with one cost, and bounds on the state alone."""


def require_general(discretization: Discretization, settings: SolverSettings) -> None:
    composition, problem = discretization.composition, discretization.problem
    name = settings.method.name
    if name not in ("auto", "newton-cg") and any(x.variation for x in composition.blocks):
        message = f"`{name}` does not take `variation`; these do: auto, newton-cg"
        raise InputError(message, ("solver", "method"))
    single = len(composition.blocks) == len(composition.limits) == 1 and composition.packing.plain
    what = (
        "several controls, steady ones, `smoothness`, `rate`, or quantities with a bound or a price"
    )
    if problem.case is not None:
        what = "several cases"
    elif not discretization.basic:
        what = "elements of degree 2" if discretization.states.interleaved else "a mixed state"
    elif single and not (problem.goals or composition.blocks[0].stiffness):
        return
    for kind, names in GENERAL.items():
        if (name := getattr(settings, kind).name) not in names:
            raise InputError(
                f"`{name}` does not take {what}; these do: {', '.join(names)}",
                ("solver", kind),
            )


def chosen(table: Mapping[str, str], choice: Choice, kind: str) -> Callable[..., Any]:
    """The options are the keyword-only parameters of the table's entry."""
    if choice.name not in table:
        raise InputError(
            f"cannot be `{choice.name}`; there are {', '.join(table)}", ("solver", kind)
        )
    entry, options = resolve_name(table[choice.name]), {}
    parameters = inspect.signature(entry).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    for name, value in choice.options.items():
        key = ("solver", kind, name)
        if name not in known:
            raise InputError(
                f"is no option of `{choice.name}`, which has {', '.join(known) or 'none'}", key
            )
        function = entry.__init__ if inspect.isclass(entry) else entry
        hint = get_type_hints(function, include_extras=True)[name]
        try:
            options[name] = TypeAdapter(hint).validate_python(value)
        except ValidationError as error:
            demands = (each["msg"].removeprefix("Input should be ") for each in error.errors())
            message = f"cannot be `{value}`: input should be {'; or '.join(demands)}"
            raise InputError(message, key) from None
    return partial(entry, **options)
