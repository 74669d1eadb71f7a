"""Filters, projections, continuation, and the design that is handed on."""

import json
import os
import signal
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista
from ruamel.yaml import YAML
from scipy.optimize import minimize
from scipy.sparse import diags
from scipy.sparse.linalg import spsolve

import pdectl
from pdectl import config
from pdectl.api.entry import simulate
from pdectl.driver.watching import Log

LAYOUT = {"name": "a", "type": "coefficient", "cost": 0, "lower": 0, "upper": 1, "reference": 0.4}


def sink(cells=16, dim=2, **control):
    return {
        "parameters": {"power": 3},
        "mesh": {"box": {"min": [0] * dim, "max": [1] * dim, "cells": cells}},
        "regions": {"sink": {"facets": "x < 1e-9 and y < 0.26"}},
        "pde": {"diffusion": "0.01 + 0.99*a^power", "source": 1},
        "boundary_conditions": {"where": "sink", "dirichlet": 0},
        "objective": {"integrand": "state"},
        "quantities": {"metal": {"mean": "a", "upper": 0.4}},
        "control": LAYOUT | control,
        "verify": "none",
    }


def arrays(result):
    *_, last = result.snapshots()
    return last.point_data | last.cell_data


@pytest.mark.parametrize("where", ["domain", "ymin"])
@pytest.mark.parametrize("space", ["nodal", "cellwise"])
def test_the_filter_damps_a_wave_and_keeps_the_integral(where, space):
    case = sink([64, 2], filter=0.1, where=where, space=space) | {
        "pde": {"diffusion": 1, "source": "a" if where == "domain" else 0},
        "boundary_conditions": [{"where": "ymax", "dirichlet": 0}],
        "quantities": {"metal": {"integral": "a", "where": where}},
    }
    case["mesh"]["box"]["cell"] = "quadrilateral"
    case["boundary_conditions"] += [{"where": "ymin", "neumann": "a"}] * (where == "ymin")
    result = simulate(config.load(case), "0.5 + 0.4*cos(2*pi*x)")
    assert result.summary["quantities"]["metal"] == pytest.approx(0.5)
    wanted = 0.5 + 0.4 / (1 + (0.2 * np.pi) ** 2)
    assert arrays(result)["a_physical"].max() == pytest.approx(wanted, rel=3e-3)


@pytest.mark.two_ranks
def test_a_film_coefficient_is_filtered_on_the_facets_of_tetrahedra():
    case = sink(filter=0.05, sharpness=4, where="zmax") | {
        "mesh": {"box": {"min": [0, 0, 0], "max": [1, 1, 0.1], "cells": [20, 20, 2]}},
        "pde": {"source": 1},
        "boundary_conditions": {"where": "zmax", "robin": "4*a^2", "ambient": 0},
        "quantities": {"wall": {"mean": "state", "where": "zmax"}},
    }
    wall = simulate(config.load(case), "0.5").summary["quantities"]["wall"]
    assert wall == pytest.approx(0.1)


def test_the_projection():
    result = simulate(config.load(sink(4, sharpness=6, lower=0.2, upper=1.0)), "0.7")
    wanted = 0.6 + 0.4 * np.tanh(6 * 0.125) / np.tanh(3)
    assert result.summary["quantities"]["metal"] == pytest.approx(wanted)
    assert arrays(result)["a_physical"] == pytest.approx(wanted)


