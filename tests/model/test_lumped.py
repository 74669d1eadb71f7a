"""Arithmetic on quantities, lumped unknowns and periods, against closed forms."""

import numpy as np
import pytest

import pdectl

NUMBER = {"type": "coefficient", "space": "amplitude", "cost": 0}
SCHEMES = ["backward-euler", "crank-nicolson", "bdf2"]
COOLANT = {
    "mesh": {"box": {"min": [0], "max": [0.09], "cells": 90}},
    "pde": {"diffusion": 25, "source": 6e4},
    "boundary_conditions": [
        {"where": "xmin", "robin": 1040, "ambient": "inlet"},
        {"where": "xmax", "robin": 1040, "ambient": "second"},
    ],
    "control": NUMBER | {"name": "inlet", "lower": 5, "upper": 60},
    "state": {"upper": 45},
    "quantities": {
        "taken": {"flow": "xmin"},
        "second": {"value": "inlet + taken/1000"},
        "hottest": {"max": "state"},
        "coldest": {"min": "state"},
        "spread": {"value": "hottest - coldest", "upper": 5},
        "supply": {"value": "inlet"},
    },
    "objective": {"maximize": "supply"},
}


def bar(cells):
    return {"box": {"min": [0], "max": [1], "cells": cells}}


def solved(case, **keys):
    return pdectl.solve(case, verbose=False, **{"accuracy": "none"} | keys).summary


@pytest.mark.two_ranks
def test_a_coolant_warms_up_between_two_faces():
    summary = solved(COOLANT)
    taken = (5400 / 1040 + 6e4 * 0.09**2 / 50) / (2 / 1040 - 1 / 1000 + 0.09 / 25)
    rise = taken**2 / (2 * 6e4 * 25)
    wanted = {"taken": taken, "spread": rise, "supply": 45 - rise - taken / 1040}
    assert {name: summary["quantities"][name] for name in wanted} == pytest.approx(wanted, rel=1e-4)
    assert list(summary["controls"]) == ["inlet"]


def test_a_spread_binds():
    quantities = {name: COOLANT["quantities"][name] for name in ("hottest", "coldest", "spread")}
    summary = solved(
        {
            "mesh": bar(8),
            "boundary_conditions": {"where": "boundary", "dirichlet": 20},
            "control": {"name": "q", "space": "amplitude", "cost": 0},
            "quantities": quantities | {"power": {"value": "q"}},
            "objective": {"maximize": "power"},
        }
    )
    assert summary["quantities"]["power"] == pytest.approx(40, rel=1e-6)
    assert not summary["warnings"]


def stepped(matrix, load, scheme, steps, first):
    """Of y′ = matrix y + load, from 0 to 1."""
    one, h, y = np.eye(len(load)), 1 / steps, [np.array(first, float)]
    for n in range(steps):
        share = 0.5 if scheme == "crank-nicolson" else 2 / 3 if scheme == "bdf2" and n else 1
        known = (
            (4 * y[-1] - y[-2]) / 3 if share == 2 / 3 else y[-1] + (1 - share) * h * matrix @ y[-1]
        )
        y.append(
            np.linalg.solve(
                one - share * h * matrix, known + h * (2 / 3 if share == 2 / 3 else 1) * load
            )
        )
    return np.transpose(y)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_gas_with_its_own_capacity_heats_a_part(scheme):
    summary = solved(
        {
            "mesh": bar(1),
            "time": {"end": 1, "steps": 10, "scheme": scheme},
            "boundary_conditions": {"where": "boundary", "robin": 1, "ambient": "gas"},
            "control": NUMBER | {"name": "burner", "steady": True, "lower": 0, "upper": 100},
            "state": {"upper": 3},
            "quantities": {
                "taken": {"flow": "boundary"},
                "gas": {"rate": "(burner + taken)/0.5", "initial": 1},
                "power": {"value": "burner"},
            },
            "objective": {"maximize": "power"},
        },
    )
    matrix, power = np.array([[-2.0, 2], [4, -4]]), summary["quantities"]["power"]
    part, gas = stepped(matrix, np.array([0, 2 * power]), scheme, 10, [0, 1])
    assert part[-1] == pytest.approx(3, rel=1e-6)
    assert summary["quantities"]["gas"] == pytest.approx(gas, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spread": {"value": "hottest - coldest", "lower": 1}}, "any node could be the one"),
        ({"second": {"value": "hottest"}}, "has kinks"),
        ({"second": {"value": "supply"}, "supply": {"value": "second"}}, "defined by itself"),
        ({"supply": {"value": "inlet + state"}}, "no single number"),
        ({"supply": {"rate": "inlet"}}, "needs a `time` section"),
    ],
)
def test_a_refusal(change, message):
    with pytest.raises(pdectl.InputError, match=message):
        solved(COOLANT | {"quantities": COOLANT["quantities"] | change})


