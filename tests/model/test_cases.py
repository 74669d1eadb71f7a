"""Cases that share controls, against closed forms."""

import json

import numpy as np
import pytest

import pdectl
from pdectl import config
from pdectl.runtime.errors import InputError

LUMP = {
    "mesh": {"box": {"min": [0], "max": [1], "cells": 4}},
    "parameters": {"h": 1, "load": 0, "cap": 9},
    "pde": {"reaction": "h", "source": "load"},
    "control": {"name": "q", "space": "amplitude", "cost": 0},
    "objective": {"target": 1},
    "quantities": {"level": {"mean": "state"}},
    "cases": {"a": {}, "b": {"parameters": {"h": 2}}},
    "verify": "none",
}
"""Its state is (q + load) / h."""


def lump(**keys):
    return LUMP | keys


def solved(**keys):
    return pdectl.solve(lump(**keys)).summary


def q_of(summary):
    return summary["controls"]["q"]["max"]


@pytest.mark.two_ranks
def test_a_film_coefficient_for_two_duties():
    summary = pdectl.solve(
        {
            "mesh": {"box": {"min": [0], "max": [0.09], "cells": 90}},
            "parameters": {"q": 6e4, "coolant": 25},
            "cases": {"charge": {}, "winter": {"parameters": {"q": 1e4, "coolant": 5}}},
            "pde": {"diffusion": 25, "source": "q"},
            "boundary_conditions": [{"where": "xmin", "robin": "h", "ambient": "coolant"}],
            "control": {"name": "h", "type": "coefficient", "space": "amplitude", "cost": 0}
            | {"reference": 2000, "lower": 100, "upper": 1e4},
            "state": {"upper": 45},
            "quantities": {"warmth": {"mean": "state", "case": "winter"}},
            "objective": {"maximize": "warmth"},
        }
    ).summary
    h = 5400 / (20 - 9.72)
    assert summary["controls"]["h"]["max"] == pytest.approx(h, rel=1e-5)
    assert -summary["objective"] == pytest.approx(summary["quantities"]["warmth"])
    assert summary["quantities"]["warmth"] == pytest.approx(5 + 900 / h + 1.08, rel=1e-4)
    assert summary["limits"]["state.upper"]["case"] == "charge"
    assert summary["prices"]["state.upper"] == pytest.approx(-1 / 6, rel=1e-4)
    assert summary["cases"]["winter"]["limits"]["state.upper"]["excess"] < -30


@pytest.mark.parametrize("weight", [0, 1, 3])
def test_the_objective_is_the_weighted_mean_with_the_prices_once(weight):
    cases = {"a": {}, "b": {"parameters": {"h": 2}, "weight": weight}}
    summary = solved(cases=cases, control=LUMP["control"] | {"cost": 0.5})
    a, b = 1 / (1 + weight), weight / (1 + weight)
    q = (a + b / 2) / (a + b / 4 + 0.5)
    assert q_of(summary) == pytest.approx(q)
    assert summary["objective"] == pytest.approx(
        (a * (q - 1) ** 2 + b * (q / 2 - 1) ** 2 + q**2 / 2) / 2
    )
    assert summary["cases"]["b"]["quantities"]["level"] == pytest.approx(q / 2)
    assert "level" not in summary["quantities"]


def test_a_case_without_weight_still_has_its_limits():
    cases = {"a": {"weight": 0}, "b": {"parameters": {"h": 2}}}
    summary = solved(cases=cases, state={"upper": 1.5})
    assert q_of(summary) == pytest.approx(1.5, rel=1e-5)
    assert summary["prices"]["state.upper"] == pytest.approx(-0.125, rel=1e-4)


@pytest.mark.two_ranks
@pytest.mark.parametrize(
    ("keys", "q"),
    [
        ({"state": {"upper": 0.5, "case": "b"}}, 1.0),
        ({"state": {"upper": 1, "penalty": 5}}, (1.5 + 5) / (1.25 + 5)),
        ({"objective": [{"target": 1}, {"target": 3, "case": "b"}]}, 2.0),
        ({"cases": {"a": {}, "b": {"parameters": {"h": 2}, "objective": {"target": 3}}}}, 2.0),
        ({"cases": {"a": {"objective": []}, "b": {"parameters": {"h": 2}}}}, 2.0),
        ({"quantities": {"level": {"mean": "state", "over": "cases", "upper": 0.6}}}, 0.8),
        ({"quantities": {"level": {"max": "state", "over": "cases", "upper": 0.6}}}, 0.6),
        ({"quantities": {"level": {"mean": "state", "case": "b", "upper": 0.3}}}, 0.6),
        ({"quantities": {"spent": {"total": "q", "upper": 0.7}}}, 0.7),
        (
            {
                "cases": {"a": {"parameters": {"cap": 0.9}}, "b": {"parameters": {"h": 2}}},
                "quantities": {"level": {"mean": "state", "upper": "cap"}},
            },
            0.9,
        ),
        (
            {
                "quantities": {"level": {"mean": "state", "over": "cases"}},
                "objective": {"quantity": "level", "target": 3},
            },
            4.0,
        ),
        (
            {
                "quantities": {"worst": {"max": "abs(state - 1)", "over": "cases"}},
                "objective": {"minimize": "worst"},
            },
            4 / 3,
        ),
        (
            {
                "quantities": {"worst": {"max": "abs(state - 1)"}},
                "objective": {"minimize": "worst"},
            },
            1.0,
        ),
        (
            {
                "quantities": {
                    "first": {"mean": "state", "case": "a"},
                    "second": {"mean": "state", "case": "b"},
                    "gap": {"value": "first - second", "upper": 0.25},
                }
            },
            0.5,
        ),
    ],
)
def test_what_is_confined_or_pooled(keys, q):
    assert q_of(solved(**keys)) == pytest.approx(q, rel=2e-5)


