"""Refuse, by name, a Problem that is malformed or that the solvers do not cover."""

from __future__ import annotations

import math

import ufl
from dolfinx import fem

from pdectl.discrete.space import kind_of
from pdectl.errors import InputError
from pdectl.problem import Problem
from pdectl_forms.lagrangian import depends_on


def check(problem: Problem) -> None:
    _check_spaces(problem)
    _check_forms(problem)
    _check_numbers(problem)


def _check_spaces(problem: Problem) -> None:
    for name in ("state", "control"):
        if not isinstance(getattr(problem, name), fem.Function):
            raise InputError(f"`{name}` must be a dolfinx.fem.Function.")
    states, controls = problem.state.function_space, problem.control.function_space
    if kind_of(states) != "nodal":
        raise InputError(
            f"The state must be continuous and of degree 1, not {states.ufl_element()}:"
            " nodal bounds on a field of higher degree would not hold between the nodes."
        )
    if kind_of(controls) is None:
        raise InputError(
            "The control must be continuous of degree 1, cellwise constant or real, not"
            f" {controls.ufl_element()}: nodal bounds on a field of higher degree would not hold"
            " between the nodes."
        )
    if controls.mesh is not states.mesh:
        raise InputError(
            "The control must live on the state's mesh, not on a submesh: give `control_measure`."
        )
    if problem.state is problem.control:
        raise InputError("`state` and `control` must be two different Functions.")


def _check_forms(problem: Problem) -> None:
    equation, objective = problem.equation, problem.objective
    if not isinstance(equation, ufl.Form) or len(equation.arguments()) != 1:
        raise InputError(
            "`equation` must be a form F with one test function, for F = 0."
            " Write the state's Function in it, not a TrialFunction."
        )
    if equation.arguments()[0].ufl_element() != problem.state.ufl_element():
        raise InputError("The test function of `equation` must come from the state's space.")
    if not depends_on(equation, [problem.state]):
        raise InputError("`equation` does not hold the state.")
    if problem.dirichlet_control is None and not depends_on(equation, [problem.control]):
        raise InputError("The control does not act on the equation.", ("control", "profile"))
    if problem.dirichlet_control is not None and problem.control_measure is None:
        raise InputError("`dirichlet_control` needs a `control_measure`.")
    if objective is not None and (not isinstance(objective, ufl.Form) or objective.arguments()):
        raise InputError("`objective` must be a functional: a form without test functions.")


def _check_numbers(problem: Problem) -> None:
    for name in ("cost", "sparsity"):
        if not 0 <= getattr(problem, name) < math.inf:
            raise InputError(f"`{name}` must be finite and not negative.")
    for name in ("penalty", "lavrentiev"):
        if getattr(problem, name) is not None and not 0 < getattr(problem, name) < math.inf:
            raise InputError(f"`{name}` must be finite and positive.")
    if problem.mass not in ("lumped", "consistent"):
        raise InputError(f"`mass` must be lumped or consistent, not {problem.mass!r}.")
    for name in ("control_bounds", "state_bounds"):
        if not isinstance(getattr(problem, name), tuple | list) or len(getattr(problem, name)) != 2:
            raise InputError(f"`{name}` must be a pair (lower, upper); either may be None.")
