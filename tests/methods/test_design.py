"""Problems whose objective is linear or nearly so, and whose limits decide the answer."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import pdectl
from support.stationary import simulate

CELLS = 32
ROD = {
    "mesh": {"box": {"min": [0], "max": [1], "cells": CELLS}},
    "pde": {"diffusion": "k", "source": 1},
    "boundary_conditions": [{"where": "xmin", "dirichlet": 0}],
}
K = {"name": "k", "type": "coefficient", "cost": 0, "lower": 1e-3, "upper": 1, "reference": 0.4}
SLAB = {"mesh": {"box": {"min": [0], "max": [0.09], "cells": 16}}}
FLUXES = 1 - (np.arange(CELLS) + 0.5) / CELLS
"""Through each of the rod's cells. Its mean temperature is the mean of their squares over k."""


def steps(result):
    return result.summary["levels"][-1]["steps"]


@pytest.mark.parametrize("upper", [1, None])
def test_one_conductivity_that_has_a_price(upper):
    control = K | {"space": "amplitude", "upper": upper}
    result = pdectl.solve(ROD | {"objective": {"integrand": "state + k"}, "control": control})
    assert not result.summary["warnings"]
    assert result.objective == pytest.approx(2 * np.mean(FLUXES**2) ** 0.5, rel=1e-8)
    assert steps(result) <= 14


def test_a_budget_of_conductor_is_spread_as_the_flux_is():
    config = ROD | {
        "objective": {"integrand": "state"},
        "quantities": {"metal": {"integral": "k", "upper": 0.4}},
        "control": K | {"space": "cellwise"},
    }
    result = pdectl.solve(config)
    assert result.objective == pytest.approx(0.625, rel=1e-5)
    assert steps(result) <= 24


def test_a_target_with_a_bounded_conductivity():
    control = K | {"space": "cellwise", "cost": 0.01, "upper": 10}
    result = pdectl.solve(ROD | {"objective": {"target": 0}, "control": control})
    assert result.objective == pytest.approx(0.02551641807, rel=1e-7)  # IPOPT's
    assert steps(result) <= 32


def test_the_steps_for_a_layout_do_not_grow_with_the_mesh():
    def layout(cells):
        return {
            "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": cells}},
            "pde": {"diffusion": "1e-3 + (1 - 1e-3)*k", "source": 0.01},
            "boundary_conditions": [{"where": ["xmin", "ymax"], "dirichlet": 0}],
            "objective": {"integrand": "0.01*state"},
            "quantities": {"metal": {"integral": "k", "upper": 0.4}},
            "control": K | {"smoothness": 2e-8, "lower": 0},
        }

    coarse, fine = (pdectl.solve(layout(cells), nested=False) for cells in (24, 48))
    assert coarse.objective == pytest.approx(2.77238e-5, rel=1e-5)  # IPOPT's
    assert steps(fine) <= 1.5 * steps(coarse)


def test_a_limit_that_is_far_away_leaves_the_control_on_its_bound():
    config = SLAB | {
        "pde": {"diffusion": 25},
        "boundary_conditions": [{"where": "xmin", "robin": 2000, "ambient": 20}],
        "control": {"name": "heat", "space": "amplitude", "cost": 0, "lower": 0, "upper": 1e4},
        "state": {"upper": 45},
        "quantities": {"power": {"total": "heat"}},
        "objective": {"maximize": "power"},
    }
    assert pdectl.solve(config).objective == pytest.approx(-900, rel=1e-8)


@pytest.mark.parametrize(
    ("ambient", "bounded"),
    [("25", True), ("25", False), ("25 + 1e-9*base", True), ("25 + 1e-3*base", True)],
)
def test_a_limit_holds_in_its_own_units_however_its_control_reaches_the_state(ambient, bounded):
    def number(name, upper):
        bounds = {"lower": 0, "upper": upper} if bounded else {}
        return {"name": name, "type": "coefficient", "space": "amplitude", "cost": 0} | bounds

    config = SLAB | {
        "pde": {"diffusion": 25, "source": "q"},
        "boundary_conditions": [{"where": "xmin", "robin": 1000, "ambient": ambient}],
        "control": [number("q", 2e5), number("base", 100)],
        "quantities": {
            "rate": {"mean": "q"},
            "top": {"max": "state - base", "upper": 5},
            "bottom": {"min": "state - base", "lower": 0},
        },
        "objective": {"maximize": "rate"},
    }
    result = pdectl.solve(config)
    assert result.objective == pytest.approx(-2 * 25 * 5 / 0.09**2, rel=1e-5)
    assert result.controls["base"].x.array == pytest.approx(result.state.x.array.min(), rel=1e-6)
    assert not result.summary["warnings"]


