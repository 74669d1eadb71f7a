"""The miss, the totals, the balance, the prices and the flux, against what is known otherwise."""

from copy import deepcopy

import numpy as np
import pytest
import pyvista
from mpi4py import MPI

import pdectl

ROD = {
    "mesh": {"box": {"min": [0], "max": [1], "cells": 16}},
    "boundary_conditions": [{"where": "xmin", "dirichlet": 0}],
    "objective": {"target": 0},
    "control": {"where": "xmax", "space": "amplitude", "cost": 1, "lower": 3, "upper": 3},
}
"""The state is 3 x."""
PLATE = {
    "mesh": {"box": {"min": [0, 0], "max": [2, 1], "cells": [8, 4]}},
    "regions": {"a": {"cells": "x < 0.5"}, "b": {"cells": "x > 1.5"}},
    "pde": {"diffusion": "1 + x", "source": "2 + t", "reaction": 0.5},
    "boundary_conditions": [
        {"where": "boundary", "robin": 2, "ambient": -1},
        {"where": "xmin", "dirichlet": "y"},
        {"where": "ymin", "dirichlet": 0},
        {"where": "ymax", "neumann": "x"},
    ],
    "objective": {"target": "4*y - 1"},
    "control": {"where": ["a", "b"], "profile": "1 + y", "cost": 1e-3, "lower": -3, "upper": 9},
    "state": {"lower": -0.02, "upper": 1.2},
    "solver": {"tolerance": 1e-10, "feasibility": 1e-9},
}
TIME = {"end": 1, "steps": 4, "initial": 0.2}
KINDS = {
    "plain": {},
    "consistent": {"discretization": {"mass": "consistent"}},
    "amplitudes": {"control": {"space": "amplitude"}},
    "integrated": {"control": {"space": "amplitude"}, "discretization": {"data": "integrated"}},
    "upwind": {"pde": {"convection": [40, 0]}, "discretization": {"stabilization": "upwind"}},
    "sparse": {"control": {"sparsity": 0.01, "lower": 0}},
    "stream": {"pde": {"convection": [40, "10*x"]}},
    "nonlinear": {"pde": {"nonlinearity": "state^3"}},
    "wall": {"control": {"where": "xmax", "type": "dirichlet", "lower": 0.1, "upper": 0.5}},
    "flux": {"control": {"where": ["xmax", "ymin"], "space": "cellwise", "upper": 2}},
    **{
        scheme: {"time": TIME | {"scheme": scheme}}
        for scheme in ("backward-euler", "crank-nicolson", "bdf2")
    },
    "unequal": {"time": {"times": [0, 0.1, 0.4, 1], "scheme": "bdf2"}},
}


def changed(config, **sections):
    merged = deepcopy(config)
    for name, keys in sections.items():
        merged[name] = merged.get(name, {}) | keys if isinstance(keys, dict) else keys
    if "time" not in merged and "pde" in merged:
        merged["pde"]["source"] = str(merged["pde"].get("source", 0)).replace(" + t", "")
    return merged


def summary(config, **sections):
    return pdectl.solve(changed(config, **sections)).summary


@pytest.mark.two_ranks
@pytest.mark.parametrize("kind", KINDS)
def test_the_balance_closes(kind):
    found = summary(PLATE, **KINDS[kind])
    flows = found["balance"]
    leaving = [flows["reaction"], flows["convection"], flows["stored"], *flows["walls"].values()]
    assert flows["source"] + flows["control"] == pytest.approx(sum(leaving), rel=1e-8)
    assert list(flows["walls"]) == ["boundary", "xmin", "ymin", "ymax"]
    assert flows["walls"]["ymax"] == pytest.approx(-2)
    if kind not in ("wall", "flux"):
        control, weights = found["controls"]["control"], [0, *found.get("durations", [])]
        total = np.dot(weights, control["total"]) if "times" in found else control["total"]
        assert total == pytest.approx(flows["control"])
        assert np.add(*control["zones"].values()) == pytest.approx(control["total"])


@pytest.mark.parametrize("kind", ["plain", "consistent", "sparse", "wall", "bdf2"])
def test_prices_are_the_slopes_of_the_optimum(kind):
    config, step = changed(PLATE, **KINDS[kind]), 1e-4
    found = summary(config)
    assert len(found["prices"]) == 4 and np.count_nonzero(list(found["prices"].values())) >= 1
    for name, price in found["prices"].items():
        section, side = name.split(".")
        raised = summary(config, **{section: {side: config[section][side] + step}})
        slope = (raised["objective"] - found["objective"]) / step
        assert price == pytest.approx(slope, rel=5e-3, abs=1e-5), name


