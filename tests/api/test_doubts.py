"""Warnings, from wherever they are raised to wherever they are shown."""

import json
from pathlib import Path

import pytest
from mpi4py import MPI

from pdectl import config, solve
from pdectl.driver import config_levels
from pdectl.runtime.doubts import doubt

CASE = {
    "mesh": {"box": {"min": [0], "max": [1], "cells": 256}, "refine": 2},
    "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
    "objective": {"target": "sin(pi*x)"},
    "control": {"cost": 1e-2},
}
TIE = "A <tie> is not heeded."


def before(monkeypatch, owner, name, action):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: (action(*args), original(*args))[1])


@pytest.mark.two_ranks
def test_all_ranks_list_each_warning_once_and_the_next_solve_none(monkeypatch):
    comm = MPI.COMM_WORLD

    def on_a_level(problem, domain):
        doubt("unresolved-data", f"{domain.grid.node_count} nodes, rank {comm.rank}", "target")
        if comm.rank == comm.size - 1:
            doubt("no-effect", "last rank")
        if domain.grid.node_count < 1025:
            doubt("stabilization", "coarse")

    with monkeypatch.context() as patch:
        before(patch, config.case, "survey", lambda *_: doubt("ignored-input", TIE))
        before(patch, config_levels, "discretize", on_a_level)
        summary = solve(CASE).summary
    assert len(summary["levels"]) > 1
    assert summary["warnings"] == [
        {"code": "ignored-input", "message": TIE},
        {"code": "unresolved-data", "message": "1025 nodes, rank 0"},
        {"code": "no-effect", "message": "last rank"},
    ]
    assert solve(CASE).summary["warnings"] == []


@pytest.fixture
def tied(tmp_path, monkeypatch):
    (tmp_path / "case.yaml").write_text(json.dumps(CASE))
    before(monkeypatch, config_levels, "build_levels", lambda *_: doubt("ignored-input", TIE))


@pytest.mark.parametrize(
    "command",
    [
        "solve -q",
        "solve --set=state.lower=1",
        "simulate -q --control=1",
        "sweep control.cost=1,2 -q",
        "check",
        "check --json",
    ],
)
def test_warnings_are_the_last_lines(pdectl, tied, command):
    name, *options = command.split()
    shown = pdectl(name, "case.yaml", *options).stderr
    assert shown.splitlines()[-1].startswith(f"warning [ignored-input]: {TIE}")
    assert shown.count(TIE) == 1


def test_warnings_follow_the_reports_answer(pdectl, tied):
    pdectl("solve", "case.yaml", "-o", "out")
    pdectl("report", "out")
    page = Path("out/report.html").read_text()
    assert page.index("</dl>") < page.index("A &lt;tie&gt; is not heeded.") < page.index("<h2>")
