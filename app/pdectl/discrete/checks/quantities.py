"""Refuse, by name, malformed quantities and goals."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients, extract_type

from pdectl.discrete.quantities.lumped import takes_symbol
from pdectl.discrete.space import kind_of
from pdectl.problem import Goal, Problem, Quantity
from pdectl.runtime.errors import InputError


def check_quantities(problem: Problem) -> None:
    quantities, goals = problem.quantities, problem.goals
    if not isinstance(quantities, dict) or not all(
        isinstance(x, Quantity) for x in quantities.values()
    ):
        raise InputError("`quantities` must be a dict from names to pdectl.Quantity.")
    if not isinstance(goals, list | tuple) or not all(isinstance(x, Goal) for x in goals):
        raise InputError("`goals` must be a list of pdectl.Goal.")
    for name, quantity in quantities.items():
        if fault := _kind_fault(problem, quantity) or _bounds_fault(problem, quantity):
            raise InputError(f"The quantity `{name}` {fault}.")
        if fault := _cases_fault(problem, quantity) or _chance_fault(problem, quantity.chance):
            raise InputError(f"The quantity `{name}` {fault}.")
    for entry in problem.all_state_bounds:
        if entry.chance is not None and entry.of is None and problem.state.ufl_shape:
            raise InputError(f"The bounds `{entry.name}` have a `chance`, so they need `of`.")
        if fault := _chance_fault(problem, entry.chance):
            raise InputError(f"The entry `{entry.name}` of `state_bounds` {fault}.")
    for goal in goals:
        if fault := _goal_fault(problem, goal):
            raise InputError(f"The goal for `{goal.quantity}` {fault}.")


def _kind_fault(problem: Problem, quantity: Quantity) -> str | None:
    kind, of, measure = quantity.kind, quantity.of, quantity.measure
    if measure is not None and not isinstance(measure, ufl.Measure):
        return "needs a measure such as dx(1) or ds(2)"
    if kind == "flow":
        on_facets = measure is not None and measure.integral_type().endswith("_facet")
        return None if on_facets else "needs the `measure` of some facets"
    if kind == "point":
        dim = problem.state.function_space.mesh.geometry.dim
        return None if of is not None and np.size(of) == dim else f"needs {dim} coordinates"
    if kind not in ("integral", "mean", "max", "min", "value", "rate"):
        return "must be an integral, mean, max, min, flow, point, value or rate"
    if kind == "rate" and (quantity.symbol is None or problem.time is None):
        return "is a rate, so it needs a `symbol` and `time`"
    if kind in ("value", "rate") and isinstance(of, ufl.classes.Expr):
        spaces = (x.ufl_function_space() for x in extract_coefficients(of))
        if extract_type(of, ufl.SpatialCoordinate) or any(kind_of(x) != "real" for x in spaces):
            return "may hold numbers only: symbols, amplitudes and Constants"
    functional = kind in ("integral", "mean") and isinstance(of, ufl.Form) and not of.arguments()
    scalar = isinstance(of, ufl.classes.Expr) and not of.ufl_shape
    return None if functional or scalar else "needs a scalar UFL expression"


def _bounds_fault(problem: Problem, quantity: Quantity) -> str | None:
    bounds = quantity.bounds
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        return "needs a pair (lower, upper) for its `bounds`"
    if not all(x is None or (isinstance(x, Real) and math.isfinite(x)) for x in bounds):
        return "needs a finite number or None for each bound"
    lower, upper = bounds
    if lower is not None and upper is not None and lower > upper:
        return "has bounds that cross"
    if {"max": lower, "min": upper}.get(quantity.kind) is not None:
        return "cannot have that bound: a max is bounded above, and a min below"
    if quantity.at_end + quantity.over_time > (problem.time is not None):
        return "may be either `at_end` or `over_time`, and only with `time`"
    return None


def _cases_fault(problem: Problem, quantity: Quantity) -> str | None:
    if quantity.pooled and problem.case is None:
        return "has `case` or `over_cases`, but there are no Cases or Samples"
    if quantity.pooled and (quantity.kind == "rate" or quantity.chance is not None):
        return "has `case` or `over_cases`, so it can be no rate and have no `chance`"
    if quantity.chance is not None and all(bound is None for bound in quantity.bounds):
        return "has a `chance`, but no bounds"
    return None


def _chance_fault(problem: Problem, chance: object) -> str | None:
    if chance is not None and problem.case is None:
        return "has a `chance`, but there are no Cases or Samples"
    if chance is not None and not (isinstance(chance, Real) and 0 < float(chance) < 1):
        return "needs a `chance` between 0 and 1"
    return None


def _goal_fault(problem: Problem, goal: Goal) -> str | None:
    if (quantity := problem.quantities.get(goal.quantity)) is None:
        return "names no quantity"
    if not (isinstance(goal.weight, Real) and math.isfinite(goal.weight)):
        return "needs a finite number for its `weight`"
    if goal.target is not None and goal.weight < 0:
        return "has a target, so its `weight` must not be negative"
    side = {"max": 1, "min": -1}.get(quantity.kind, 0)
    if side and (goal.target is not None or side * goal.weight < 0):
        return "is not convex: a max may be minimised, and a min maximised"
    if takes_symbol(goal, quantity) and quantity.symbol is None:
        return "is no mean of the cases' goals, so the quantity needs a `symbol`"
    if goal.at_end and (problem.time is None or quantity.over_time):
        return "is `at_end`, but that is no curve in time"
    return None
