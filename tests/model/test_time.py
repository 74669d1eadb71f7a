"""What a stationary config offers, with time: against the oracle, or an equivalent config."""

import numpy as np
import pytest

import oracle
import pdectl
from oracle.trial import trial
from support.transient import SCHEMES, SPOT, chase, rod, series, shared_file

BOX = {"cost": 1e-4, "lower": 0, "upper": 10}
HALVES = {"left": {"cells": "x < 0.5"}, "right": {"cells": "x > 0.5"}}
ONE_WALL = [{"where": "xmin", "dirichlet": "0.2*t"}, {"where": "ymax", "robin": 2, "ambient": "t"}]
SENSORS = {"points": [[0.3, 0.4], [0.7, 0.55]], "values": [0.5, 0.2]}
FEATURES = {
    "moving control bounds": {"control": BOX | {"lower": "-t", "upper": "4 + 10*t*x"}},
    "moving state bound": {"control": BOX, "state": {"upper": "0.1 + 0.3*t"}},
    "penalty": {"state": {"upper": 0.2, "penalty": 100}},
    "sparsity": {"control": {"cost": 1e-4, "sparsity": 2e-3}},
    "region": {"regions": HALVES, "control": BOX | {"where": "left", "space": "cellwise"}},
    "facets": {
        "boundary_conditions": ONE_WALL,
        "control": {"where": "ymin", "cost": 1e-3, "upper": 0.5},
    },
    "amplitudes": {
        "regions": HALVES,
        "control": BOX | {"where": ["left", "right"], "space": "amplitude"},
        "state": {"upper": 0.25},
    },
    "semilinear": {"pde": {"nonlinearity": "50*state^3"}, "control": BOX},
    "sensors": {"objective": [SENSORS, SENSORS | {"values": [0.1, 0.6], "at": "end"}]},
    "at the end": {"objective": {"target": SPOT, "at": "end"}, "control": BOX},
    "capacity by region": {"regions": HALVES, "pde": {"capacity": {"left": 20, "default": 0.5}}},
    "moving coefficients": {"pde": {"diffusion": "1 + 4*t*x", "capacity": "2 - t*y"}},
    "consistent mass": {"discretization": {"mass": "consistent"}, "objective": {"target": "x*t"}},
}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_has_the_oracles_optimum(feature, scheme):
    case = chase(6, 4, scheme, **FEATURES[feature])
    reference = oracle.solve(case)
    assert reference.status == "converged"
    assert trial(pdectl, case, reference) is None


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.two_ranks
def test_tables_act_like_the_broken_lines_through_them(tmp_path, scheme):
    text = "t,target,limit,wall\n0,0,4,0\n0.5,0.5,9,0.2\n0.2,0.8,6,0.08\n"
    file = shared_file(tmp_path, "schedule.csv", text)

    def solved(target, limit, wall):
        sections = {
            "boundary_conditions": [{"where": "boundary", "dirichlet": wall}],
            "objective": {"target": target},
            "control": {"cost": 1e-4, "upper": limit},
        }
        return pdectl.solve(rod(8, scheme, **sections))

    tabled = solved(*({"table": file, "column": name} for name in ("target", "limit", "wall")))
    written = solved("min(4*t, 1 - t)", "4 + 10*t", "0.4*t")
    assert 0 < tabled.summary["active"]["control"] < 1
    assert series(tabled.control) == pytest.approx(series(written.control), abs=1e-6)
    assert tabled.objective == pytest.approx(written.objective, rel=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.two_ranks
def test_a_reading_with_a_time_counts_once_between_the_steps_around_it(tmp_path, scheme):
    rows = "x,t,value\n0.5,0.15,0.3\n0.25,0.5,-0.2\n0.5,0.025,0.1\n"
    file = shared_file(tmp_path, "readings.csv", rows)
    case = rod(8, scheme, objective={"points": file}, control={"cost": 1e-2})
    result = pdectl.solve(case)

    # The three-point scheme, by dense matrices: each reading's response to each control.
    h, dt, implicit = 1 / 8, 0.5 / 8, 1 if scheme == "backward-euler" else 0.5
    A = (2 * np.eye(7) - np.eye(7, k=1) - np.eye(7, k=-1)) / h**2
    now, before = np.eye(8), np.eye(8, k=-1)
    operator = np.kron(now - before, np.eye(7)) / dt
    operator += np.kron(implicit * now + (1 - implicit) * before, A)
    at = np.linalg.inv(operator).reshape(8, 7, -1)
    seen = np.array([0.6 * at[1, 3] + 0.4 * at[2, 3], at[7, 1], 0.4 * at[0, 3]])
    best = np.linalg.solve(seen.T @ seen + 1e-2 * h * dt * np.eye(56), seen.T @ [0.3, -0.2, 0.1])
    assert series(result.control)[1:, 1:-1].ravel() == pytest.approx(best, abs=1e-6)


@pytest.mark.two_ranks
def test_a_cap_that_cooling_cannot_keep_is_infeasible_at_a_named_time():
    case = rod(pde={"source": "40*t"}, control=BOX, state={"upper": 1})
    with pytest.raises(pdectl.Infeasible, match="t = "):
        pdectl.solve(case)