@pytest.mark.two_ranks
def test_a_filtered_rod_against_scipy():
    """The flux is known, so the mean temperature is ∫ (1 − x)² / k."""
    cells, radius = 64, 0.05
    case = sink(cells, 1, filter=radius) | {"regions": {"sink": {"facets": "x < 1e-9"}}}
    result = pdectl.solve(case | {"parameters": {"power": 1}}, method="newton-cg")
    x, weights = (np.arange(cells) + 0.5) / cells, np.r_[0.5, np.ones(cells - 1), 0.5] / cells
    D = diags([-1.0, 1.0], [0, 1], shape=(cells, cells + 1))
    smooth = spsolve((radius**2 * cells * D.T @ D + diags(weights)).tocsc(), np.diag(weights))
    means, heat = abs(D) @ smooth / 2, (1 - x) ** 2 / cells

    def objective(a):
        k = 0.01 + 0.99 * means @ a
        return np.sum(heat / k), -0.99 * (heat / k**2) @ means

    budget = {"type": "eq", "fun": lambda a: weights @ a - 0.4, "jac": lambda a: weights}
    keys = {"bounds": [(0, 1)] * len(weights), "constraints": budget, "tol": 1e-10}
    found = minimize(objective, 0.8 - 0.8 * np.linspace(0, 1, cells + 1), jac=True, **keys)
    assert result.objective == pytest.approx(found.fun, rel=1e-5)


@pytest.mark.two_ranks
def test_the_convex_layout_is_that_of_the_interior_point_method():
    case = sink(16, smoothness=1e-3) | {"parameters": {"power": 1}}
    own, other = pdectl.solve(case), pdectl.solve(case, method="interior-point")
    assert own.summary["method"] == "newton-cg"
    assert own.objective == pytest.approx(other.objective, rel=1e-6)
    assert own.summary["prices"]["metal.upper"] == pytest.approx(
        other.summary["prices"]["metal.upper"], rel=1e-4
    )


@pytest.mark.two_ranks
def test_the_least_conductor_that_keeps_a_cap():
    case = sink(16, filter=0.04, sharpness=4, reference=0.8)
    case |= {"objective": {"integrand": "a"}, "quantities": {}, "state": {"upper": 3}}
    summary = pdectl.solve(case).summary
    assert summary["fields"]["state"]["max"] == pytest.approx([3], rel=1e-5)
    assert summary["objective"] < 0.6
    assert summary["thresholded"]["limits"]["state.upper"]["excess"] < 0.15


def test_in_time_and_with_cases():
    case = sink(14, filter=0.04, steady=True) | {"time": {"end": 1e4, "steps": 2}}
    case |= {"cases": {"one": {}, "two": {}}, "objective": {"integrand": "state", "at": "end"}}
    steady = pdectl.solve(sink(14, filter=0.04))
    assert pdectl.solve(case).objective == pytest.approx(steady.objective, rel=0.02)


@pytest.mark.two_ranks
@pytest.mark.parametrize("space", ["nodal", "cellwise"])
@pytest.mark.parametrize(("dim", "cell"), [(2, "triangle"), (3, "tetrahedron"), (3, "hexahedron")])
def test_the_outline_encloses_the_thresholded_design(dim, cell, space, tmp_path):
    case = sink(16 if dim == 2 else 6, dim, space=space)
    case["mesh"]["box"]["cell"] = cell
    result = pdectl.solve(case, tolerance=1e-3, feasibility=1e-3)
    comm = result.discretization.domain.comm
    result.write(folder := comm.bcast(tmp_path / "out"))
    if dim == 3:
        body = pyvista.read(folder / "design.stl")
        corners = body.points[body.regular_faces].astype(float)
        size = np.linalg.det(corners).sum() / 6
        assert np.linalg.det(corners + 5).sum() / 6 == pytest.approx(
            size, abs=1e-4
        )  # It is closed.
    else:
        size, path = 0, ElementTree.parse(folder / "design.svg").getroot()[0].get("d")
        from matplotlib.path import Path as Polygon

        at = np.random.default_rng(0).random((20_000, 2))
        loops = ([p.split(",") for p in x.split()[1:]] for x in path.split("Z")[:-1])
        size = np.mean(sum(Polygon(np.array(x, float)).contains_points(at) for x in loops) % 2)
    assert size == pytest.approx(result.summary["thresholded"]["quantities"]["metal"], abs=0.04)
    assert any(name.startswith("design.") for name in result.summary["files"])


STAGES = {"continuation": {"parameters.power": [1, 2, 3], "control.sharpness": [0, 2, 4]}}