def test_a_pooled_quantity_is_a_plain_entry():
    quantities = {
        "top": {"max": "state", "over": "cases"},
        "second": {"mean": "state", "case": "b"},
        "gap": {"value": "top - second"},
        "average": {"mean": "state", "over": "cases", "upper": 2},
    }
    summary = solved(quantities=quantities)
    assert summary["quantities"] == pytest.approx(
        {"top": 1.2, "second": 0.6, "gap": 0.6, "average": 0.9}
    )
    assert summary["limits"]["average.upper"]["excess"] == pytest.approx(-1.1)


@pytest.mark.parametrize("space", ["amplitude", "nodal"])
def test_a_control_by_case_is_free_in_each_and_simulated_again(space, tmp_path):
    control = {"name": "q", "space": space, "cost": 1, "by_case": True}
    result = pdectl.solve(keys := lump(control=control))
    own = [result.summary["cases"][name]["controls"]["q"]["max"] for name in "ab"]
    assert own == pytest.approx([1 / 2, 2 / 5])
    assert result.cases["b"].state.x.array == pytest.approx(0.2)
    result.write(tmp_path)
    again = pdectl.api.simulate(config.load(keys), str(tmp_path))
    assert again.objective == pytest.approx(result.objective)


@pytest.mark.two_ranks
@pytest.mark.parametrize("method", ["auto", "interior-point"])
def test_cases_in_time_equal_one_mesh_with_a_part_for_each(method):
    """Two rods that do not touch, with one heater."""
    common = {
        "time": {"end": 1, "steps": 8, "scheme": "bdf2"},
        "objective": {"target": 1},
        "state": {"upper": 1.05},
        "solver": {"method": method},
        "verify": "none",
    }
    heater = {"name": "q", "space": "amplitude", "upper": 6, "rate": {"lower": -20}}
    cases = common | {
        "mesh": {"box": {"min": [0], "max": [1], "cells": 10}},
        "parameters": {"k": 1},
        "cases": {"a": {}, "b": {"parameters": {"k": 3}}},
        "pde": {"diffusion": "k", "reaction": "k"},
        "control": heater | {"cost": 1e-3, "profile": "x"},
    }
    parts = common | {
        "mesh": {"box": {"min": [-1], "max": [1], "cells": 20}},
        "regions": {"a": {"cells": "x < 0"}, "b": {"cells": "x > 0"}},
        "contacts": [{"between": ["a", "b"], "conductance": 0}],
        "pde": dict.fromkeys(["diffusion", "reaction"], {"a": 1, "b": 3}),  # noqa: RUF024
        "control": heater | {"cost": 1e-3, "profile": "abs(x)"},
    }
    ours, theirs = (pdectl.solve(keys).summary for keys in (cases, parts))
    assert 2 * ours["objective"] == pytest.approx(theirs["objective"], rel=1e-5)
    assert q_of(ours) == pytest.approx(q_of(theirs), abs=2e-3)


@pytest.mark.two_ranks
@pytest.mark.parametrize("values", [{"load": 3}, {"k": 2}])
def test_a_shared_field_by_multigrid_is_that_of_a_factorisation(values):
    keys = {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 24}},
        "parameters": {"k": 1, "load": 0},
        "cases": {"a": {}, "b": {"parameters": values}, "c": {"parameters": {"load": -1}}},
        "pde": {"diffusion": "k", "source": "load*x"},
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "objective": {"target": 1},
        "control": {"cost": 1e-3, "upper": 14},
        "state": {"upper": 0.7},
        "verify": "none",
    }
    ours, theirs = (pdectl.solve(keys, linear=name) for name in ("multigrid", "direct"))
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert ours.summary["limits"]["state.upper"]["gain"] > 0


