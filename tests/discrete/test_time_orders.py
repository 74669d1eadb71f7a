"""Errors against closed-form optima."""

import numpy as np
import pytest

import pdectl
from support.stationary import box
from support.transient import rod, series

CELLS, COST = 8, 0.1
ORDERS = [("backward-euler", 1), ("crank-nicolson", 2)]


def manufactured(steps, scheme, eigenvalue, upper="inf", cells=CELLS):
    """state = sin(πx) eᵗ and adjoint = cost sin(πx) cos(πt/2), which vanishes at the end."""
    parameters = {
        "rate": eigenvalue,
        "best_state": "sin(pi*x)*exp(t)",
        "adjoint": f"{COST}*sin(pi*x)*cos(pi*t/2)",
        "adjoint_slope": f"-{COST}*pi/2*sin(pi*x)*sin(pi*t/2)",
        "best_control": f"min(adjoint/{COST}, {upper})",
    }
    return rod(
        mesh=box(cells, "interval"),
        parameters=parameters,
        time={"end": 1, "steps": steps, "scheme": scheme, "initial": "sin(pi*x)"},
        pde={"capacity": 2, "source": "(2 + rate)*best_state - best_control"},
        objective={"target": "best_state - 2*adjoint_slope + rate*adjoint"},
        control={"cost": COST, "upper": upper},
        exact={"state": "best_state", "control": "best_control"},
    )


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize("upper", [np.inf, 0.6])
@pytest.mark.parametrize(("scheme", "order"), ORDERS)
def test_the_order_in_the_time_step(scheme, order, upper):
    """The three-point stencil's own eigenvalue leaves no error in space at the nodes."""
    eigenvalue = float((2 * CELLS * np.sin(np.pi / (2 * CELLS))) ** 2)
    shape, errors = np.sin(np.pi * np.linspace(0, 1, CELLS + 1)), []
    for steps in (32, 64):
        result = pdectl.solve(manufactured(steps, scheme, eigenvalue, str(upper)), tolerance=1e-11)
        state = np.outer(np.exp(result.times), shape)
        wave = np.cos(np.pi / 2 * np.array(result.summary["control_times"]))
        control = np.minimum(np.outer(wave, shape), upper)
        gaps = series(result.state) - state, series(result.control[1:]) - control
        errors.append([np.sqrt(np.mean(gap**2)) for gap in gaps])
    assert orders(errors) == pytest.approx(order, abs=0.1)
    assert np.max(errors[-1]) < 2 * 64.0**-order


def test_the_reported_errors_fall_with_second_order_in_space_and_time():
    cases = [manufactured(n, "crank-nicolson", "pi^2", cells=n) for n in (8, 16, 32)]
    errors = [list(pdectl.solve(case).summary["errors"].values()) for case in cases]
    assert orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("scheme", "order"), [*ORDERS, ("bdf2", 2)])
def test_a_final_target_has_the_textbook_optimum(scheme, order):
    """For y' + y = u and y(0) = 0, the minimum is ½ / (1 + Gramian / cost)."""
    optimum = 0.5 / (1 + (1 - np.exp(-2 * 0.5)) / 2 / COST)
    sections = {
        "pde": {"reaction": 1},
        "boundary_conditions": [],
        "objective": {"target": 1, "at": "end"},
        "control": {"cost": COST},
    }
    found = [pdectl.solve(rod(steps, scheme, **sections)).objective for steps in (8, 16, 32)]
    assert orders(np.abs(np.array(found) - optimum)) == pytest.approx(order, abs=0.05)
