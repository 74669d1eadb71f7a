"""solve, check, simulate and sweep, from the arguments to the files."""

import csv
import json

import pytest
import pyvista
from PIL import Image

from pdectl.cli.sweeping import parse_series

EXACT = """\
mesh: {box: {min: [0], max: [1], cells: 8}}
boundary_conditions: [{where: boundary, dirichlet: 0}]
objective: {target: (1 + pi^4) * sin(pi*x)}
control: {cost: 1}
exact: {state: sin(pi*x), control: pi^2 * sin(pi*x)}
"""


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def rows(folder):
    return list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))


def test_solve_logs_plainly_and_its_config_solves_again(pdectl, case, tmp_path):
    done = pdectl("solve", case, "--set", "control.upper=12")
    folder = tmp_path / "results/case"
    assert (done.returncode, done.stderr) == (0, "")
    assert "residual" in done.stdout and "converged" in done.stdout and "\x1b" not in done.stdout
    assert pyvista.read(folder / "solution.xdmf")["control"].max() == 12
    first, files = summary(folder), sorted(folder.iterdir())

    assert pdectl("solve", folder / "config.yaml", "-o", folder, "--quiet", "--resume").stdout == ""
    assert summary(folder)["objective"] == pytest.approx(first["objective"], rel=1e-10)
    assert not summary(folder)["resumed"]
    assert sorted(folder.iterdir()) == files


def test_failures_have_their_status_and_keep_the_optimum(pdectl, case, tmp_path):
    folder = tmp_path / "results/case"
    pdectl("solve", case)
    optimum = summary(folder)
    for status, name, *overrides in [
        (2, "converged", "control.where=nowhere"),
        (3, "not-converged", "solver.max_steps=1", "solver.nested=false"),
        (4, "infeasible", "state.lower=1"),
    ]:
        done = pdectl("solve", case, "--quiet", *(f"--set={item}" for item in overrides))
        assert (done.returncode, summary(folder)["status"]) == (status, name)
        assert done.stderr and "Traceback" not in done.stderr
    assert summary(folder / "previous") == optimum


def test_check_describes_and_writes_nothing(pdectl, case, tmp_path):
    found = json.loads(pdectl("check", case, "--json").stdout)
    assert (found["dim"], found["nodes"], found["cells"]) == (2, 81, 128)
    assert {"name": "boundary", "dim": 1, "measure": pytest.approx(4)} in found["regions"]
    assert "128 cells (triangle)" in pdectl("check", case).stdout
    assert list(tmp_path.iterdir()) == [case]


def test_simulating_the_optimal_control_gives_the_optimum(pdectl, case, tmp_path):
    pdectl("solve", case)
    assert pdectl("simulate", case, "--control", "results/case").returncode == 0
    solved, simulated = (summary(tmp_path / "results" / n) for n in ("case", "case-simulation"))
    assert simulated["objective"] == pytest.approx(solved["objective"], rel=1e-6)


def test_a_sweep_goes_on_after_a_bad_point(pdectl, case, tmp_path):
    done = pdectl("sweep", case, "control.cost=1e-2,=cmd(),-1,1e-4", "-o", "sweep")
    table = rows(tmp_path / "sweep")
    assert done.returncode == 2
    assert [row["control.cost"] for row in table] == ["0.01", "'=cmd()", "-1", "0.0001"]
    assert [row["status"] for row in table] == ["converged", "invalid", "invalid", "converged"]
    assert Image.open(tmp_path / "sweep/sweep.png").width > 1000
    pdectl("solve", case)
    cold = summary(tmp_path / "results/case")["objective"]
    assert float(table[-1]["objective"]) == pytest.approx(cold, rel=1e-7)
    assert summary(tmp_path / "sweep" / table[-1]["folder"])["status"] == "converged"


def test_a_sweep_goes_on_after_walls_that_break_the_bound(pdectl, case, tmp_path):
    assert pdectl("sweep", case, "state.upper=-1,0.5", "-o", "sweep").returncode == 4
    assert [row["status"] for row in rows(tmp_path / "sweep")] == ["infeasible", "converged"]


def test_a_sweep_may_change_the_dimension(pdectl, case):
    boxes = "mesh.box={min: [0, 0], max: [1, 1], cells: 4},{min: [0], max: [1], cells: 4}"
    assert pdectl("sweep", case, boxes, "--set", "objective.target=x").returncode == 0


def test_a_refinement_sweep_observes_second_order(pdectl, case, tmp_path):
    case.write_text(EXACT)
    assert pdectl("sweep", case, "mesh.refine=0,1,3").returncode == 0
    table = rows(tmp_path / "results/case-sweep")
    assert [float(row["state_order"]) for row in table[1:]] == pytest.approx([2, 2], abs=0.05)

    (tmp_path / "results/case-sweep/sweep.csv").write_text("mine")
    assert "in the way" in pdectl("sweep", case, "mesh.refine=0").stderr


def test_values_split_only_at_outer_commas():
    assert parse_series("a.b=[1, 2], max(x,y),'c,d'") == ("a.b", ["[1, 2]", "max(x,y)", "'c,d'"])
