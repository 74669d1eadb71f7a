"""Loggers' and sensor files in a solve. A rod heated at the rate u has the state 20 + u t."""

import pytest

import pdectl
from support.transient import shared_file

ROD = {
    "mesh": {"box": {"min": [0], "max": [0.1], "cells": 4}},
    "time": {"end": 20, "steps": 4, "initial": 20},
    "control": {"space": "amplitude", "cost": 1e-9},
}
CHANNELS = {"TC1": [0.02], "TC2": [0.07]}
TIMES = [0, 1, 4, 7, 12, 13, 19]


def rates(result):
    return result.summary["amplitudes"]["domain"]


@pytest.mark.two_ranks
@pytest.mark.parametrize("linear", ["direct", "multigrid"])
def test_a_log_between_the_steps_gives_the_rate(tmp_path, linear):
    rows = "".join(f"09:00:{t:02},{20 + 3 * t},{20 + 3 * t if t % 2 else ''}\n" for t in TIMES)
    file = shared_file(tmp_path, "log.csv", f"Clock,TC1,TC2\n,°C,°C\n{rows}Total,0,0\n")
    result = pdectl.solve(ROD | {"objective": {"log": file, "channels": CHANNELS}}, linear=linear)
    assert rates(result) == pytest.approx([3] * 5, rel=1e-5)
    assert result.summary["warnings"] == []


@pytest.mark.two_ranks
def test_a_sensor_file_in_its_own_headings_and_units_is_solved_again(tmp_path):
    rows = "".join(f"{t / 60},70,{20 + 3 * t},{1 + t}\n" for t in TIMES)
    file = shared_file(tmp_path, "s.csv", f"Since (min),x (mm),Temperature,sigma\n{rows}")
    columns = {"value": "Temperature", "t": "Since", "sigma": 4}
    term = {"points": file, "columns": columns, "weight": "(1 + t)^2"}
    case = pdectl.config.load(ROD | {"objective": term})
    result = pdectl.solve(shared_file(tmp_path, "dumped.yaml", case.dump()))
    assert rates(result) == pytest.approx([3] * 5, rel=1e-5)
    assert result.summary["warnings"] == []


@pytest.mark.two_ranks
def test_a_power_table_and_a_later_log_share_one_clock(tmp_path):
    power = "Time,P\n09:20:00,0\n09:20:10,-9999\n09:20:20,2\n09:20:30,3\n"
    log = "".join(f"09:20:{t:02},{20 + 3 * t**2 / 20}\n" for t in (5, 10, 15, 20))
    profile = {"table": shared_file(tmp_path, "p.csv", power), "column": "P"}
    sections = {
        "time": ROD["time"] | {"scheme": "crank-nicolson"},
        "control": {"space": "amplitude", "steady": True, "profile": profile, "cost": 0},
        "objective": {"log": shared_file(tmp_path, "log.csv", log), "channels": {2: [0.05]}},
    }
    result = pdectl.solve(ROD | sections)
    assert rates(result) == pytest.approx([3] * 5, rel=1e-6)
    assert [found["code"] for found in result.summary["warnings"]] == ["ignored-input"]


def test_centimetres_are_not_taken_for_metres_because_they_fit(tmp_path):
    soil = {
        "mesh": {"box": {"min": [0], "max": [30], "cells": 4}},
        "boundary_conditions": {"where": "xmin", "dirichlet": 20},
        "objective": {"points": shared_file(tmp_path, "s.csv", "x (cm),value\n5,19.98\n20,19.92")},
        "control": {"where": "xmax", "space": "amplitude", "cost": 0},
    }
    result = pdectl.solve(soil | {"units": {"length": "m"}})
    assert result.summary["amplitudes"]["xmax"] == pytest.approx(-0.4, rel=1e-6)
    with pytest.raises(pdectl.InputError, match="give the mesh's as `units.length`"):
        pdectl.solve(soil)


def test_a_table_with_a_time_and_a_temperature(tmp_path):
    file = shared_file(tmp_path, "oven.csv", "time,T,power\n0,0,0\n10,80,5\n20,100,10\n")
    sections = {
        "time": {"end": 20, "steps": 2},
        "pde": {"source": {"table": file, "column": "power"}},
        "objective": {"target": 0},
        "control": {"cost": 1e12},
    }
    assert pdectl.solve(ROD | sections).state[-1].x.array == pytest.approx(150)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channels": None}, "channels: is required"),
        ({"channels": {"TC1": [0.2]}}, "channels: The point .0.2. is outside"),
        ({"channels": {"TC1": [0, 0]}}, "channels.TC1: needs 1 entries"),
        ({"time": "Sec"}, "log: .*log.csv:1: the header has no column `Sec`"),
        ({"at": "end"}, "at: has no effect on a `log`"),
        ({"columns": {"t": "t"}}, "columns: goes with a sensor file"),
    ],
)
def test_mistakes_name_their_key(tmp_path, change, message):
    term = {"log": shared_file(tmp_path, "log.csv", "t,TC1,TC2\n1,2,3\n"), "channels": CHANNELS}
    with pytest.raises(pdectl.InputError, match=message):
        pdectl.solve(ROD | {"objective": term | change})
