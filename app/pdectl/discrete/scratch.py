"""A user's Problem in copies of its state and control, which assembly may then overwrite."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import ufl

from pdectl.problem import PARTS, Problem


def with_scratch_unknowns(problem: Problem) -> Problem:
    copies = {function: function.copy() for function in problem.unknowns}
    steady = {c.function: copies[c.function] for c in problem.controls if c.steady}

    def swapped(value: Any, copies: dict[Any, Any] = copies) -> Any:
        if isinstance(value, PARTS):
            # An initial value may be held by the state's Function, and is data all the same.
            changes = {
                name: swapped(getattr(value, name), steady if name == "initial" else copies)
                for name in (field.name for field in fields(value))
            }
            return replace(value, **changes)
        if isinstance(value, dict):
            return {key: swapped(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return (list if isinstance(value, list) else tuple)(swapped(x, copies) for x in value)
        if isinstance(value, ufl.classes.Expr) or (
            isinstance(value, ufl.Form) and not value.empty()
        ):
            return ufl.replace(value, copies) if copies else value
        return value

    own: Problem = swapped(problem)
    return own
