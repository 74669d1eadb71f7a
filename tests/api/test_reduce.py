"""``reduce``: the small model answers as the full simulation and as closed forms do."""

import numpy as np
import pytest
from scipy.io import loadmat

import pdectl
from pdectl import api, config
from support.stationary import COMM, simulate

END, STEPS = 600.0, 60
PLATE = {
    "mesh": {"box": {"min": [0, 0], "max": [0.1, 0.04], "cells": [20, 8]}},
    "regions": {"left": {"cells": "x < 0.02"}, "right": {"cells": "x > 0.07 and y < 0.02"}},
    "time": {"end": END, "steps": STEPS, "initial": "20 + 100*x", "scheme": "backward-euler"},
    "pde": {"diffusion": 20, "capacity": 3e6},
    "boundary_conditions": [
        {"where": "ymax", "robin": 80, "ambient": 25},
        {"where": "xmax", "dirichlet": 30},
    ],
    "control": {"name": "q", "where": ["left", "right"], "space": "amplitude", "cost": 1},
    "quantities": {
        "mean": {"mean": "state"},
        "power": {"integral": "q", "where": "left"},
        "loss": {"flow": "ymax"},
        "drain": {"flow": "xmax"},
        "hottest": {"max": "state"},
    },
    "output": {"probes": [[0.013, 0.011], [0.09, 0.035]]},
}
WALL = {"name": "q", "type": "dirichlet", "where": ["xmin"], "space": "amplitude", "cost": 1}
SUN = {"where": "ymax", "robin": 80, "ambient": "25 + 10*sin(t/50)"}
CASES = {
    "zones": ({}, 1e6),
    "consistent": ({"discretization": {"mass": "consistent"}}, 1e6),
    "quadratic": ({"discretization": {"degree": 2}}, 1e6),
    "insulated": ({"boundary_conditions": [], "quantities": {"mean": {"mean": "state"}}}, 1e6),
    "stream": ({"pde": PLATE["pde"] | {"convection": [1500, 0]}}, 1e6),
    "sunshine": ({"boundary_conditions": [SUN, {"where": "xmax", "dirichlet": 30}]}, 1e6),
    "wall": (
        {
            "control": WALL,
            "discretization": {"mass": "consistent"},
            "quantities": {"mean": {"mean": "state"}},
        },
        50,
    ),
}


def stepped(model, amplitude):
    """The outputs by backward Euler, as the full simulation takes its steps."""
    A, B, C, D, x = model.matrices
    count, found = B.shape[1] - len(model.loads), []
    for t, loads in zip(model.times, model.loads.T, strict=True):
        u = np.append(np.full(count, amplitude * (1 + np.sign(np.sin(t / 41)))), loads)
        x = np.linalg.solve(np.eye(len(A)) - END / STEPS * A, x + END / STEPS * B @ u)
        found.append(C @ x + D @ u)
    return dict(zip(model.outputs, np.transpose(found), strict=True))


@pytest.mark.parametrize(
    ("name", "tolerance"), [*((name, 1e-3) for name in CASES), ("zones", 1e-6)]
)
def test_each_output_is_within_the_tolerance_of_a_simulation(name, tolerance):
    changes, amplitude = CASES[name]
    case = PLATE | changes
    model = api.reduce(config.load(case), tolerance)
    summary = simulate(case, f"{amplitude}*where(sin(t/41) > 0, 2, 0)").summary
    full = {f"probe_{k}": probe["state"] for k, probe in enumerate(summary["probes"], 1)}
    full |= {key: curve for key, curve in summary["quantities"].items() if key != "hottest"}
    assert model.outputs == list(full)
    assert len(model.matrices.A) < (30 if tolerance > 1e-4 else 60)
    for key, curve in stepped(model, amplitude).items():
        assert np.abs(curve - full[key][1:]).max() <= tolerance * np.ptp(full[key]), key


@pytest.mark.two_ranks
def test_the_model_does_not_depend_on_the_ranks():
    test_each_output_is_within_the_tolerance_of_a_simulation("sunshine", 1e-3)


def test_a_rod_has_the_poles_and_the_gain_of_the_heat_equation():
    rod = {
        "mesh": {"box": {"min": [0], "max": [1], "cells": 200}},
        "time": {"end": 1, "steps": 200},
        "boundary_conditions": [{"where": "xmax", "dirichlet": 0}],
        "control": {"where": ["xmin"], "space": "amplitude", "cost": 1},
        "output": {"probes": [[0.25]]},
    }
    model = api.reduce(config.load(rod), 1e-5)
    A, B, C, D, _ = model.matrices
    assert model.inputs == ["xmin", "load"]
    poles = np.sort(np.linalg.eigvals(A).real)[::-1]
    assert poles[:2] == pytest.approx(-((np.pi * np.array([0.5, 1.5])) ** 2), rel=1e-3)
    assert (D - C @ np.linalg.solve(A, B))[0] == pytest.approx([0.75, 0], abs=1e-5)


@pytest.mark.skipif(COMM.size > 1, reason="one rank writes")
def test_both_files_hold_the_model_and_replace_nothing(tmp_path):
    model = api.reduce(config.load(PLATE))
    assert model.left_out == ["hottest"]
    (tmp_path / "model.mat").write_text("mine")
    assert (model.write(tmp_path) / "model.mat").read_text() == "mine"
    npz, mat = np.load(tmp_path / "model.npz"), loadmat(tmp_path / "model.mat", simplify_cells=True)
    for key, value in model.matrices._asdict().items():
        assert np.array_equal(npz[key], value)
        assert np.array_equal(mat[key], value)
    assert list(npz["inputs"]) == list(mat["inputs"]) == ["left", "right", "load"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pde": {"nonlinearity": "state^3"}}, "linear in the state"),
        ({"pde": {"diffusion": "1 + t"}}, "changes with `t`"),
        ({"pde": {"capacity": "1 + t"}}, "changes with `t`"),
        ({"control": {"name": "q", "cost": 1}}, "must be `amplitude`"),
        ({"quantities": {}, "output": {}}, "needs an output"),
        ({"time": None, "pde": {}}, "needs `time`"),
    ],
)
def test_what_has_no_such_model_is_refused(changes, message):
    case = {key: value for key, value in (PLATE | changes).items() if value is not None}
    with pytest.raises(pdectl.InputError, match=message):
        api.reduce(config.load(case))