def test_a_concave_objective_ends_on_a_bound():
    config = ROD | {
        "pde": {},
        "objective": {"integrand": "-state^2"},
        "control": {"cost": 1e-3, "lower": -1, "upper": 1},
    }
    assert pdectl.solve(config).objective == pytest.approx(-2 / 15 + 5e-4, rel=1e-3)


def test_the_least_conductor_that_keeps_a_cap_is_found_from_far_too_little():
    config = ROD | {
        "objective": {"minimize": "metal"},
        "quantities": {"metal": {"integral": "k"}},
        "state": {"upper": 1},
        "control": K | {"space": "cellwise", "upper": 10, "reference": 0.01},
    }
    assert pdectl.solve(config).objective == pytest.approx(np.mean(FLUXES**0.5) ** 2, rel=1e-5)
    with pytest.raises(pdectl.Infeasible):
        pdectl.solve(config | {"quantities": {"metal": {"integral": "k", "upper": 0.44}}})


def test_the_least_peak_is_found_by_multigrid_as_by_a_factorisation():
    config = {
        "mesh": {"box": {"min": [0, 0, 0], "max": [1, 1, 0.25], "cells": [12, 12, 3]}},
        "boundary_conditions": [{"where": ["xmin", "zmax"], "robin": 3}],
        "control": {"where": "zmin", "cost": 1e-4, "lower": 0},
        "quantities": {
            "peak": {"max": "state"},
            "top": {"mean": "state", "where": "zmax", "lower": 1},
        },
        "objective": {"minimize": "peak"},
    }
    exact, result = (pdectl.solve(config, linear=name) for name in ("direct", "multigrid"))
    assert result.objective == pytest.approx(exact.objective, rel=1e-6)


def valleys(start):
    """The objective has minima near k = 0.27, 0.58 and 0.89. The first is the lowest."""
    return ROD | {
        "objective": {"integrand": "0.01*state + 0.1*k + 0.1*cos(20*k - 2.2)"},
        "control": K | {"space": "amplitude", "lower": 0.2},
        "solver": {"start": {"control": start}},
    }


def depth(k):
    return 0.01 * np.mean(FLUXES**2) / k + 0.1 * k + 0.1 * np.cos(20 * k - 2.2)


@pytest.mark.parametrize("start", [0.2, 0.21, 0.3, 0.55, 0.999, 1])
def test_a_run_ends_no_worse_than_its_start(start):
    result = pdectl.solve(valleys(start))
    (k,) = result.iterate.control
    assert result.objective <= depth(start)
    nearest = minimize_scalar(depth, bounds=(k - 0.05, k + 0.05))
    assert result.objective == pytest.approx(nearest.fun, rel=1e-6)


REACTING = {
    "mesh": {"box": {"min": [0], "max": [1], "cells": 16}},
    "pde": {"nonlinearity": "-exp(state)"},
    "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
    "control": {"cost": 1e-3, "lower": -20, "upper": 20},
    "objective": {"target": 2},
    "state": {"upper": 0.5},
}


@pytest.mark.parametrize("most", [1, 2, 3, 5])
def test_a_run_from_a_feasible_start_that_is_cut_short_ends_feasible_and_no_worse(most, tmp_path):
    start = simulate(REACTING, 1)
    with pytest.raises(pdectl.NotConverged) as caught:
        pdectl.solve(REACTING, start=start, max_steps=most, nested=False)
    result = caught.value.result
    assert result.objective <= start.objective * (1 + 1e-9)
    result.write(tmp_path)
    assert simulate(REACTING, tmp_path).state.x.array.max() <= 0.5 + 1e-6


def test_a_feasible_start_is_not_called_infeasible():
    """Only k between 0.97 and 1 keeps the limit. Each lower k slides to a least violation."""
    config = valleys(1) | {
        "objective": {"integrand": "k"},
        "quantities": {"gate": {"mean": "2 + k - 3*exp(-((1 - k)/0.04)^2)", "upper": 1}},
    }
    (k,) = pdectl.solve(config).iterate.control
    assert 2 + k - 3 * np.exp(-(((1 - k) / 0.04) ** 2)) == pytest.approx(1, rel=1e-5)


def test_the_least_peak_under_a_power_that_must_go_in():
    """An even flux gives it: 1 + 0.25 above the air, through the film and the slab."""
    config = {
        "mesh": {"box": {"min": [0, 0, 0], "max": [1, 1, 0.25], "cells": [24, 24, 6]}},
        "boundary_conditions": [{"where": "zmax", "robin": 1, "ambient": 20}],
        "control": {"name": "q", "where": "zmin", "cost": 0, "lower": 0, "upper": 3},
        "quantities": {"peak": {"max": "state"}, "power": {"total": "q", "lower": 1}},
        "objective": {"minimize": "peak"},
        "solver": {"linear": "multigrid"},
        "verify": "none",
    }
    result = pdectl.solve(config)
    assert result.objective == pytest.approx(21.25, rel=1e-6)
    assert steps(result) <= 35
