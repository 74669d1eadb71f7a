"""A result's control, simulated on another mesh."""

import pytest

import pdectl
from pdectl import api, config

pytestmark = pytest.mark.two_ranks

KINDS = [(space, where) for space in ("nodal", "cellwise") for where in ("left", "xmin")]


def case(cells, space, where, cell="triangle", **more):
    return {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": cells, "cell": cell}},
        "regions": {"left": {"cells": "x < 0.5"}},
        "boundary_conditions": [{"where": "xmax", "dirichlet": 0}],
        "control": {"name": "u", "space": space, "where": where, "cost": 1},
        "quantities": {"total": {"total": "u"}},
        "output": {"probes": [[0.3, 0.6]]},
    } | more


def simulated(settings, control):
    return api.simulate(config.load(settings), str(control), functions=False)


@pytest.mark.parametrize(("space", "where"), KINDS)
@pytest.mark.parametrize(
    ("cells", "cell"), [(4, "triangle"), (10, "quadrilateral"), (24, "triangle")]
)
def test_the_total_stays(space, where, cells, cell, folder):
    (first := simulated(case(12, space, where), "2 + sin(23*y + 5*x)")).write(folder)
    second = simulated(case(cells, space, where, cell), folder).summary
    assert second["quantities"]["total"] == pytest.approx(
        first.summary["quantities"]["total"], rel=2e-3
    )
    assert second["probes"][0]["state"] == pytest.approx(
        first.summary["probes"][0]["state"], rel=0.03
    )


@pytest.mark.parametrize("where", ["left", "xmin"])
@pytest.mark.parametrize(
    ("degree", "formula"), [(1, "(1 + t)*(1 + x + 2*y)"), (2, "t + x*y + y^2")]
)
def test_what_both_meshes_can_hold_comes_back_exactly(where, degree, formula, folder):
    more = {"time": {"end": 1, "steps": 3}, "discretization": {"degree": degree}}
    simulated(case(6, "nodal", where, **more), formula).write(folder)
    moved, right = (simulated(case(4, "nodal", where, **more), x) for x in (folder, formula))
    assert moved.iterate.control == pytest.approx(right.iterate.control)


def test_another_part_is_refused(folder):
    simulated(case(4, "nodal", "left"), "1").write(folder)
    other = case(6, "nodal", "left")
    other["mesh"]["scale"] = 2
    with pytest.raises(pdectl.InputError, match=r"another part: it spans 0 to 1 × 0 to 1, and"):
        simulated(other, folder)
