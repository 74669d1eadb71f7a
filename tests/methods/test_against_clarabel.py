"""The fields themselves against an outside QP solver on independently assembled matrices."""

import numpy as np
import pytest

import oracle
import pdectl
from support.stationary import by_position, heating

LEFT = {"left": {"cells": "x < 0.5"}}
ONE_COLD_SIDE = [{"where": "xmin", "dirichlet": 0}, {"where": "ymax", "robin": 3, "ambient": 0.5}]
CASES = {
    "control bounds": heating(control={"cost": 1e-4, "lower": 0, "upper": "20 + 10*x"}),
    "state bounds": heating(
        objective={"target": "sin(2*pi*x)"}, state={"lower": -0.2, "upper": "0.1 + y/5"}
    ),
    "penalty": heating(state={"upper": 0.5, "penalty": 100}),
    "both, in 3D": heating(
        4, "tetrahedron", control={"cost": 1e-4, "upper": 18}, state={"upper": 0.7}
    ),
    "lavrentiev": heating(state={"upper": 0.5, "lavrentiev": 1e-2}),
    "two materials": heating(regions=LEFT, pde={"diffusion": {"left": 20, "default": 1}}),
    "sparsity": heating(control={"cost": 1e-4, "sparsity": 1e-2, "upper": 30}),
    "cellwise flux": heating(
        boundary_conditions=ONE_COLD_SIDE,
        control={"where": "xmax", "space": "cellwise", "cost": 1e-2, "upper": 3},
    ),
    "consistent amplitudes": heating(
        regions=LEFT | {"top": {"cells": "y > 0.75"}},
        control={"where": ["left", "top"], "space": "amplitude", "cost": 1e-4, "upper": 22},
        discretization={"mass": "consistent"},
    ),
    "dirichlet control": heating(
        cell="quadrilateral",
        boundary_conditions=ONE_COLD_SIDE,
        control={"where": "xmax", "type": "dirichlet", "cost": 1e-2},
        state={"upper": 1.5},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_clarabels(name):
    config = CASES[name] | {"solver": {"feasibility": 1e-8}}
    reference, result = oracle.solve(config, "clarabel"), pdectl.solve(config)
    assert reference.status == "converged"
    assert result.objective == pytest.approx(reference.objective, rel=1e-6)
    assert result.summary["terms"]["penalty"] == pytest.approx(reference.penalty, rel=1e-5)

    points, state = by_position(result.state)
    order = np.lexsort(reference.points.round(9).T)
    assert points[:, : reference.points.shape[1]] == pytest.approx(reference.points[order])
    assert state == pytest.approx(reference.state[order], abs=1e-4 * np.ptp(state))
