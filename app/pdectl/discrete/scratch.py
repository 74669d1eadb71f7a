"""A user's Problem in copies of its state and control, which assembly may then overwrite."""

from __future__ import annotations

from typing import Any

import ufl

from pdectl.problem import Problem, rebuilt


def with_scratch_unknowns(problem: Problem) -> Problem:
    copies = {function: function.copy() for function in problem.unknowns}
    steady = {c.function: copies[c.function] for c in problem.controls if c.steady}

    def swapped(name: str, value: Any) -> Any:
        # An initial value may be held by the state's Function, and is data all the same.
        own = steady if name == "initial" else copies
        filled = isinstance(value, ufl.Form) and not value.empty()
        return (
            ufl.replace(value, own)
            if own and (filled or isinstance(value, ufl.classes.Expr))
            else value
        )

    return rebuilt(problem, swapped)