def test_a_config_is_its_last_stage():
    case = config.load(sink() | STAGES | {"parameters": {"power": 7}})
    assert case.settings.control.sharpness == 4
    assert [x.settings.parameters["power"].constant for x in case.stages()] == [1, 2, 3]
    assert config.load(YAML(typ="safe").load(case.dump())).fingerprint() == case.fingerprint()


def test_continuation_serves_any_key():
    case = {
        "mesh": {"box": {"min": [0], "max": [1], "cells": 8}},
        "pde": {"reaction": 1},
        "objective": {"target": 1},
        "control": {"cost": 5},
        "continuation": {"control.cost": [3, 1], "mesh.box.cells": [4, 16]},
    }
    summary = pdectl.solve(case).summary
    assert [row["objective"] for row in summary["continuation"]] == pytest.approx([3 / 8, 1 / 4])
    assert summary["nodes"] == 17


def test_continuation_resumes_in_its_stage(pdectl, monkeypatch):
    Path("a.yaml").write_text(json.dumps(sink(filter=0.04) | STAGES))
    whole = pdectl("solve", "a.yaml", "-o", "whole")
    assert "Stage 2 of 3: parameters.power=2, control.sharpness=2" in whole.stdout + whole.stderr
    step, firsts = Log.step, []

    def stopping(self, record):
        step(self, record)
        firsts.append(record.step == 1)
        if sum(firsts) == 2 and record.step >= 3:
            os.kill(os.getpid(), signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr(Log, "step", stopping)
        assert pdectl("solve", "a.yaml", "-o", "parts").returncode
    resumed = pdectl("solve", "a.yaml", "-o", "parts", "--resume")
    assert resumed.returncode == 0
    assert "Stage 1" not in resumed.stdout + resumed.stderr
    a, b = (json.loads(Path(x, "summary.json").read_text()) for x in ("whole", "parts"))
    assert [row["values"] for row in b["continuation"]] == [x["values"] for x in a["continuation"]]
    assert b["objective"] == pytest.approx(a["objective"], rel=0.02)
    assert "in black and white" in whole.stdout
    assert pdectl("report", "whole").returncode == 0
    assert "In black and white" in Path("whole/report.html").read_text()
    again = pdectl("simulate", "a.yaml", "--control", "whole", "-o", "again")
    assert again.returncode == 0
    assert json.loads(Path("again/summary.json").read_text())["objective"] == pytest.approx(
        a["objective"]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"continuation": {"parameters.power": [1, 2], "control.cost": [1]}}, "make them alike"),
        ({"continuation": {"control.cots": [1, 2]}}, "cost"),
        ({"continuation": {"control.cost": [-1, 2]}}, "with control.cost=-1"),
        ({"continuation": {"control.cost": 3}}, "expected a list"),
        ({"continuation": {"output.directory": ["a", "b"]}}, "same for all stages"),
        ({"control": LAYOUT | {"sharpness": 2, "upper": "1 + x"}}, "finite numbers"),
        ({"control": LAYOUT | {"sharpness": 300}}, "at most 256"),
        ({"control": LAYOUT | {"filter": 0.1, "space": "amplitude"}}, "nodal or cellwise"),
        (
            {"time": {"end": 1, "steps": 2, "initial": "a"}}
            | {"control": LAYOUT | {"filter": 0.1, "steady": True}},
            "cannot smooth",
        ),
    ],
)
def test_refusals(change, message):
    with pytest.raises(pdectl.InputError, match=message):
        config.load(sink() | change)


def test_an_override_of_a_continued_key_is_not_dropped():
    with pytest.raises(pdectl.InputError, match="would undo --set parameters.power=4"):
        config.load(sink() | STAGES, ["parameters.power=4"])


def test_a_config_with_elasticity_loads_from_its_dump():
    solid = {"elasticity": {"young": "0.1 + a", "poisson": 0.3}}
    case = config.load(sink() | {"fields": {"u": solid}})
    assert config.load(YAML(typ="safe").load(case.dump())).fingerprint() == case.fingerprint()
