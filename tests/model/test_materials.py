"""Material curves, and a velocity from a file."""

import meshio
import numpy as np
import pytest

from pdectl import InputError, api, config
from support.transient import shared_file


def test_a_conductivity_curve_gives_kirchhoffs_flow(tmp_path):
    """The flow is ∫ k d(state), and k is level beyond its table."""
    (tmp_path / "steel.csv").write_text("T,c,k\n0,9,1\n1,9,3\n")
    table = {"table": str(tmp_path / "steel.csv"), "column": "k", "by": "state"}
    case = {
        "mesh": {"box": {"min": [0], "max": [1], "cells": 64}},
        "pde": {"diffusion": table | {"beyond": "level"}},
        "boundary_conditions": [
            {"where": "xmin", "dirichlet": 2},
            {"where": "xmax", "dirichlet": 0},
        ],
        "control": {"cost": 1},
        "quantities": {"loss": {"flow": "xmax"}},
    }
    assert api.simulate(config.load(case), "0").summary["quantities"]["loss"] == pytest.approx(
        5, rel=1e-3
    )


def wall(folder, rows, cold, hot, **keys):
    """Only the right half has a table. With a mean conductivity of 45, it runs from hot to cold."""
    table = {"table": shared_file(folder, "k.csv", f"T,k\n{rows}"), "column": "k", "by": "state"}
    case = {
        "mesh": {"box": {"min": [-1], "max": [1], "cells": 16}},
        "regions": {"steel": {"cells": "x > 0"}},
        "pde": {"diffusion": {"steel": table | keys, "default": 45}},
        "boundary_conditions": [
            {"where": "xmin", "dirichlet": 2 * hot - cold},
            {"where": "xmax", "dirichlet": cold},
        ],
        "control": {"cost": 1},
        "quantities": {"loss": {"flow": "xmax"}},
    }
    return api.simulate(config.load(case), "0").summary


@pytest.mark.two_ranks
def test_a_table_must_meet_its_materials_states(tmp_path):
    summary = wall(tmp_path, "293,50\n373,40\n", 293, 373)
    assert summary["quantities"]["loss"] == pytest.approx(3600) and not summary["warnings"]
    with pytest.raises(
        InputError, match="diffusion.steel: covers the states 20 to 100, but .* 293"
    ):
        wall(tmp_path, "20,50\n100,40\n", 293, 373)


@pytest.mark.two_ranks
@pytest.mark.parametrize("rows", ["20,55\n40,45\n60,42.5\n", "60,47.5\n80,45\n100,35\n"])
def test_states_beyond_an_end_that_slopes_need_a_decision(tmp_path, rows):
    with pytest.raises(InputError, match="diffusion.steel: covers .* `beyond: level`"):
        wall(tmp_path, rows, 20, 100)
    summary = wall(tmp_path, rows, 20, 100, beyond="level")
    assert summary["quantities"]["loss"] == pytest.approx(3600, rel=5e-3)


@pytest.mark.two_ranks
@pytest.mark.parametrize("rows", ["20,50\n60,45\n61,45\n", "22,50\n99,45\n", "500,45\n"])
def test_states_may_pass_an_end_where_that_changes_nothing(tmp_path, rows):
    assert not wall(tmp_path, rows, 20, 100)["warnings"]


def test_a_velocity_from_a_file_is_that_of_its_formula(tmp_path):
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 1, 5)] * 2))
    corners = np.arange(25).reshape(5, 5)[:-1, :-1].ravel()[:, None] + [0, 1, 6, 5]
    velocity = {"wind": np.column_stack([1 + y, -x, 0 * x])}
    meshio.Mesh(np.column_stack([x, y, 0 * x]), [("quad", corners)], velocity).write(
        tmp_path / "flow.vtu"
    )

    def state(convection):
        case = {
            "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 4}},
            "pde": {"convection": convection},
            "boundary_conditions": [{"where": "xmin", "dirichlet": 0}],
            "control": {"cost": 1},
        }
        return api.simulate(config.load(case), "1").state.x.array

    stored = state({"file": str(tmp_path / "flow.vtu"), "name": "wind"})
    assert stored == pytest.approx(state(["1 + y", "-x"]), abs=1e-9)