def test_the_limits_that_conflict_are_named_with_their_cases():
    with pytest.raises(pdectl.Infeasible, match=r"`state.upper` in a, `state.lower` in b"):
        solved(state={"lower": 0.9, "upper": 1})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cases": {"a": {"parameters": {"hh": 2}}}}, "no `hh` under the top-level `parameters`"),
        ({"cases": {"a": {"weight": 0}}}, "`weight` is not 0"),
        ({"state": {"upper": 1, "case": "c"}}, "there is no case"),
        ({"cases": None, "state": {"upper": 1, "case": "a"}}, "needs `cases`"),
        ({"cases": None, "state": {"upper": 1, "chance": 0.1}}, "needs `uncertain`"),
        ({"mesh": {"box": {"min": [0], "max": ["h"], "cells": 4}}}, "same for all cases.*`b`"),
        ({"control": LUMP["control"] | {"cost": "h"}}, "control.cost: is the same for all"),
        ({"pde": {"diffusion": "1.5 - h"}}, "pde.diffusion: must be positive.*case `b`"),
        ({"pde": {"diffusion": "1.5 - h + 0*x"}}, "must be positive.*case `b`"),
        ({"uncertain": {"parameters": {"h": {"normal": [1, 1]}}}}, "cannot stand beside `cases`"),
        ({"solver": {"method": "active-set"}}, "does not take several cases"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        solved(**keys)


def test_a_parameter_that_all_cases_set_needs_no_default():
    cases = {"a": {"parameters": {"h": 1}}, "b": {"parameters": {"h": 2}}}
    assert q_of(solved(cases=cases, parameters={"load": 0})) == pytest.approx(1.2)


def test_the_commands_take_cases(pdectl, tmp_path):
    keys = lump(quantities={"level": {"mean": "state", "upper": "cap"}}, verify={"tighten": True})
    keys["cases"] = {"a": {"parameters": {"cap": 0.9}}, "b": {"parameters": {"h": 2}}}
    (tmp_path / "two.yaml").write_text(json.dumps(keys))
    assert json.loads(pdectl("check", "two.yaml", "--json").stdout)["cases"] == 2
    assert "in the case a" in pdectl("solve", "two.yaml").stdout
    assert pdectl("report", "results/two").returncode == 0
    assert "State, case b" in (tmp_path / "results/two/report.html").read_text()
    again = pdectl(
        "solve", "results/two/config.yaml", "-o", "again", "--set", "solver.start=results/two"
    )
    assert again.returncode == 0, again.stderr
    assert q_of(json.loads((tmp_path / "again/summary.json").read_text())) == pytest.approx(0.9)
    assert "limit-broken" in pdectl("simulate", "two.yaml", "--control", "1").stderr
    assert pdectl("sweep", "two.yaml", "cases.b.parameters.h=2,3").returncode == 0


def test_a_stopped_solve_of_cases_resumes(tmp_path):
    from mpi4py import MPI

    from pdectl.results.checkpoint import Checkpoints

    keys = lump(state={"upper": 1.1}, quantities={"top": {"max": "state"}})
    case = config.load(keys | {"objective": [{"target": 1}, {"minimize": "top", "weight": 0.01}]})

    def run(case, resume):
        checkpoints = Checkpoints(tmp_path, case.fingerprint(), 0, resume, MPI.COMM_WORLD)
        return pdectl.api.run(case, checkpoints=checkpoints).summary

    whole = run(case, False)
    resumed = run(case, True)
    assert resumed["resumed"]
    assert q_of(resumed) == pytest.approx(q_of(whole))
    assert len(resumed["history"]) <= len(whole["history"]) + 3


UNCERTAIN = {"parameters": {"h": {"uniform": [8, 12]}}, "samples": 16, "checks": 32}


@pytest.mark.two_ranks
def test_samples_are_judged_on_fresh_ones():
    summary = solved(cases=None, uncertain=UNCERTAIN)
    q, mean = np.log(1.5) * 24, np.log(1.5) / 4
    assert q_of(summary) == pytest.approx(q, rel=1e-3)
    level = summary["uncertainty"]["quantities"]["level"]
    assert level["mean"] == pytest.approx(q * mean, rel=2e-3)
    assert level["sigma"] == pytest.approx(q * np.sqrt(1 / 96 - mean**2), rel=0.02)


@pytest.mark.two_ranks
@pytest.mark.parametrize("bounded", ["state", "quantities"])
def test_a_chance_limit_holds_on_average_in_the_worst_samples(bounded):
    limit = {"upper": 1, "chance": 0.25}
    keys = {bounded: limit if bounded == "state" else {"level": {"mean": "state"} | limit}}
    summary = solved(cases=None, uncertain=UNCERTAIN, **keys)
    worst = 8 + (np.arange(4) + 0.5) / 4
    assert q_of(summary) == pytest.approx(1 / np.mean(1 / worst), rel=1e-5)
    [found] = summary["uncertainty"]["limits"].values()
    assert found["chance"] == pytest.approx((q_of(summary) - 8) / 4, abs=1 / 32)
    assert not summary["warnings"]


@pytest.mark.parametrize(
    ("spread", "mean", "sigma"),
    [({"normal": [3, 0.5]}, 3, 0.5), ({"lognormal": [2, 1.3]}, 2.07003, 0.55258)],
)
def test_the_distributions(spread, mean, sigma):
    uncertain = config.uncertain_settings({"parameters": {"h": spread}, "samples": 1024})
    values = [row["h"] for row in uncertain.drawn(fresh=False)]
    assert (np.mean(values), np.std(values)) == pytest.approx((mean, sigma), rel=5e-3)
