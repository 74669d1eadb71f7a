"""Several fields in a config, against closed forms."""

import numpy as np
import pytest

import pdectl
from pdectl import config
from pdectl.config.document import read_yaml

IDLE = {"space": "amplitude", "cost": 1, "lower": 0, "upper": 0}
NUMBER = {"type": "coefficient", "space": "amplitude", "cost": 0}
STEEL = {"young": 2e11, "poisson": 0.3}


def box(*cells, **keys):
    return {"box": {"min": [0] * len(cells), "max": [1] * len(cells), "cells": list(cells)} | keys}


def solved(case, **keys):
    return pdectl.solve(case, verbose=False, accuracy="none", **keys).summary


@pytest.mark.two_ranks
def test_kohlrausch_relation_of_joule_heating():
    walls = [{"where": "xmin", "dirichlet": 0}, {"where": "xmax", "dirichlet": "U"}]
    summary = solved(
        {
            "parameters": {"sigma": "1e6*(1 + 2*x)"},
            "mesh": box(64),
            "pde": {"diffusion": "2.44e-8*sigma*state", "source": "sigma*dot(grad(V), grad(V))"},
            "boundary_conditions": {"where": "boundary", "dirichlet": 300},
            "fields": {"V": {"diffusion": "sigma", "boundary_conditions": walls, "units": "V"}},
            "control": NUMBER | {"name": "U", "lower": 0, "upper": 1, "reference": 0.01},
            "state": {"upper": 438.7},
            "quantities": {"voltage": {"value": "U"}, "current": {"flow": "xmin", "of": "V"}},
            "objective": {"maximize": "voltage"},
        }
    )
    voltage, current = summary["quantities"].values()
    assert voltage == pytest.approx(np.sqrt(4 * 2.44e-8 * (438.7**2 - 300**2)), rel=1e-3)
    assert current == pytest.approx(voltage * 2e6 / np.log(3), rel=1e-4)
    assert summary["balance"]["source"] == pytest.approx(voltage * current)
    assert summary["balances"]["V"]["walls"] == pytest.approx({"xmin": current, "xmax": -current})


def test_the_hoop_stress_of_a_hot_pipe_is_timoshenkos():
    ends = {"where": ["ymin", "ymax"], "dirichlet": [None, 0]}
    solid = {"elasticity": STEEL | {"strain": "1.2e-5*state"}, "boundary_conditions": ends}
    summary = solved(
        {
            "mesh": {
                "box": {"min": [1, 0], "max": [2, 0.1], "cells": [16, 1]},
                "axisymmetric": True,
            },
            "boundary_conditions": [
                {"where": "xmin", "dirichlet": "bore"},
                {"where": "xmax", "dirichlet": 0},
            ],
            "fields": {"u": solid},
            "control": NUMBER | {"name": "bore", "lower": 0, "upper": 500},
            "state": {"of": "stress(u, 2, 2)", "where": "xmax", "upper": 1e8},
            "quantities": {"rise": {"value": "bore"}},
            "objective": {"maximize": "rise"},
            "discretization": {"degree": 2},
        }
    )
    per_kelvin = 2e11 * 1.2e-5 / (1.4 * np.log(2)) * (1 - 2 * np.log(2) / 3)
    assert summary["quantities"]["rise"] == pytest.approx(1e8 / per_kelvin, rel=2e-3)


@pytest.mark.parametrize(
    ("cells", "plane", "stiffness"),
    [
        ((3,), "stress", 1),
        ((3, 2), "stress", 1),
        ((3, 2), "strain", 1 / 0.91),
        ((2, 2, 2), "strain", 1),
    ],
)
def test_a_bar_is_pulled_until_it_yields(cells, plane, stiffness):
    dim = len(cells)
    walls = [
        {"where": f"{axis}min", "dirichlet": [0 if k == own else None for k in range(dim)]}
        for own, axis in enumerate("xyz"[:dim])
    ]
    walls += [{"where": "xmax", "pressure": "-p"}]
    summary = solved(
        {
            "mesh": box(*cells),
            "fields": {"u": {"elasticity": STEEL | {"plane": plane}, "boundary_conditions": walls}},
            "control": NUMBER | {"name": "p", "lower": 1e6, "upper": 1e9},
            "state": {"of": "mises(u)", "upper": 2e8},
            "quantities": {"tip": {"mean": "u[0]", "where": "xmax"}},
            "objective": {"maximize": "tip"},
        }
    )
    pull = 2e8 / (1 if stiffness == 1 else np.sqrt(1 - 0.3 + 0.09))
    assert summary["quantities"]["tip"] == pytest.approx(pull / 2e11 / stiffness, rel=1e-5)
    assert summary["limits"]["mises_u.upper"]["excess"] == pytest.approx(0, abs=1e3)


