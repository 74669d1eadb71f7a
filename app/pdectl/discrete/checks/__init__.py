"""Refuse, by name, a Problem that is malformed or that the solvers do not cover."""

from dataclasses import replace

from pdectl.discrete.checks.elements import check_reach, check_spaces, degree
from pdectl.discrete.checks.meshes import check_meshes
from pdectl.discrete.checks.problem import check_problem
from pdectl.discrete.checks.quantities import check_quantities
from pdectl.discrete.checks.time import check_time
from pdectl.discrete.elements.by_field import by_component
from pdectl.discrete.quantities.lumped import with_lumped
from pdectl.problem import Problem


def checked(problem: Problem) -> Problem:
    """The problem with its data given for each component; at degree 2, with Galerkin integrals."""
    check_spaces(problem)
    check_problem(problem := by_component(problem))
    check_reach(problem)
    check_time(problem)
    check_quantities(problem)
    check_meshes(problem)
    problem = with_lumped(problem)
    return replace(problem, mass="consistent") if degree(problem) == 2 else problem
