"""Fields, contacts, lumped unknowns and periods through the commands, and on the real part."""

import json
from pathlib import Path

import numpy as np
import pytest
import ufl
from basix.ufl import element, real_element
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl as package
from pdectl.results.contents import read_summary

CONFIGS = Path(__file__).parents[2] / "configs"
OVEN = {
    "mesh": {"box": {"min": [0], "max": [1], "cells": 8}},
    "regions": {"a": {"cells": "x < 0.5"}, "b": {"cells": "x > 0.5"}},
    "time": {"end": 1, "steps": 8},
    "boundary_conditions": {"where": "xmin", "robin": 2, "ambient": "gas"},
    "contacts": {"between": ["a", "b"], "conductance": 5},
    "fields": {"dose": {"rate": "state", "units": "K s"}},
    "control": {"name": "burner", "type": "coefficient", "space": "amplitude", "cost": 1},
    "state": [{"of": "dose", "lower": 0.1, "at": "end"}, {"of": "grad(state)[0]", "lower": -9}],
    "quantities": {"taken": {"flow": "xmin"}, "gas": {"rate": "burner + taken"}},
    "output": {"probes": [[0.2]]},
}
DAY = {
    "time": {"end": 1, "steps": 8, "periodic": True},
    "boundary_conditions": [OVEN["boundary_conditions"], {"where": "xmax", "robin": 1}],
    "fields": None,
    "state": {"lower": "sin(2*pi*t)"},
}


@pytest.mark.parametrize("case", [OVEN, OVEN | DAY], ids=["oven", "day"])
def test_every_command_takes_them(pdectl, case):
    Path("case.yaml").write_text(json.dumps(case))
    commands = [
        "check case.yaml",
        "solve case.yaml -o a --set output.checkpoint_seconds=0",
        "simulate case.yaml --control a -o b",
        "simulate case.yaml --control a/control.csv -o c",
        "solve case.yaml -o d --set solver.start=a",
        "sweep case.yaml contacts.conductance=5,6 -o e",
        "report a",
    ]
    for command in commands:
        done = pdectl(*command.split())
        assert done.returncode == 0, f"{command}\n{done.stderr}"
    solved, *others = (read_summary(Path(name)) for name in "abcd")
    for other in others:
        assert other["quantities"]["gas"] == pytest.approx(solved["quantities"]["gas"], abs=1e-5)
    assert all(x["checked"] is not None for x in solved["limits"].values())
    assert "a to b" in Path("a/report.html").read_text("utf-8")


def test_the_check_of_a_dose_is_what_a_finer_simulation_gives(pdectl):
    Path("case.yaml").write_text(json.dumps(OVEN | {"verify": {"refine": 1, "steps": 4}}))
    pdectl("solve", "case.yaml", "-o", "a")
    finer = ["--set=mesh.refine=1", "--set=time.steps=32"]
    pdectl("simulate", "case.yaml", "--control", "a", "-o", "b", *finer)
    ours, theirs = (read_summary(Path(name))["limits"]["dose.lower"] for name in "ab")
    assert ours["checked"] == pytest.approx(theirs["excess"], rel=1e-4) and ours["checked"] > 1e-3


def test_the_batterys_heat_passes_the_pad():
    summary = package.solve(CONFIGS / "battery.yaml").summary
    assert summary["contacts"]["pad"] == pytest.approx(6e4 * 0.16 * 0.064)
    assert summary["quantities"]["hottest"] == pytest.approx(40)


def test_a_contact_and_a_symbol_from_python():
    points = np.array([[0.0], [1], [1], [2]])
    domain = ufl.Mesh(element("P", "interval", 1, shape=(1,)))
    bar = mesh.create_mesh(MPI.COMM_SELF, np.array([[0, 1], [2, 3]]), domain, points)
    bar.topology.create_connectivity(0, 1)
    cell = bar.topology.connectivity(0, 1).array
    middles = mesh.compute_midpoints(bar, 0, np.arange(4, dtype=np.int32))[:, 0]
    right = mesh.compute_midpoints(bar, 1, cell)[:, 0] > 1
    tags = mesh.meshtags(bar, 0, np.arange(4, dtype=np.int32), np.int32(middles + right))
    ds = ufl.Measure("ds", bar, subdomain_data=tags)
    space, real = (fem.functionspace(bar, x) for x in (("P", 1), real_element("interval", ())))
    y, v, q, mean = (
        fem.Function(space),
        ufl.TestFunction(space),
        fem.Function(real),
        fem.Function(real),
    )
    problem = package.Problem(
        state=y,
        control=package.Control(q, cost=0),
        equation=ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx
        - q * v * ds(0)
        + (y - mean / 4) * v * ds(3),
        contacts=[package.Contact(ds(1), ds(2), 0.5, name="joint")],
        state_bounds=(None, 6),
        quantities={
            "mean": package.Quantity("mean", y, symbol=mean),
            "power": package.Quantity("value", q),
        },
        goals=[package.Goal("power", -1)],
    )
    summary = package.solve(problem).summary
    assert summary["quantities"] == pytest.approx({"mean": 4, "power": 1}, rel=1e-6)
    assert summary["contacts"] == pytest.approx({"joint": 1}, rel=1e-6)
