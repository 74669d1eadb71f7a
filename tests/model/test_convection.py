"""Diffusion along the streamlines."""

import numpy as np
import pytest

import oracle
import pdectl
from oracle.trial import trial
from support.plume import AMPLITUDE, plume
from support.stationary import heating


@pytest.mark.two_ranks
@pytest.mark.parametrize(
    ("cells", "angle", "tolerance"), [(32, 0, 0.01), (32, 0.4, 0.06), (64, -np.pi / 4, 0.05)]
)
def test_a_plume_keeps_its_width(cells, angle, tolerance):
    summary = pdectl.solve(plume(cells, angle)).summary
    assert summary["amplitudes"]["domain"] == pytest.approx(AMPLITUDE, rel=tolerance)
    assert not summary["warnings"]


@pytest.mark.parametrize("stabilization", ["auto", "upwind"])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
def test_the_stabilization_agrees_with_the_oracle(cell, stabilization):
    flow = ["60*(y - 0.3)", 25, -10][: 3 if cell == "tetrahedron" else 2]
    case = heating(
        5,
        cell,
        pde={"convection": flow, "source": "9*(1 + x*y)"},
        control={"space": "amplitude", "profile": "2 + x^2", "cost": 1e-4},
        discretization={"stabilization": stabilization},
    )
    assert trial(pdectl, case, oracle.solve(case)) is None


def test_the_stabilization_sets_in_without_a_jump():
    """On 8 cells, the Péclet number is 1 at the speed 16."""
    cases = (heating(8, "interval", pde={"convection": [16 + d]}) for d in (-1e-4, 1e-4))
    below, above = (pdectl.solve(case).objective for case in cases)
    assert above == pytest.approx(below, rel=1e-4)
