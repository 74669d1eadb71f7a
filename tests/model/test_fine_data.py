"""Data that are finer than the mesh or the step."""

import numpy as np
import pytest

import pdectl
from pdectl import api, config
from pdectl.model.resolution.intervals import width
from support.stationary import box, heating, values
from support.transient import shared_file


def supplied(cell, cells, source, where=None, **sections):
    """What an insulated unit body has gained at t = 1, and the summary."""
    given = {"boundary_conditions": [{"where": where, "neumann": source}]} if where else {}
    case = {
        "mesh": box(cells, cell),
        "time": {"end": 1, "steps": 1},
        "pde": {} if where else {"source": source},
        "objective": {"integrand": "state", "at": "end"},
        "control": {"cost": 1},
    }
    summary = api.simulate(config.load(case | given | sections), "0").summary
    return summary["objective"], summary


def spot(*centre, size):
    squares = " + ".join(f"({axis} - ({at}))^2" for axis, at in zip("xyz", centre, strict=False))
    return f"exp(-({squares})/(2*{size}^2))/(2*pi*{size}^2)^{len(centre) / 2}"


@pytest.mark.two_ranks
@pytest.mark.parametrize("mass", ["lumped", "consistent"])
@pytest.mark.parametrize("centre", [(0.5, 0.5), (0.516, 0.516), (0.5086, 0.5)])
def test_a_spot_of_an_eighth_of_a_cell_agrees_with_its_fourier_series(centre, mass):
    size, waves = 1 / 256, np.pi * np.arange(1, 1500)
    x, y = (
        2 * np.sin(waves * a) * np.sin(waves * b) * np.exp(-((waves * size) ** 2) / 2)
        for a, b in zip(centre, (0.25, 0.5), strict=True)
    )
    response = np.sum(np.outer(x, y) / np.add.outer(waves**2, waves**2))
    case = heating(
        32,
        objective={"points": [[0.25, 0.5]], "values": [1]},
        control={"space": "amplitude", "profile": spot(*centre, size=size), "cost": 1e-9},
        discretization={"mass": mass},
    )
    summary = pdectl.solve(case, nested=False).summary
    assert summary["amplitudes"]["domain"] == pytest.approx(1 / response, rel=0.01)
    assert not summary["warnings"]


@pytest.mark.parametrize(
    ("cell", "source", "where", "integral"),
    [
        ("interval", spot(0.31, size=1e-5), None, 1),
        ("triangle", "where((x - 0.3)^2 + (y - 0.4)^2 < 0.03^2, 1, 0)", None, np.pi * 0.03**2),
        ("quadrilateral", "where(0.25 < x < 0.5, 4, 0)", None, 1),
        ("tetrahedron", "200*exp(-200*z)", None, 1),
        ("tetrahedron", spot(0.3, 0.4, size=0.01), "zmax", 1),
        ("hexahedron", spot(0.3, 0.4, 0.6, size=0.01), None, 1),
    ],
)
def test_a_narrow_source_brings_its_integral(cell, source, where, integral):
    gained, summary = supplied(cell, 4, source, where)
    assert gained == pytest.approx(integral, rel=5e-3)
    assert "integrated" in summary["notes"][0]


@pytest.mark.two_ranks
@pytest.mark.parametrize("scheme", ["backward-euler", "crank-nicolson", "bdf2"])
@pytest.mark.parametrize("peak", [0.03, 0.5, 0.97])
def test_a_short_pulse_brings_its_energy(tmp_path, scheme, peak):
    text = f"t,q\n0,0\n{peak - 0.01},0\n{peak},100\n{peak + 0.01},0\n1,0\n"
    table = {"table": shared_file(tmp_path, "pulse.csv", text), "column": "q"}
    time = {"end": 1, "steps": 10, "scheme": scheme}
    for source in (table, f"max(0, 100 - 1e4*abs(t - {peak}))*2*x"):
        assert supplied("interval", 4, source, time=time)[0] == pytest.approx(1, rel=2e-3)


