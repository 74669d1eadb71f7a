"""The output folder, and what can be done with it."""

import json
import sys

import numpy as np
import pytest
import pyvista

import pdectl
from pdectl import api, config
from support.stationary import by_position
from support.transient import SCHEMES, chase, rod, series

HALVES = {"left": {"cells": "x < 0.5"}, "right": {"cells": "x > 0.5"}}
ACTUATORS = {"where": ["left", "right"], "space": "amplitude", "cost": 1e-3, "upper": 2}


def test_the_solution_is_one_series_from_the_initial_state(tmp_path):
    case = chase(output={"probes": [[0.5, 0.5]]})
    case["time"]["initial"] = "x*y"
    result = pdectl.solve(case)
    result.write(tmp_path)
    reader = pyvista.get_reader(tmp_path / "solution.xdmf")
    assert reader.time_values == pytest.approx(np.linspace(0, 0.5, 7))
    for n, now in enumerate(reader.time_values):
        reader.set_active_time_value(now)
        grid = reader.read()
        order, (x, y, _) = np.lexsort(grid.points.round(9).T), grid.points.T
        for name in ("state", "control", "adjoint"):
            assert grid[name][order] == pytest.approx(series(getattr(result, name))[n])
        assert grid["target"] == pytest.approx(
            np.exp(-30 * ((x - 0.25 - now) ** 2 + (y - 0.5) ** 2))
        )
        centre = grid["state"][(x == 0.5) & (y == 0.5)]
        assert result.summary["probes"][0]["state"][n] == pytest.approx(centre[0])
        assert n or grid["state"] == pytest.approx(x * y)


def test_crank_nicolsons_control_is_shown_at_its_time_and_read_back_exactly(tmp_path):
    time = {"times": [0, 0.1, 0.4, 0.5], "scheme": "crank-nicolson"}
    case = config.load(chase() | {"time": time})
    first = api.simulate(case, "1 + 10*t")
    first.write(tmp_path)
    reader = pyvista.get_reader(tmp_path / "solution.xdmf")
    for now, middle in zip(time["times"], [0.05, 0.05, 0.25, 0.45], strict=True):
        reader.set_active_time_value(now)
        assert reader.read()["control"] == pytest.approx(1 + 10 * now)
        assert reader.read()["control_in_step"] == pytest.approx(1 + 10 * middle)
    again = api.simulate(case, str(tmp_path))
    assert series(again.state) == pytest.approx(series(first.state), abs=1e-9)


def test_the_written_amplitudes_as_sources_give_the_same_state(tmp_path):
    result = pdectl.solve(chase(regions=HALVES, control=ACTUATORS))
    result.write(tmp_path)
    table = str(tmp_path / "amplitudes.csv")
    sources = {name: {"table": table, "column": name} for name in HALVES}
    replayed = api.simulate(config.load(chase(regions=HALVES, pde={"source": sources})), "0")
    assert max(result.summary["amplitudes"]["left"]) == 2
    assert series(replayed.state) == pytest.approx(series(result.state), abs=1e-7)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_simulation_follows_the_schemes_recurrence(scheme):
    result = api.simulate(config.load(rod(8, scheme)), "t*sin(pi*x)")
    rate, dt = (16 * np.sin(np.pi / 16)) ** 2, 0.5 / 8
    implicit, heights = 1 if scheme == "backward-euler" else 0.5, [0.0]
    for n in range(8):
        kept = (1 - (1 - implicit) * dt * rate) * heights[-1]
        heights.append((kept + dt * (n + implicit) * dt) / (1 + implicit * dt * rate))
    shape = np.sin(np.pi * by_position(result.state[0])[0][:, 0])
    assert series(result.state) == pytest.approx(np.outer(heights, shape), abs=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "control", [{"cost": 1e-3, "upper": 2}, ACTUATORS], ids=["nodal", "curves"]
)
def test_a_result_can_be_simulated_and_started_from(tmp_path, scheme, control):
    case = chase(scheme=scheme, regions=HALVES, control=control)
    result = pdectl.solve(case)
    result.write(tmp_path)
    simulated = api.simulate(config.load(case), str(tmp_path))
    assert series(simulated.state) == pytest.approx(series(result.state), abs=1e-7)
    assert simulated.objective == pytest.approx(result.objective, rel=1e-6)
    assert pdectl.solve(case, start=str(tmp_path)).summary["levels"][-1]["steps"] <= 1


def test_two_ranks_go_on_from_the_checkpoint_of_one(mpirun, tmp_path):
    case = chase(16, 8, control={"cost": 1e-5, "lower": 0, "upper": 20})
    fresh = pdectl.solve(case).summary
    (tmp_path / "case.yaml").write_text(json.dumps(case | {"output": {"checkpoint_seconds": 0}}))
    solve = ["solve", "case.yaml", "--output", "out"]
    assert mpirun(1, sys.executable, "-c", KILLED_AT_STEP_4, *solve, cwd=tmp_path).returncode
    done = mpirun(2, "pdectl", *solve, "--resume", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    resumed = json.loads((tmp_path / "out/summary.json").read_text())
    assert resumed["resumed"]
    assert 0 < done.stdout.count(" step ") <= fresh["levels"][-1]["steps"] - 2
    assert resumed["objective"] == pytest.approx(fresh["objective"], rel=1e-8)


KILLED_AT_STEP_4 = """
import os, pdectl.runtime.stack
from pdectl.cli import main
from pdectl.methods.run import Run
form = Run.form
Run.form = lambda run, system: os._exit(9) if run.steps == 3 else form(run, system)
main()
"""