@pytest.mark.two_ranks
def test_each_term_has_its_own_flow():
    """−y″ + y′ = 1 with y = x: the stream takes what the source brings."""
    walls = [{"where": "xmin", "dirichlet": 0}]
    pde = {"convection": [1], "source": 1}
    flows = summary(ROD, pde=pde, boundary_conditions=walls, control={"lower": 1, "upper": 1})
    expected = {"source": 1, "control": 1, "reaction": 0, "convection": 1, "stored": 0}
    assert flows["balance"].pop("walls") == pytest.approx({"xmin": 1})
    assert flows["balance"] == pytest.approx(expected)


@pytest.mark.two_ranks
def test_a_dirichlet_wall_takes_the_flux_that_it_overrides():
    walls = [{"where": "boundary", "robin": 2, "ambient": -1}, {"where": "xmin", "dirichlet": 0}]
    flows = summary(ROD, boundary_conditions=walls)["balance"]["walls"]
    assert flows == pytest.approx({"boundary": 8 / 3, "xmin": 1 / 3})


def test_an_insulated_body_stores_what_it_gets():
    found = summary(ROD, boundary_conditions=[], time=TIME | {"end": 2}, pde={"capacity": 5})
    assert (found["balance"]["stored"], found["balance"]["control"]) == pytest.approx((6, 6))
    assert found["controls"]["control"]["amplitudes"] == {"xmax": [3] * 5}


@pytest.mark.two_ranks
def test_the_miss_is_in_the_states_units_whatever_the_weight():
    terms = [
        {"target": 1, "weight": 7},
        {"integrand": "state"},
        {"points": [[0.5], [1], [0.25]], "values": [1.5, 7, 0.75], "weight": 0.1},
        {"target": 0, "weight": "where(x < 0.01, 1, 0) + where(0.49 < x < 0.51, 1, 0)"},
        {"target": 1, "where": "xmax", "weight": 0},
    ]
    found = summary(ROD, objective=terms)["misfit"]
    figures = np.array([(term["rms"], term["max"]) for term in found])
    trapezoid = (1 + 1.5 / 16**2) ** 0.5
    expected = [(trapezoid, 2), (4 / 3**0.5, 4), (1.5**0.5, 1.5), (2, 2)]
    assert figures == pytest.approx(np.array(expected))
    assert [sensor["fit"][0] for sensor in found[1]["sensors"]] == pytest.approx([0.75, 1.5, 3])


@pytest.mark.two_ranks
@pytest.mark.parametrize("scheme", ["crank-nicolson", "bdf2"])
def test_in_time_the_misses_add_up_to_the_tracking_term(scheme):
    terms = [
        {"target": "t*x", "weight": "1 + t"},
        {"target": 2, "where": "xmax", "at": "end"},
        {"points": [[0.3], [0.9]], "values": [1, 2], "weight": "t"},
        {"points": [[0.6]], "values": [1], "at": "end"},
    ]
    found = summary(ROD, objective=terms, time=TIME | {"scheme": scheme})
    halves = [term["weight"] * term["rms"] ** 2 / 2 for term in found["misfit"]]
    assert sum(halves) == pytest.approx(found["terms"]["tracking"])
    assert found["misfit"][1]["max"] == pytest.approx(abs(2 - found["regions"]["xmax"]["max"][-1]))


@pytest.mark.two_ranks
@pytest.mark.parametrize(
    ("cell", "dim"),
    [("interval", 1), ("triangle", 2), ("quadrilateral", 2), ("tetrahedron", 3), ("hexahedron", 3)],
)
def test_the_flux_of_a_linear_state_is_exact(cell, dim, tmp_path):
    folder, slope = MPI.COMM_WORLD.bcast(tmp_path), np.array([1, -2, 3][:dim])
    diffusion = (np.eye(dim) + 0.25) * 2
    state = " + ".join(f"({a})*{x}" for a, x in zip(slope, "xyz", strict=False))
    config = {
        "mesh": {"box": {"min": [0] * dim, "max": [1, 2, 0.1][:dim], "cells": 3, "cell": cell}},
        "pde": {"diffusion": diffusion.tolist()},
        "boundary_conditions": [{"where": "boundary", "dirichlet": state}],
        "objective": {"target": state},
        "control": {"cost": 1},
    }
    pdectl.solve(config).write(folder)
    flux = pyvista.read(folder / "solution.xdmf").cell_data["flux"]
    assert np.abs(flux - np.pad(-diffusion @ slope, (0, 3 - dim))).max() < 1e-7


def test_the_flux_is_the_same_in_two_materials(tmp_path):
    regions, diffusion = {"copper": {"cells": "x < 0.5"}}, {"copper": 400, "default": "1 + state"}
    pdectl.solve(changed(ROD, regions=regions, pde={"diffusion": diffusion})).write(tmp_path)
    assert pyvista.read(tmp_path / "solution.xdmf")["flux"][:, 0] == pytest.approx(-3, rel=1e-6)