FREE = {
    "mesh": box(3, 3, 3),
    "boundary_conditions": {"where": "boundary", "dirichlet": "100*x"},
    "control": IDLE,
    "discretization": {"degree": 2},
}


@pytest.mark.two_ranks
def test_a_free_body_with_a_linear_temperature_has_no_stress():
    solid = {"elasticity": STEEL | {"strain": "1e-5*state"}}
    case = FREE | {"fields": {"u": solid}, "quantities": {"worst": {"max": "mises(u)"}}}
    summary = solved(case)
    assert summary["quantities"]["worst"] < 1e-5 * 2e11 * 1e-3
    assert np.ptp([summary["fields"]["u"][key][0] for key in ("min", "max")]) > 4e-4


def test_a_loaded_body_that_can_move_is_named():
    wall = {"where": "xmin", "dirichlet": [0, 0, None]}
    solid = {"elasticity": STEEL | {"force": [0, 0, -1]}, "boundary_conditions": wall}
    with pytest.raises(pdectl.InputError, match="moving along z"):
        solved(FREE | {"fields": {"u": solid}})


DOSE = {
    "mesh": box(4),
    "regions": {"left": {"cells": "x < 0.5"}},
    "time": {"end": 1, "steps": 10},
    "fields": {"dose": {"rate": "state", "where": "left"}},
    "pde": {"diffusion": 1},
    "control": {"space": "amplitude", "cost": 1},
    "state": {"of": "dose", "lower": 1, "at": "end"},
}


@pytest.mark.parametrize("method", ["auto", "interior-point"])
def test_the_least_effort_that_gives_a_dose(method):
    summary = solved(DOSE, method=method)
    gains = 0.01 * np.arange(10, 0, -1)
    assert summary["amplitudes"]["domain"][1:] == pytest.approx(gains / (gains @ gains), rel=1e-5)
    assert summary["fields"]["dose"]["min"] == [0]
    assert summary["limits"]["dose.lower"]["field"] == "dose"


@pytest.mark.two_ranks
def test_an_instantaneous_field_and_a_wall_that_follows_another():
    wall = {"where": "boundary", "dirichlet": "2*state"}
    case = DOSE | {
        "pde": {"source": 1},
        "fields": {"w": {"capacity": 0, "boundary_conditions": wall}},
        "control": IDLE,
        "state": {},
        "output": {"probes": [[0.5]]},
    }
    [probe] = solved(case)["probes"]
    assert probe["w"][1:] == pytest.approx(2 * np.array(probe["state"][1:]))


@pytest.mark.parametrize("of", ["w", "w + state", "grad(w)[0]"])
def test_sensors_and_targets_read_any_expression(of):
    walls = [{"where": "xmin", "dirichlet": 0}]
    wanted = {"w": 1.5, "w + state": 2.5, "grad(w)[0]": 3}[of]
    case = {
        "mesh": box(4),
        "boundary_conditions": {"where": "boundary", "dirichlet": 1},
        "fields": {"w": {"boundary_conditions": walls}},
        "control": {"name": "q", "of": "w", "where": "xmax", "space": "amplitude", "cost": 0},
    }
    target = {"w": "3*x", "w + state": "3*x + 1", "grad(w)[0]": 3}[of]
    for term in ({"points": [[0.5]], "values": [wanted]}, {"target": target}):
        summary = solved(case | {"objective": term | {"of": of}})
        assert summary["amplitudes"]["xmax"] == pytest.approx(3, rel=1e-6)
        assert summary["misfit"][0]["max"] < 1e-6


def test_a_config_without_a_state_is_stored_as_it_is():
    field = {"boundary_conditions": {"where": "xmin", "dirichlet": 1}}
    keys = {"fields": {"T": field}, "control": IDLE | {"of": "T"}, "time": {"end": 1, "steps": 2}}
    case = config.load({"mesh": box(4)} | keys)
    again = config.load(read_yaml(case.dump()).tree)
    assert not again.settings.has_state and again.fingerprint() == case.fingerprint()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": None, "state": {}}, "needs a `time` section"),
        ({"fields": {"dose": {"rate": 1, "diffusion": 1}}}, "cannot stand beside `rate`"),
        ({"pde": None}, "there is no `state`"),
        ({"state": {"of": "x", "upper": 1}}, "holds no field"),
        ({"time": {"end": 1, "steps": 4, "periodic": True}}, "cannot be periodic"),
        ({"control": IDLE | {"of": "dose"}}, "a field with a scalar equation"),
        (
            {
                "time": {"end": 1, "steps": 4, "scheme": "crank-nicolson"},
                "fields": {"dose": {"capacity": 0}},
            },
            "instantaneous",
        ),
    ],
)
def test_a_refusal(change, message):
    with pytest.raises(pdectl.InputError, match=message):
        config.load(DOSE | change)
