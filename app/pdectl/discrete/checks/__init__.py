"""Refuse, by name, a Problem that is malformed or that the solvers do not cover."""

from pdectl.discrete.checks.meshes import check_meshes
from pdectl.discrete.checks.problem import check_problem
from pdectl.discrete.checks.quantities import check_quantities
from pdectl.discrete.checks.time import check_time
from pdectl.problem import Problem


def check(problem: Problem) -> None:
    check_problem(problem)
    check_time(problem)
    check_quantities(problem)
    check_meshes(problem)
