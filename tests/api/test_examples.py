"""The scripts in examples/, with what each of them is to show."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import vtkmodules.vtkIOXdmf2  # noqa: F401  # before an example imports dolfinx.fem.petsc

from support.stationary import COMM

pytestmark = pytest.mark.two_ranks

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, **keywords):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), **keywords)


def test_the_elastic_block_rests_on_the_obstacle_at_flat_counts():
    script, finest = example("elastic_obstacle"), []
    for refine in (1, 2, 3):
        result = script["solve"](refine)
        assert result.summary["linear"] == "multigrid"
        assert result.summary["active"]["state"] > 0
        underside = result.state.function_space.tabulate_dof_coordinates()[:, 2] < 1e-9
        lowest = min(COMM.allgather(result.state.x.array[2::3][underside].min(initial=0)))
        assert lowest == pytest.approx(-script["GAP"], rel=1e-5)
        finest.append(result.summary["levels"][-1])
    # The steps depend on how the contact zone falls between the nodes, so they scatter.
    steps, iterations = np.array([[x["steps"], x["linear_iterations"]] for x in finest]).T
    assert steps.max() <= 15 and (iterations / steps).max() <= 8
    assert iterations.max() <= 1.5 * iterations[0]


def test_the_quasilinear_optimum_converges_at_second_order():
    errors = np.array([example("quasilinear")["errors"](refine) for refine in (0, 1, 2)])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.1)
    assert errors[-1, 0] < 2e-3


def test_the_reaction_coefficient_is_recovered_within_its_bounds():
    script = example("reaction_coefficient")
    result, error = script["recover"](32)
    found = np.concatenate(COMM.allgather(result.control.x.array))
    assert (found.min(), found.max()) == (script["LOWER"], script["UPPER"])
    assert error < 0.01


def test_a_script_writes_its_result(tmp_path, monkeypatch):
    monkeypatch.chdir(COMM.bcast(tmp_path))
    monkeypatch.setattr("sys.argv", ["elastic_obstacle.py", "0"])
    example("elastic_obstacle", run_name="__main__")
    assert Path("results/elastic_obstacle/summary.json").exists()