def test_a_travelling_spot_in_one_region_is_followed_between_the_steps():
    source = {"left": spot("0.1 + 0.8*t", 0.4, size=0.01), "default": 0}
    sections = {"regions": {"left": {"cells": "x < 0.5"}}, "time": {"end": 1, "steps": 3}}
    assert supplied("triangle", 8, source, **sections)[0] == pytest.approx(0.5, rel=5e-3)


def test_a_spot_is_found_on_a_large_mesh():
    gained, _ = supplied("triangle", 170, "1 + " + spot(0.3021, 0.4077, size=1e-4))
    assert gained == pytest.approx(2, rel=5e-3)


def test_a_layer_is_found_that_hides_in_thousands_of_cells():
    mesh = {"box": {"min": [0, 0], "max": [1, 1], "cells": [1, 1200], "cell": "quadrilateral"}}
    gained, _ = supplied("quadrilateral", 2, spot(0.31, size=0.005), mesh=mesh)
    assert gained == pytest.approx(1, rel=5e-3)


def test_resolved_data_are_taken_at_the_nodes_unless_the_key_says_otherwise():
    time = {"end": 1, "steps": 4}
    found = {
        rule: supplied("triangle", 8, "t*sin(pi*x)", time=time, discretization={"data": rule})[0]
        for rule in ("auto", "nodal", "integrated")
    }
    assert found["auto"] == found["nodal"]
    assert found["integrated"] == pytest.approx(1 / np.pi, rel=1e-4)


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_a_target_may_have_an_integrable_singularity(mass):
    case = {
        "parameters": {"r": "sqrt(x^2 + y^2)", "g": "r^2/(4*pi) - log(r)/(2*pi)"},
        "mesh": {"disc": {"radius": 1, "size": 0.2}},
        "pde": {"reaction": 1},
        "objective": {"target": "4 + 1/pi - g"},
        "control": {"cost": 1, "reference": "4 + g"},
        "state": {"upper": "4 + r^2"},
        "discretization": {"mass": mass},
    }
    assert values(pdectl.solve(case).state) == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("1/x", "must be finite"),
        ("1/sqrt(x^2 + y^2)", "must be finite"),
        ("sqrt(x - 0.5)", "must be finite"),
        (1e200, "overflow"),
        ("1e160*x", "overflow"),
    ],
)
def test_a_target_whose_square_has_no_integral_is_refused(target, words):
    with pytest.raises(pdectl.InputError, match=f"objective.target: .*{words}"):
        pdectl.solve(heating(4, objective={"target": target}))


def test_an_objective_that_overflows_is_refused():
    with pytest.raises(pdectl.InputError, match="objective overflows"):
        pdectl.solve(heating(4, objective={"target": 1e140, "weight": 1e100}))


@pytest.mark.parametrize(
    "text",
    [
        "sin(5*x)*cos(7*y) - tan(x)",
        "x^2*y^3 + (x - 1)^-2 + abs(y)^1.5 + 2^x",
        "where(x < y and not y > 1 or x == 3, exp(x), -cosh(y))",
        "atan2(y, x)/(1 + x*x) + sign(x)*sqrt(abs(y)) + log(3 + x)",
        "clip(x, y, 1) - acos(x/3) + asin(y/3)*tanh(x) + near(x, y, 0.1)",
    ],
)
def test_an_interval_holds_all_values_in_its_box(text):
    rng, f = np.random.default_rng(0), config.parse(text, {})
    low, size = rng.uniform(-2, 1, (300, 2)), 10 ** rng.uniform(-3, 0, (300, 2))
    inside = low + size * rng.random((50, 300, 2))
    seen = np.ptp(f.evaluate(inside.reshape(-1, 2)).reshape(50, 300), axis=0)
    widths = width(f, low, low + size, (0.0, 0.0))
    assert np.all(seen <= widths + 1e-12)
    assert np.median(widths / seen) < 3
