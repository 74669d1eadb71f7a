"""The reduced-space method without time, against the interior-point method with a factorisation."""

import pytest

import pdectl

HALVES = {
    "west": {"facets": "y > 0.0999 and x < 0.1"},
    "east": {"facets": "y > 0.0999 and x > 0.1"},
}
SOLID = {"young": 2e11, "poisson": 0.3, "strain": "1.2e-5*(state - 20)"}
BLOCK = {
    "mesh": {"box": {"min": [0, 0], "max": [0.2, 0.1], "cells": [34, 17]}},
    "regions": HALVES,
    "pde": {"diffusion": 40},
    "boundary_conditions": {"where": "ymin", "dirichlet": 20},
    "control": {"where": list(HALVES), "cost": 1e-9, "lower": 0, "upper": 2e5},
    "objective": {"target": "150 + 300*x", "where": "ymax"},
}
STRESSED = {
    "fields": {
        "u": {"elasticity": SOLID, "boundary_conditions": {"where": "ymin", "dirichlet": 0}}
    },
    "state": {"of": "mises(u)", "upper": 2.5e8},
}
ZONES = {"control": BLOCK["control"] | {"space": "amplitude"}}
CAPPED = {"state": {"upper": 170}}


def solved(sections, **solver):
    return pdectl.solve(BLOCK | sections, verbose=False, accuracy="none", **solver).summary


@pytest.mark.parametrize(
    "sections",
    [ZONES | CAPPED, ZONES | STRESSED, pytest.param(STRESSED, marks=pytest.mark.two_ranks)],
)
def test_it_is_the_default_for_few_controls(sections):
    found, known = solved(sections), solved(sections, method="interior-point", linear="direct")
    assert (found["method"], found["status"]) == ("reduced-space", "converged")
    assert found["active"]["state"] > 0
    assert found["objective"] == pytest.approx(known["objective"], rel=1e-5)


def test_a_nonlinear_equation_gets_new_responses_in_each_step():
    sections = ZONES | CAPPED | {"pde": {"diffusion": "40 + 0.1*state"}}
    found, known = solved(sections, method="reduced-space"), solved(sections, linear="direct")
    assert (found["status"], known["method"]) == ("converged", "interior-point")
    assert found["objective"] == pytest.approx(known["objective"], rel=1e-5)


def test_a_limit_out_of_reach_is_proved_so():
    with pytest.raises(pdectl.Infeasible, match="600 by 80") as caught:
        solved(ZONES | {"state": {"where": "ymax", "lower": 600}})
    assert caught.value.result.summary["method"] == "reduced-space"


def test_an_insulated_body_is_refused():
    with pytest.raises(pdectl.InputError, match="fixes the state's level"):
        solved(ZONES | {"boundary_conditions": []}, method="reduced-space")
