"""A user's Problem in copies of its state and control, which assembly may then overwrite."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import ufl

from pdectl.problem import Problem, Stream, Time


def with_scratch_unknowns(problem: Problem) -> Problem:
    copies = {function: function.copy() for function in (problem.state, problem.control)}

    def swapped(value: Any) -> Any:
        if isinstance(value, Problem | Time | Stream):
            # An initial value may be held by the state's Function, and is data all the same.
            names = [field.name for field in fields(value) if field.name != "initial"]
            return replace(value, **{name: swapped(getattr(value, name)) for name in names})
        if isinstance(value, dict):
            return {key: swapped(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return (list if isinstance(value, list) else tuple)(map(swapped, value))
        if isinstance(value, ufl.classes.Expr) or (
            isinstance(value, ufl.Form) and not value.empty()
        ):
            return ufl.replace(value, copies)
        return value

    own: Problem = swapped(problem)
    return own
