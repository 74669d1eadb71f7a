"""What the paper proves of its methods, and what it prints."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

import pdectl.runtime.stack  # isort: skip

from dolfinx.mesh import create_unit_square
from mpi4py import MPI

import pdectl
from pdectl.papers.hintermueller_kunisch import experiments as paper
from pdectl.papers.hintermueller_kunisch import mizuno_todd_ye
from pdectl.papers.hintermueller_kunisch.path_following import TAU_3, safeguarded
from pdectl.papers.hintermueller_kunisch.state_bound import optimal_value, problem_1
from pdectl.papers.hintermueller_kunisch.value_model import Sample, ValueModel
from pdectl.papers.reproduce.experiment import Table


def solve(method, cells=16, **variation):
    mesh = create_unit_square(MPI.COMM_WORLD, cells, cells)
    return pdectl.solve(problem_1(mesh, **variation), method=method, linear="direct").summary


@pytest.mark.parametrize("method", paper.METHODS)
def test_table_1(method):
    for cells, printed in zip(paper.CELLS[:3], paper.TABLE_1[method], strict=False):
        ours = paper.efforts(method, (cells,), False)[0].iterations
        assert abs(ours - printed) <= 1 if method == paper.ACTIVE_SET else ours <= 1.3 * printed


def test_the_values_of_gamma_hardly_grow_with_the_mesh():
    coarse, fine = (paper.efforts(paper.PATH, (cells,), True)[0].stages for cells in (16, 64))
    assert fine <= coarse + 1 <= 1.3 * max(paper.STAGES)


@pytest.mark.parametrize("run", [paper.ACTIVE_SET, paper.INTERIOR, "IPF, strict"])
def test_table_3(run):
    method, strict = paper.RUNS[run]
    ours = [each.iterations for each in paper.efforts(method, paper.NESTED_CELLS[:5], strict)]
    assert np.all(np.abs(np.subtract(ours, paper.TABLE_3[method][:5])) <= 1)


def test_figure_2():
    lavrentiev, penalty = (item for item in paper.figure_2(True) if isinstance(item, Table))
    assert np.all(np.diff(lavrentiev.column("flat bound")) > 0)
    assert set(np.sign(np.diff(lavrentiev.column("bowl")))) == {-1, 1}
    for bound in ("flat bound", "bowl"):
        slopes = np.diff(penalty.column(bound)) / np.diff(penalty.column("γ"))
        assert np.all(slopes > 0)
        assert np.all(np.diff(slopes) < 0)
        assert -1e-3 < penalty.column(bound)[-1] < 0


def test_active_sets_hold_the_bound_to_rounding_and_shrink_from_outside():
    summary = solve("active-set")
    shares = [step["active"] for step in summary["history"]]
    assert shares[0] == 1
    assert shares == sorted(shares, reverse=True)
    assert summary["violation"]["state"] < 1e-13


def test_an_empty_first_set_solves_an_inactive_bound_at_once():
    summary = solve({"name": "active-set", "first_set": "empty"}, bowl=1e6, cells=7)
    assert summary["levels"][0]["steps"] == 1


def exact_path(shift):
    path = solve({"name": "path-following", "radius": 1e-6, "shift": shift})["path"]
    gammas, values = (np.array([entry[key] for entry in path]) for key in ("gamma", "value"))
    assert len(path) > 5
    assert values[-1] == pytest.approx(optimal_value(16), rel=1e-8)
    return path, np.diff(values) / np.diff(gammas)


def test_the_path_is_increasing_and_concave():
    path, slopes = exact_path(0)
    assert np.all(slopes > 0)
    assert np.all(np.diff(slopes) < 0)
    assert path[2]["value"] == pytest.approx(optimal_value(16, penalty=path[2]["gamma"]))


def test_a_large_shift_makes_the_path_feasible_decreasing_and_convex():
    path, slopes = exact_path(1e3)
    assert all(entry["violation"] == 0 for entry in path)
    assert np.all(slopes < 0)
    assert np.all(np.diff(slopes) > 0)


def test_a_smaller_neighbourhood_costs_more_steps_for_each_gamma():
    wide, narrow = (solve({"name": "path-following", "radius": tau}) for tau in (1, 1e-6))
    assert len(wide["history"]) <= len(wide["path"]) + 2
    assert len(narrow["history"]) >= len(narrow["path"]) + 5


def sample(gamma, B=0.0):
    slope = 0.2 * (3 * (40 + gamma) ** -1.2 - B * gamma**-1.2)
    return Sample(gamma, 7 - 3 / (40 + gamma) ** 0.2 + B / gamma**0.2, slope)


@pytest.mark.parametrize("B", [0.0, 5.0])
def test_the_models_recover_a_function_of_their_own_kind(B):
    model = ValueModel.fit(sample(100.0, B), sample(1.0, B), 0.2, shifted=B > 0)
    assert pytest.approx((3, 40, B)) == (model.C2, model.D, model.B)
    assert model(1e5) == pytest.approx(sample(1e5, B).value)


def test_the_safeguard_lowers_only_a_bold_gamma():
    samples = [sample(gamma) for gamma in (1.0, 10.0, 100.0)]
    guard = partial(safeguarded, samples=samples, exponent=0.2, growth=1.01, shifted=False)
    assert guard(120.0) == 120
    assert guard(1e9, growth=10) == 1000
    gamma, last = guard(1e9), samples[-1]
    bend = last.value + last.slope * (gamma - last.gamma) - sample(gamma).value
    assert 0.5 < bend / (TAU_3 * (last.value - samples[-2].value)) <= 1


def test_predictors_end_on_the_neighbourhood_and_correctors_only_centre(monkeypatch):
    correct, seen = mizuno_todd_ye._correct, []

    def watched(path, barrier, *args, **options):
        before = mizuno_todd_ye.width(path, barrier), path.point.linear.residual
        correct(path, barrier, *args, **options)
        assert np.allclose(path.point.linear.residual, before[1], rtol=0, atol=1e-13)
        seen.append((before[0], mizuno_todd_ye.width(path, barrier)))

    monkeypatch.setattr(mizuno_todd_ye, "_correct", watched)
    solve({"name": "interior-point", "variant": "mizuno-todd-ye"})
    assert all(after < before <= 1 / mizuno_todd_ye.NU for before, after in seen)
    assert np.median([before for before, _ in seen]) > 0.9 / mizuno_todd_ye.NU


def test_short_steps_lower_mu_by_sigma_and_stay_inside():
    history = solve({"name": "short-step", "reduction": 0.75}, lavrentiev=1e-3)["history"]
    factors = [round(b["barrier"] / a["barrier"], 9) for a, b in pairwise(history)]
    assert set(factors[5:]) == {0.75}
    assert max(step["violation"] for step in history[5:]) < 1e-9
