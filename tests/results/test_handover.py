"""control.csv, and what `simulate` makes of it and of a user's own file."""

import csv
import json
from pathlib import Path

import pytest

CASE = {
    "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 4}},
    "regions": {'=cmd(), "a"': {"cells": "x < 0.5"}, "t": {"cells": "x > 0.5"}},
    "boundary_conditions": [{"where": "xmin", "dirichlet": 0}],
    "objective": {"target": "x*y"},
}
ZONES = {"where": list(CASE["regions"]), "space": "amplitude"}
TIME = {"end": 1, "steps": 3}


def save(control=None, time=None):
    config = CASE | {"control": {"cost": 1e-3} | (control or {}), "time": time}
    Path("case.yaml").write_text(json.dumps(config))


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def rows(path):
    return list(csv.reader(Path(path).read_text().splitlines()))


@pytest.mark.parametrize(
    ("control", "time", "header"),
    [
        ({}, None, ["x", "y", "control"]),
        ({"where": "boundary", "space": "cellwise"}, None, ["x", "y", "control"]),
        ({"where": "xmax", "type": "dirichlet"}, TIME, ["t", "x", "y", "control"]),
        ({"space": "cellwise"}, TIME | {"scheme": "crank-nicolson"}, ["t", "x", "y", "control"]),
        ({"where": "xmax", "space": "amplitude"}, None, ["xmax"]),
        (ZONES, None, ['\'=cmd(), "a"', "t"]),
        (ZONES, {"times": [0, 0.6, 0.7, 1]}, ["t", '\'=cmd(), "a"', "t"]),
        (ZONES, {"end": 1, "steps": 1}, ["t", '\'=cmd(), "a"', "t"]),
    ],
)
def test_simulating_the_file_gives_the_optimum(pdectl, control, time, header):
    save(control, time)
    assert pdectl("solve", "case.yaml", "-o", "a").returncode == 0
    assert rows("a/control.csv")[0] == header
    for name in {"control.csv", "amplitudes.csv"} & {path.name for path in Path("a").iterdir()}:
        done = pdectl("simulate", "case.yaml", "--control", f"a/{name}", "-o", "b")
        assert done.returncode == 0, done.stderr
        assert summary("b")["objective"] == pytest.approx(summary("a")["objective"], rel=1e-6)
    assert summary("b")["prices"] == {}


def test_a_spreadsheets_copy_is_read_and_a_wrong_one_is_named(pdectl):
    save()
    pdectl("solve", "case.yaml", "-o", "a")
    header, *body = rows("a/control.csv")

    def simulate(lines, *more):
        Path("mine.csv").write_text("\r\n".join(map(";".join, lines)).replace(".", ","))
        return pdectl("simulate", "case.yaml", "--control", "mine.csv", "-o", "b", *more)

    short = [[f"{float(cell):.6f}" for cell in row] for row in body[::-1]]
    assert simulate([header, *short]).returncode == 0
    assert summary("b")["objective"] == pytest.approx(summary("a")["objective"], rel=1e-5)
    for lines, more, message in [
        ([header, *body[:-1]], [], "has no row for (1, 1)"),
        ([header, *body], ["--set=mesh.box.cells=2"], "mine.csv:3: the control has no value"),
        ([header, *body, ["0", "0", "99"]], [], "another row gives this point"),
        ([header, *body[:-1], ["1", "1", "hot"]], [], "mine.csv:26: column `control` needs"),
        ([["x", "y", "power"], *body], [], "no column `control`"),
        ([["t", *header], *(["1", *row] for row in body)], [], "the config has none"),
    ]:
        done = simulate(lines, *more)
        assert done.returncode == 2 and message in done.stderr


def test_a_schedule_is_interpolated_and_must_cover_the_run(pdectl):
    save({"where": "xmax", "space": "amplitude"}, TIME)
    Path("ramp.csv").write_text("Time (s),xmax\n0,0\n1,3\n")
    assert pdectl("simulate", "case.yaml", "--control", "ramp.csv", "-o", "b").returncode == 0
    assert summary("b")["amplitudes"]["xmax"] == pytest.approx([1, 1, 2, 3])
    done = pdectl("simulate", "case.yaml", "--control", "ramp.csv", "--set=time.end=2")
    assert done.returncode == 2 and "covers t = 0 to 1" in done.stderr


def test_an_edited_file_is_kept_and_a_large_one_left_out(pdectl):
    save()
    pdectl("solve", "case.yaml", "-o", "a")
    Path("a/control.csv").write_text("mine")
    pdectl("solve", "case.yaml", "-o", "a")
    assert Path("a/control.csv").read_text() == "mine" and len(rows("a/control.pdectl.csv")) == 26
    done = pdectl("solve", "case.yaml", "-o", "a", "--set=output.csv_rows=24")
    assert not Path("a/control.pdectl.csv").exists() and "output.csv_rows" in done.stdout


def test_the_file_passes_between_ranks(pdectl, mpirun, tmp_path):
    save({}, TIME)
    pdectl("solve", "case.yaml", "-o", "a")
    again = ("simulate", "case.yaml", "--control", "a/control.csv", "-o", "b")
    assert mpirun(2, "pdectl", *again, cwd=tmp_path).returncode == 0
    assert rows("b/control.csv") == rows("a/control.csv")
    assert summary("b")["objective"] == pytest.approx(summary("a")["objective"], rel=1e-6)
