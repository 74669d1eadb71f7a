"""Cases that differ in their loads, as one case, against the program that has them all."""

import pytest

import pdectl

PLATE = {
    "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 12}},
    "parameters": {"load": 0, "wall": 0, "aim": 1, "cap": 0.8},
    "cases": {
        "idle": {},
        "west": {"parameters": {"load": 2, "aim": 0.7}, "weight": 2},
        "east": {"parameters": {"load": -2, "wall": 0.2, "cap": 0.9}, "weight": 0},
    },
    "pde": {"source": "load*(1 - 2*x)"},
    "boundary_conditions": {"where": ["ymin", "ymax"], "dirichlet": "wall"},
    "control": {"name": "q", "cost": 1e-3, "lower": 0, "upper": 12},
    "objective": {"target": "aim"},
    "state": {"upper": "cap"},
    "verify": "none",
}
ZONES = {
    "regions": {"a": {"cells": "x < 0.5"}, "b": {"cells": "x > 0.5"}},
    "time": {"end": 0.5, "steps": 6},
    "control": PLATE["control"]
    | {"where": ["a", "b"], "space": "amplitude", "rate": {"lower": -20}},
}
BUDGET = {
    "quantities": {"power": {"total": "q", "upper": 5}, "level": {"mean": "state", "lower": 0.4}}
}
PEAK = {
    "quantities": {"peak": {"max": "state", "over": "cases"}},
    "objective": [{"target": "aim"}, {"minimize": "peak", "weight": 0.1}],
}


def solved(sections):
    return pdectl.solve(PLATE | sections, verbose=False, accuracy="none").summary


@pytest.mark.parametrize(
    "sections", [{}, pytest.param(ZONES, marks=pytest.mark.two_ranks), BUDGET, PEAK]
)
def test_it_has_the_optimum_and_the_prices_of_all_cases(sections, monkeypatch):
    found = solved(sections)
    monkeypatch.setattr("pdectl.methods.enveloped.differ_in_loads", lambda _: False)
    known = solved(sections)
    assert found["plan"]["cases"]["name"] == "envelope"
    assert "cases" not in known["plan"]
    assert found["objective"] == pytest.approx(known["objective"], rel=1e-5)
    assert found["prices"] == pytest.approx(known["prices"], rel=1e-2, abs=1e-6)


@pytest.mark.parametrize(
    "sections",
    [{"pde": {"diffusion": "1 + wall"}}, {"state": {"upper": "cap", "penalty": 100}}],
)
def test_other_operators_and_penalties_keep_all_cases(sections):
    assert "cases" not in solved(sections)["plan"]


def test_cases_that_no_control_reconciles_are_infeasible():
    with pytest.raises(pdectl.Infeasible):
        solved({"state": {"where": "xmin", "lower": "wall - 0.01", "upper": "wall + 0.01"}})


@pytest.mark.two_ranks
def test_teams_of_ranks_solve_cases_with_operators_of_their_own():
    sections = ZONES | {
        "pde": {"diffusion": "1 + wall + aim"},
        "fields": {"dose": {"rate": "state"}},
    }
    sections["mesh"] = {"box": PLATE["mesh"]["box"] | {"cells": 24}}
    known = pdectl.solve(
        PLATE | sections, accuracy="none", method="interior-point", linear="direct"
    )
    assert solved(sections)["objective"] == pytest.approx(known.objective, rel=1e-5)
