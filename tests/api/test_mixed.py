"""Mixed states: flow against known objectives, the pressure's level, and fields of unlike units."""

import runpy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import pyvista
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh

import pdectl
from support.stationary import COMM

pytestmark = pytest.mark.two_ranks


def example(name):
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))


stokes = example("stokes_force")["build"]


def square(cells=4):
    return mesh.create_unit_square(COMM, cells, cells)


def most_iterations(result):
    summary = result.summary
    return max(x["linear_iterations"] for x in summary["history"] if x["nodes"] == summary["nodes"])


def test_stokes_has_the_known_objective_and_writes_each_field(tmp_path):
    result = pdectl.solve(partial(stokes, limit=np.inf), mesh=square(8), refine=2)
    assert result.objective == pytest.approx(0.0052941, rel=2e-5)
    assert result.summary["linear"] == "multigrid" and most_iterations(result) <= 18
    result.write(folder := COMM.bcast(tmp_path))
    written = pyvista.read(folder / "solution.xdmf")
    assert {"velocity", "pressure", "velocity_adjoint", "control"} <= set(written.point_data)
    assert abs(written.integrate_data()["pressure"][0]) < 1e-10
    fastest = max(COMM.allgather(result.fields["velocity"].x.array.max()))
    assert written["velocity"].max() == pytest.approx(fastest)


def test_all_solvers_agree_under_a_bounded_force():
    direct = pdectl.solve(stokes(square(10)), linear="direct")
    assert direct.summary["active"]["control"] > 0.5
    for linear in ("multigrid", "fieldsplit"):
        result = pdectl.solve(stokes(square(10)), linear=linear)
        assert result.objective == pytest.approx(direct.objective, rel=1e-7)
        assert most_iterations(result) <= 40


def test_the_objective_sees_an_open_pressure_with_the_mean_zero():
    problem = stokes(box := square())
    pressure, level = ufl.split(problem.state)[1], fem.Constant(box, 0.0)
    miss = pressure - ufl.SpatialCoordinate(box)[0] + 0.5 - level
    problem = replace(problem, objective=miss**2 / 2 * ufl.dx, control_bounds=(None, None))
    level_zero = pdectl.solve(problem).objective
    assert level_zero < 1e-5 / 2  # what a force of (1, 0) costs, which makes that pressure
    level.value = 2.0
    result = pdectl.solve(problem)
    assert result.objective == pytest.approx(2 + level_zero, abs=1e-9)
    assert result.summary["fields"]["pressure"]["max"][0] == pytest.approx(0.5, abs=0.01)


def test_an_inflow_into_a_closed_box_is_refused():
    problem = stokes(square())
    V = problem.control.function_space
    (inflow := fem.Function(V)).interpolate(lambda x: [(1 - x[0]) * x[1] * (1 - x[1]), 0 * x[0]])
    left = mesh.locate_entities_boundary(V.mesh, 1, lambda x: np.isclose(x[0], 0))
    velocity = problem.state.function_space.sub(0)
    bc = fem.dirichletbc(inflow, fem.locate_dofs_topological((velocity, V), 1, left), velocity)
    with pytest.raises(pdectl.InputError, match=r"rows of `pressure` add up to 0\.166667"):
        pdectl.solve(replace(problem, bcs=[*problem.bcs, bc]))


def test_a_cap_in_micrometres_holds_beside_a_temperature():
    script = example("thermal_bow")
    fields = script["solve"](0).summary["fields"]
    assert fields["temperature"]["max"][0] > 100
    assert fields["displacement"]["max"][1] == pytest.approx(script["GAP"], rel=2e-6)


REFUSED = {
    "level of `pressure`, which the equation leaves open": {
        "state_bounds": (None, {"pressure": 1})
    },
    "names `speed`, but the fields are velocity, pressure": {"state_bounds": (None, {"speed": 1})},
    "`velocity` has 2 components": {"state_bounds": (None, {"velocity": [1, 2, 3]})},
    "a list of 2 names": {"fields": ["velocity"]},
    "a name of its own": {"fields": ["control", "pressure"]},
    "Say which ones have a time derivative": {"time": pdectl.Time(1, 2)},
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_malformed_problem_is_refused(message):
    with pytest.raises(pdectl.InputError, match=message):
        pdectl.solve(replace(stokes(square()), **REFUSED[message]))


def test_a_published_solver_and_a_discontinuous_field_are_refused():
    problem = stokes(square())
    with pytest.raises(pdectl.InputError, match="`block-minres` does not take a mixed state"):
        pdectl.solve(problem, linear="block-minres")
    pair = mixed_element([element("P", "triangle", 2, shape=(2,)), element("DG", "triangle", 0)])
    state = fem.Function(fem.functionspace(problem.state.function_space.mesh, pair))
    with pytest.raises(pdectl.InputError, match="or a mixed one of such fields"):
        pdectl.solve(replace(problem, state=state))
