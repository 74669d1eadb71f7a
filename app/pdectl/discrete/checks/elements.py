"""Refuse, by name, the spaces that pdectl lacks, and what does not reach degree 2 or mixed ones."""

from __future__ import annotations

import numpy as np
from dolfinx import fem

from pdectl.discrete.space import degree_of, kind_of
from pdectl.problem import Control, Problem, Sensors, Time
from pdectl.runtime.errors import InputError


def check_spaces(problem: Problem) -> None:
    controls = problem.controls
    if not controls or not all(isinstance(control, Control) for control in controls):
        raise InputError("`control` must be a Function, a pdectl.Control, or a list of Controls.")
    for number, function in enumerate(problem.unknowns):
        name = "control" if number else "state"
        if not isinstance(function, fem.Function):
            raise InputError(f"`{name}` must be a dolfinx.fem.Function.")
        if function.x.array.dtype != np.float64:
            raise InputError(f"The {name} must hold float64, not {function.x.array.dtype}.")
        space, element = function.function_space, function.ufl_element()
        if len(space.component()):
            raise InputError(f"The {name} must not be part of a larger Function.")
        if number and element.is_mixed:
            raise InputError("A control must not be mixed: give a list of pdectl.Control.")
        if not (kind_of(space) if number else degree_of(space)):
            others = ", cellwise constant or real" if number else ", or a mixed one of such fields"
            raise InputError(
                f"The {name} must be a continuous Lagrange field of degree 1 or 2{others},"
                f" not {element}."
            )
        if space.mesh is not problem.state.function_space.mesh:
            raise InputError(
                "The control must live on the state's mesh, not on a submesh:"
                " give `control_measure`."
            )
    if len(set(problem.unknowns)) < len(problem.unknowns):
        raise InputError(
            "`state` and a `control`, or two controls, must be two different Functions."
        )


def check_reach(problem: Problem) -> None:
    space, time = problem.state.function_space, problem.time
    mixed, quadratic = space.ufl_element().is_mixed, degree(problem) == 2
    if problem.upwind is not None and (mixed or quadratic):
        raise InputError(
            "`upwind` works along the edges of one field of degree 1.",
            ("discretization", "stabilization"),
        )
    if any(isinstance(x, Sensors) and isinstance(x.field, str) for x in problem.sensors):
        raise InputError("Sensors name a `field`, but the state is not mixed.")
    capacity = time.capacity if isinstance(time, Time) else None
    if isinstance(capacity, dict):
        raise InputError("`capacity` names fields, but the state is not mixed.")


def degree(problem: Problem) -> int:
    """The highest degree among a problem's state and controls."""
    return max(degree_of(function.function_space) for function in problem.unknowns)
