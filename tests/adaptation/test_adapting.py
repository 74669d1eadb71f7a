"""`mesh.adapt`, from the config to the result and on to the next run."""

import numpy as np
import pytest
from mpi4py import MPI

import pdectl
from pdectl import api, config
from pdectl.results.checkpoint import Checkpoints
from pdectl.runtime.errors import InputError, Stopped
from pdectl.runtime.progress import Observer
from support import closed_form

pytestmark = pytest.mark.two_ranks

COMM = MPI.COMM_WORLD


def adapting(case, **adapt):
    return case | {"mesh": case["mesh"] | {"adapt": adapt}}


def point(**adapt):
    return adapting(closed_form.bound_at_a_point(8)[0], **adapt)


def test_the_tolerance_is_truly_met():
    case, objective = closed_form.bound_at_a_point(4)
    summary = pdectl.solve(adapting(case, tolerance=2e-3)).summary
    assert summary["accuracy"]["objective"] <= 2e-3 * summary["objective"]
    assert summary["objective"] == pytest.approx(objective, rel=2e-3)
    assert summary["nodes"] == summary["levels"][-1]["nodes"] < 3000
    assert summary["warnings"] == []


def test_a_corner_no_longer_slows_convergence():
    coarse, fine = (
        pdectl.solve(adapting(closed_form.l_shape(8)[0], tolerance=0, max_nodes=most)).summary
        for most in (400, 2000)
    )
    assert 1000 < fine["nodes"] <= 2000
    assert "max_nodes" in fine["notes"][-1]
    gain = np.log(fine["errors"]["state"] / coarse["errors"]["state"])
    assert gain / np.log(fine["nodes"] / coarse["nodes"]) < -0.9


def test_a_point_force_needs_a_fraction_of_the_uniform_nodes():
    uniform, objective = closed_form.lifted_at_a_point(64)
    adapted = adapting(closed_form.lifted_at_a_point(8)[0], tolerance=0, max_nodes=65**2 // 5)
    plain, sparing = (abs(pdectl.solve(x).objective - objective) for x in (uniform, adapted))
    assert sparing < plain


def test_in_time_it_stops_where_the_steps_limit_the_accuracy():
    summary = pdectl.solve(adapting(closed_form.at_the_end(4, steps=8)[0], tolerance=0.01)).summary
    assert summary["nodes"] > 25
    assert summary["accuracy"]["space"] < 0.01 * summary["objective"] < summary["accuracy"]["time"]
    assert "time steps" in summary["notes"][-1]


def test_a_result_can_be_simulated_and_started_from(folder):
    case = point(tolerance=5e-3)
    (first := pdectl.solve(case)).write(folder)
    assert first.summary["nodes"] > 300
    for given in (folder, folder / "control.csv"):
        again = api.simulate(config.load(case), str(given))
        assert again.summary["nodes"] == first.summary["nodes"]
        assert again.objective == pytest.approx(first.objective, rel=1e-6)
    warm = pdectl.solve(case, start=folder)
    assert [level["nodes"] for level in warm.summary["levels"]] == [first.summary["nodes"]]
    assert warm.objective == pytest.approx(first.objective, rel=1e-6)
    assert pdectl.solve(case, start=first).objective == pytest.approx(first.objective, rel=1e-6)


def test_a_checkpoint_keeps_the_mesh(folder):
    class Interruption(Observer):
        def level(self, index, count, nodes):
            if index == 3:
                raise Stopped(15)

    def run(resume, observer=None):
        checkpoints = Checkpoints(folder, case.fingerprint(), 0, resume, COMM)
        return api.run(case, observer=observer, checkpoints=checkpoints).summary

    case = config.load(point(tolerance=0, max_nodes=1000))
    with pytest.raises(Stopped):
        run(False, Interruption())
    resumed, whole = run(True), run(False)
    assert resumed["resumed"]
    assert [x["nodes"] for x in resumed["levels"]] == [x["nodes"] for x in whole["levels"]]
    assert resumed["objective"] == pytest.approx(whole["objective"], rel=1e-6)


def test_stored_fields_and_regions_follow(folder):
    case = closed_form.square(
        4,
        regions={"left": {"cells": "x < 0.5"}},
        objective={"target": "s"},
        control={"cost": 1e-3, "space": "amplitude", "where": "left", "lower": 3, "upper": 3},
    )
    pdectl.solve(case | {"objective": {"target": "x + 2*y"}}).write(folder)
    file = str(folder / "solution.xdmf")
    stated, stored = (
        pdectl.solve(adapting(case, max_nodes=300) | {"pde": pde, "objective": {"target": target}})
        for pde, target in (
            ({"source": {"left": 3}}, "x + 2*y"),
            ({"source": {"file": file, "name": "control"}}, {"file": file, "name": "target"}),
        )
    )
    assert stored.summary["nodes"] == stated.summary["nodes"] > 50
    assert stored.objective == pytest.approx(stated.objective, rel=1e-9)


def test_a_builder_is_adapted_too():
    import ufl
    from dolfinx import fem, mesh

    def build(domain):
        space = fem.functionspace(domain, ("Lagrange", 1))
        y, u, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
        equation = (ufl.inner(ufl.grad(y), ufl.grad(v)) + (y - u) * v) * ufl.dx
        miss = y - ufl.cos(np.pi * ufl.SpatialCoordinate(domain)[0])
        objective = miss**2 / 2 * ufl.dx
        return pdectl.Problem(state=y, control=u, equation=equation, objective=objective, cost=0.01)

    result = pdectl.solve(
        build, mesh=mesh.create_unit_square(COMM, 4, 4), adapt={"tolerance": 5e-3}
    )
    k = 0.01 * (1 + np.pi**2) ** 2
    assert result.objective == pytest.approx(k / (1 + k) / 4, rel=5e-3)


def test_other_cells_are_refused():
    with pytest.raises(InputError, match=r"mesh\.adapt.*triangles or tetrahedra.*quadrilateral"):
        pdectl.solve(adapting(closed_form.free(4, cell="quadrilateral")[0]))
