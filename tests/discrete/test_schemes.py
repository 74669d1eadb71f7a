"""BDF2, unequal steps, and Crank–Nicolson's start."""

from dataclasses import replace

import numpy as np
import pytest

import oracle
import pdectl
from oracle.trial import trial
from pdectl.results.contents import amplitudes_text
from support.stationary import box
from support.transient import chase, rod, series

TIMES = [0, 0.01, 0.02, 0.05, 0.1, 0.3, 0.35, 0.45, 0.5]
BOUNDED = {"cost": 1e-4, "lower": 0, "upper": 10}


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
@pytest.mark.parametrize("scheme", ["backward-euler", "crank-nicolson", "bdf2"])
def test_unequal_steps_agree_with_the_oracle(scheme, mass):
    case = rod(
        time={"times": TIMES, "scheme": scheme, "initial": "0.2*sin(pi*x)"},
        pde={"capacity": "1 + t", "source": "1 + t"},
        objective=[{"target": "1 + t"}, {"target": 0.1, "at": "end"}],
        control=BOUNDED | {"reference": 1},
        state={"upper": 0.7},
        discretization={"mass": mass},
    )
    assert trial(pdectl, case, oracle.solve(case)) is None


@pytest.mark.two_ranks
@pytest.mark.parametrize("time", [{"end": 0.5, "steps": 8}, {"times": TIMES}])
@pytest.mark.parametrize(("linear", "most"), [("multigrid", 9), ("schur-cg", 25)])
def test_the_iterative_solvers_take_bdf2(linear, most, time):
    case = chase(12, time=time | {"scheme": "bdf2"}, control=BOUNDED)
    result = pdectl.solve(case, linear=linear, nested=False)
    assert result.objective == pytest.approx(pdectl.solve(case, linear="direct").objective, 1e-7)
    assert max(step["linear_iterations"] for step in result.summary["history"]) <= most


@pytest.mark.parametrize("power", [1, 2])
def test_bdf2_is_of_second_order_in_a_running_objective(power):
    """For y' = u and y(0) = 1, the least ½ ∫ y² + u² is ½ tanh(1)."""
    sections = {"boundary_conditions": [], "objective": {"target": 0}, "control": {"cost": 1}}
    errors = []
    for steps in (32, 64):
        times = (np.linspace(0, 1, steps + 1) ** power).tolist()
        case = rod(time={"times": times, "scheme": "bdf2", "initial": 1}, **sections)
        errors.append(abs(pdectl.solve(case).objective - np.tanh(1) / 2))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


def lump(time, **control):
    """y′ = u, and y at the end is to be as large as it can."""
    return {
        "mesh": box(2, "interval"),
        "time": time,
        "control": {"space": "amplitude", "cost": 1e-9, "lower": 0} | control,
        "quantities": {"y": {"mean": "state", "at": "end"}},
        "objective": {"maximize": "y"},
    }


@pytest.mark.parametrize(
    ("times", "on", "off"),
    [
        ([0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.5, 1, 1.5], 0, 0.05),
        ([0, 0.1, 0.2, 0.35, 0.5, 0.65], 0, 0.2),
        ([0, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64], 0, 0.04),
        ([0, 0.5, 1, 1.01, 1.02, 1.03, 1.5, 2], 1, 1.03),
        ([0, 0.5, 1, 1.05, 1.15, 1.25], 1, 1.05),
    ],
)
def test_bdf2_takes_no_more_from_short_steps_than_they_can_supply(times, on, off):
    case = lump(
        {"times": times, "scheme": "bdf2"}, upper=f"20*(1e-9 < t - {on} < {off - on} + 1e-9)"
    )
    summary = pdectl.solve(case).summary
    assert summary["quantities"]["y"] == pytest.approx(20 * (off - on))
    assert not summary["warnings"]


@pytest.mark.parametrize("pattern", [[1, 2], [1, 1.3, 0.8]])
def test_bdf2_keeps_its_order_on_steps_that_alternate(pattern):
    errors = []
    for repeats in (32, 64):
        times = np.append(0, np.cumsum(pattern * repeats))
        time = pdectl.Time(times=times / times[-1], scheme="bdf2")
        errors.append(time.durations @ np.exp(time.running_times) - (np.e - 1))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.two_ranks
@pytest.mark.parametrize("time", [{"end": 1, "steps": 10}, {"times": [0, 0.4, 0.5, 1]}])
def test_crank_nicolson_keeps_a_rate_from_the_start(time):
    """The fastest ramp is u = t."""
    case = lump(time | {"scheme": "crank-nicolson"}, upper=100, rate={"upper": 1, "from": 0})
    assert pdectl.solve(case).summary["quantities"]["y"] == pytest.approx(0.5)


def test_crank_nicolson_does_not_ring_when_a_controlled_wall_must_jump():
    result = pdectl.solve(
        {
            "mesh": box(32, "interval"),
            "time": {"end": 1, "steps": 20, "initial": 20, "scheme": "crank-nicolson"},
            "objective": {"target": 80},
            "control": {
                "where": "xmax",
                "type": "dirichlet",
                "cost": 1e-4,
                "lower": 70,
                "upper": 90,
            },
            "state": {"upper": 100},
        }
    )
    assert series(result.state)[1:, -1].min() > 69
    assert series(result.state).max() < 92


def test_the_amplitudes_file_has_the_times_at_which_they_hold():
    control = {"space": "amplitude", "cost": 1e9, "reference": "t"}
    text = amplitudes_text(pdectl.solve(rod(2, "crank-nicolson", control=control)).summary)
    rows = np.loadtxt(text.splitlines()[1:], delimiter=",")
    assert pytest.approx(np.array([[0, 1, 3, 4], [1, 1, 3, 3]]) / 8, abs=1e-6) == rows.T


def test_a_time_keeps_its_unequal_steps_when_it_is_copied_or_coarsened():
    time = replace(pdectl.Time(times=TIMES), initial=1.0)
    assert (time.end, time.steps) == (0.5, 8)
    assert time.coarser(1).times == pytest.approx(TIMES[::2])
    assert time.nearest([0.19, 0.21]).tolist() == [4, 5]


@pytest.mark.parametrize(
    ("time", "words"),
    [
        ({"times": [0, 2, 1]}, "rise"),
        ({"times": [1, 2]}, "0"),
        ({"times": [0, 1], "end": 1}, "keep one"),
    ],
)
def test_bad_times_are_refused(time, words):
    with pytest.raises(pdectl.InputError, match=words):
        pdectl.solve(rod(time=time))
    with pytest.raises(pdectl.InputError, match=words):
        pdectl.Time(**time)
