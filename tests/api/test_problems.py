"""Problems in UFL. Where a config can say the same, the oracle gives the answer."""

import pytest
import ufl
from mpi4py import MPI

# isort: split
import basix.ufl
from dolfinx import fem

import oracle
import pdectl
from api.square import LEFT, RIGHT_SIDE, Square, unit_square
from support.stationary import COMM, box

pytestmark = pytest.mark.two_ranks


def optimum(control=None, cells=6, **sections):
    config = {
        "mesh": box(cells),
        "regions": {"left": {"cells": "x < 0.5"}},
        "boundary_conditions": [{"where": "xmin", "dirichlet": 1}],
        "objective": {"target": "1 + x"},
        "control": {"cost": 1e-2} | (control or {}),
    }
    reference = oracle.solve(config | sections, "clarabel")
    return pytest.approx(reference.objective, rel=1e-5)


def test_a_control_on_tagged_cells_with_a_bound_on_tagged_facets():
    s = Square()
    cap = fem.Function(s.V)
    cap.interpolate(lambda x: 1.3 + x[1] / 10)
    bounds = {"state_bounds": (None, cap), "state_measure": s.ds(RIGHT_SIDE)}
    result = pdectl.solve(s.problem(s.u * s.v * s.dx(LEFT), **bounds))
    state = {"where": "xmax", "upper": "1.3 + y/10"}
    assert result.objective == optimum({"where": "left"}, state=state)
    outside = result.control.function_space.tabulate_dof_coordinates()[:, 0] > 0.6
    assert not result.control.x.array[outside].any()


@pytest.mark.parametrize(("space", "element"), [("nodal", ("P", 1)), ("cellwise", ("DG", 0))])
def test_a_bounded_control_on_tagged_facets(space, element):
    s = Square(control=element)
    problem = s.problem(s.u * s.v * s.ds(RIGHT_SIDE), control_bounds=(0, 0.5 + s.x[1]))
    control = {"where": "xmax", "space": space, "lower": 0, "upper": "0.5 + y"}
    assert pdectl.solve(problem).objective == optimum(control)


def test_a_dirichlet_control():
    s = Square()
    problem = s.problem(equation=s.laplace, dirichlet_control=s.u, control_measure=s.ds(RIGHT_SIDE))
    assert pdectl.solve(problem).objective == optimum({"where": "xmax", "type": "dirichlet"})


def test_real_controls_with_a_consistent_mass():
    s = Square(control=basix.ufl.real_element("triangle", (2,)))
    supply = s.u[0] * s.v * s.dx(LEFT) + s.u[1] * s.v * ufl.dx
    problem = s.problem(
        supply, control_measure=[s.dx(LEFT), ufl.dx], control_bounds=(0, None), mass="consistent"
    )
    control = {"where": ["left", "domain"], "space": "amplitude", "lower": 0}
    consistent = {"mass": "consistent"}
    assert pdectl.solve(problem).objective == optimum(control, discretization=consistent)


@pytest.mark.parametrize("linear", ["direct", "multigrid", "fieldsplit"])
def test_each_component_of_a_vector_has_its_own_bounds(linear):
    def build(square):
        s = Square(square, ("P", 1, (2,)), ("P", 1, (2,)))
        return s.problem(state_bounds=(None, [1.6, None]), control_bounds=([None, 0.5], [None, 2]))

    result = pdectl.solve(build, mesh=unit_square(4), refine=2, linear=linear)
    first = optimum(cells=16, state={"upper": 1.6})
    second = optimum({"lower": 0.5, "upper": 2}, cells=16)
    assert [level["nodes"] for level in result.summary["levels"]] == [25, 81, 289]
    assert result.objective == pytest.approx(first.expected + second.expected, rel=1e-5)


def test_a_scalar_pressure_on_a_vector_state_with_a_condition_on_one_component():
    s = Square(state=("P", 1, (2,)))
    supply = s.u * ufl.dot(ufl.FacetNormal(s.mesh), s.v) * s.ds(RIGHT_SIDE)
    bcs = [
        fem.dirichletbc(value, fem.locate_dofs_topological(s.V.sub(k), 1, s.wall), s.V.sub(k))
        for k, value in enumerate([1.0, 5.0])
    ]
    result = pdectl.solve(
        s.problem(supply, bcs=bcs, objective=(s.y[0] - 1 - s.x[0]) ** 2 / 2 * s.dx)
    )
    assert result.objective == optimum({"where": "xmax"})
    assert result.state.x.array[1::2] == pytest.approx(5)


def test_gamg_takes_a_vector_state_without_coarser_meshes():
    def solved(linear):
        s = Square(unit_square(24), ("P", 1, (2,)), ("P", 1, (2,)))
        strain = ufl.sym(ufl.grad(s.y))
        equation = (ufl.inner(strain, ufl.grad(s.v)) - ufl.dot(s.u, s.v)) * ufl.dx
        return pdectl.solve(s.problem(equation=equation), linear=linear)

    result = solved("multigrid")
    assert result.objective == pytest.approx(solved("direct").objective, rel=1e-7)
    assert result.summary["levels"][-1]["linear_iterations"] <= 25


def test_an_objective_may_hold_the_control_and_its_gradient():
    """The optimum is the constant 2, at which the gradient costs nothing."""
    s = Square()
    smooth = ufl.dot(ufl.grad(s.u), ufl.grad(s.u))
    objective = ((s.y - 1) ** 2 + (s.u - 2) ** 2 + smooth) * ufl.dx
    s.u.interpolate(lambda x: x[0] * x[1])
    problem = s.problem((s.u - 2) * s.v * ufl.dx, objective=objective, cost=0)
    assert pdectl.solve(problem).control.x.array == pytest.approx(2, abs=1e-6)


def test_a_problem_is_solved_on_its_meshs_ranks():
    cost = 10.0**-COMM.rank
    result = pdectl.solve(Square(unit_square(comm=MPI.COMM_SELF)).problem(cost=cost))
    assert result.summary["ranks"] == 1
    assert result.objective == optimum({"cost": cost})


def test_a_failure_carries_its_last_iterate():
    with pytest.raises(pdectl.Infeasible, match="misses its upper bound"):
        pdectl.solve(Square().problem(control_bounds=(1, 2), state_bounds=(None, 1.1)))
    with pytest.raises(pdectl.NotConverged) as caught:
        pdectl.solve(Square().problem(state_bounds=(None, 1.5)), max_steps=1)
    assert caught.value.result.summary["status"] == "not-converged"
