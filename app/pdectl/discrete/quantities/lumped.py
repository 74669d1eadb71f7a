"""Quantities that stand in forms. Each is one more amplitude, which rows tie to its value."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl.discrete.bounds import components
from pdectl.discrete.space import kind_of, size_of
from pdectl.problem import Control, Goal, Problem, Quantity
from pdectl.runtime.errors import InputError
from pdectl_forms.lagrangian import depends_on


def with_lumped(problem: Problem) -> Problem:
    """With a Control for each symbol that the optimum depends on. They come last."""
    stated, time = problem.quantities, problem.time
    named = {name: x for name, x in stated.items() if x.symbol is not None}
    if not named or any(control.lumped for control in problem.controls):
        return problem
    model = [problem.equation, *(value for value, _ in problem.walls)]
    model += [contact.conductance for contact in problem.contacts]
    model += components(time.capacity) if time else []
    terms = [problem.objective, time and time.terminal, *(x.of for x in problem.all_state_bounds)]
    goals = {goal.quantity for goal in problem.goals}
    values = [
        x.of
        for name, x in stated.items()
        if x.kind == "value" and (name in goals or any(b is not None for b in x.bounds))
    ]
    terms += [
        part
        for x in stated.values()
        if x.kind != "value" or x.symbol is not None
        for part in (x.of, x.field)
    ]
    values += [
        stated[x.quantity].symbol for x in problem.goals if takes_symbol(x, stated[x.quantity])
    ]
    controls = []
    for name, quantity in named.items():
        _check(name, quantity)
        if quantity.kind in ("max", "min") and holds([*model, *terms], quantity.symbol):
            raise InputError(
                f"`{name}` is a {quantity.kind}, which has kinks: only a `value` may use it, and"
                " no equation.",
                quantity.key or None,
            )
        if quantity.kind in ("rate", "value") or holds([*model, *terms, *values], quantity.symbol):
            quantity.symbol.x.array[:] = quantity.initial
            steady = quantity.kind != "rate" and (quantity.at_end or quantity.over_time)
            everywhere = ufl.dx(problem.state.function_space.mesh)
            keys = {"name": name, "measure": everywhere, "steady": steady, "key": quantity.key}
            controls.append(Control(quantity.symbol, cost=0.0, lumped=True, **keys))
    return replace(problem, control=[*problem.controls, *controls]) if controls else problem


def takes_symbol(goal: Goal, quantity: Quantity) -> bool:
    """Whether a goal over all cases is no mean of their own, and so needs an unknown."""
    return quantity.over_cases and (goal.target is not None or quantity.kind in ("max", "min"))


def holds(terms: list[Any], symbol: Any) -> bool:
    symbolic = (x for x in terms if isinstance(x, ufl.classes.Expr | ufl.Form))
    return any(depends_on(x, [symbol]) for x in symbolic)


def _check(name: str, quantity: Quantity) -> None:
    symbol = quantity.symbol
    real = isinstance(symbol, fem.Function) and kind_of(symbol.function_space) == "real"
    if not (real and size_of(symbol.function_space) == 1 and np.isfinite(quantity.initial)):
        raise InputError(f"The `symbol` of `{name}` must be a Function in a scalar real space.")