def day(**time):
    return {
        "mesh": bar(6),
        "time": {"end": 1, "steps": 12, "periodic": True} | time,
        "pde": {"diffusion": 0.3},
        "boundary_conditions": {"where": "xmax", "robin": 0.5},
        "control": {"where": "xmin", "space": "amplitude", "cost": 0.01, "upper": 2},
        "objective": {"target": "1 + sin(2*pi*t)"},
        "output": {"probes": [[0.5]]},
    }


@pytest.mark.two_ranks
def test_the_periodic_optimum_is_that_of_each_frequency():
    control = {"space": "amplitude", "cost": 0.01, "rate": {"cost": 1e-4}}
    summary = solved(
        day() | {"boundary_conditions": [], "pde": {"reaction": 1}, "control": control}
    )
    t = np.array(summary["times"])
    slope = 12 * (1 - np.exp(-2j * np.pi / 12))
    gain = 1 / (1 + slope)
    wave = gain.conjugate() / (abs(gain) ** 2 + 0.01 + 1e-4 * abs(slope) ** 2)
    wanted = 1 / 1.01 + (wave * np.exp(2j * np.pi * t)).imag
    assert summary["amplitudes"]["domain"] == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "pde",
    [{}, {"nonlinearity": "0.2*state^3", "capacity": "1 + 0.1*state^2"}],
    ids=["linear", "not"],
)
def test_the_methods_agree_on_a_period(scheme, pde):
    case = day(scheme=scheme)
    case["pde"] |= pde
    case["control"]["rate"] = {"lower": -9, "upper": 9}
    case["state"] = {"upper": 1.6}
    ours, theirs = solved(case), solved(case, method="interior-point", linear="direct")
    assert ours["method"] == "reduced-space"
    assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-6)
    curve, control = ours["probes"][0]["state"], ours["amplitudes"]["xmin"][1:]
    assert curve[0] == curve[-1] and abs(control[0] - control[-1]) <= 0.75 + 1e-6
    assert abs(ours["balance"]["stored"]) < (1e-6 if scheme != "bdf2" and not pde else 1e-5)


def test_a_field_as_the_control_of_a_period():
    case = day() | {"mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 12}}, "output": {}}
    case["control"] = {"cost": 1e-3, "upper": 4}
    ours, theirs = (solved(case, linear=name) for name in ("multigrid", "direct"))
    assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-7)


def test_a_value_over_time_is_a_number_in_other_values():
    summary = solved(
        {
            "mesh": bar(1),
            "time": {"end": 2, "steps": 4},
            "control": {"name": "q", "space": "amplitude", "cost": 1, "reference": "t"},
            "quantities": {
                "energy": {"value": "q", "over": "time"},
                "price": {"value": "3*energy", "upper": 1.5},
            },
        }
    )
    assert summary["quantities"] == pytest.approx({"energy": 0.5, "price": 1.5})
    assert summary["amplitudes"]["domain"][1:] == pytest.approx([-0.5, 0, 0.5, 1], abs=1e-6)


def test_an_insulated_part_has_no_period():
    with pytest.raises(pdectl.InputError, match="loses heat"):
        solved(day() | {"boundary_conditions": []})
