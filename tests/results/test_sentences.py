"""The report's first lines, where the question is not a miss."""

import pdectl
from pdectl.results.report.sentences import answer

BAR = {
    "mesh": {"box": {"min": [0], "max": [1], "cells": 4}},
    "regions": {"a": {"cells": "x < 0.5"}, "b": {"cells": "x > 0.5"}},
    "pde": {"reaction": 1},
    "control": {"where": ["a", "b"], "space": "amplitude", "cost": 1e-9, "upper": 2},
    "quantities": {"level": {"mean": "state"}, "power": {"total": "control"}},
}


def told(**change):
    return dict(answer(pdectl.solve(BAR | change).summary))


def test_goals_quantities_and_amplitudes_are_told():
    found = told(objective={"maximize": "level"})
    assert found["Goal"] == "The maximised quantity level is 2." and "Miss" not in found
    assert found["Quantities"] == "power is 2."
    assert found["Control"].endswith("By zone: a 2 and b 2. Supplied by zone: a 1 and b 1.")
    assert "within 1 of its target" in told(objective={"quantity": "level", "target": 3})["Goal"]


def test_what_was_tuned_comes_first():
    tune = {"least": "control.upper", "between": [3.1, 4]}
    found = told(state={"lower": 3}, tune=tune, units={"control": "W/m"})
    assert next(iter(found.values())).endswith("control.upper that was found is 3.1 W/m.")


def test_a_coefficient_supplies_nothing():
    control = {"name": "k", "type": "coefficient", "space": "amplitude", "reference": 1, "cost": 0}
    change = {"pde": {"reaction": "k", "source": 1}, "quantities": {}, "control": control}
    assert told(objective={"target": 0.5}, **change)["Control"] == "k is 2."
