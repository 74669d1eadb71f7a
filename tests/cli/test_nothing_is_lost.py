"""Commands that are pointed at a folder which holds something else."""

import json
from pathlib import Path

import pytest

import pdectl as python

ROD = """\
mesh: {box: {min: [0], max: [1], cells: 8}}
boundary_conditions: [{where: boundary, dirichlet: 0}]
control: {cost: 1.0e-4}
objective: {target: sin(pi*x)}
"""
FROM_RESULT = "--set=objective.target={file: o/solution.xdmf, name: state}"


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def shelves(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("previous*"))


@pytest.fixture
def optimum(pdectl):
    """The files of rod.yaml's optimum, which is in the folder o."""
    Path("rod.yaml").write_text(ROD)
    assert pdectl("solve", "rod.yaml", "-o", "o").returncode == 0
    return contents("o")


def test_an_edited_config_replaces_its_own_result(pdectl, optimum):
    Path("rod.yaml").write_text(ROD.replace("1.0e-4", "1.0e-2"))
    Path("link").symlink_to(Path.cwd())
    assert pdectl("solve", "link/rod.yaml", "-o", "o").returncode == 0
    assert contents("o").keys() == optimum.keys() and not shelves("o")
    assert "cost: 0.01" in Path("o/config.yaml").read_text()


def test_a_simulation_keeps_the_optimum(pdectl, optimum):
    assert "o/previous-1" in pdectl("simulate", "rod.yaml", "--control", 100, "-o", "o").stdout
    pdectl("simulate", "rod.yaml", "--control", 50, "-o", "o")
    assert contents("o/previous-1") == optimum and shelves("o") == ["previous-1"]


def test_configs_of_one_name_keep_each_others_result(pdectl):
    found = []
    for folder, cost in ("d1", "1.0e-4"), ("d2", "1"):
        Path(folder).mkdir()
        Path(folder, "case.yaml").write_text(ROD.replace("1.0e-4", cost))
        assert pdectl("solve", f"{folder}/case.yaml").returncode == 0
        found.append(contents("results/case"))
    assert contents("results/case/previous-1") == found[0] != found[1]


@pytest.mark.parametrize(
    "command",
    [
        ["solve", "rod.yaml", FROM_RESULT],
        ["solve", "rod.yaml", FROM_RESULT.replace("o/", "link/")],
        ["solve", "rod.yaml", FROM_RESULT.replace("o/solution", "copy")],
        ["solve", "rod.yaml", "--set=mesh={file: o/solution.xdmf}"],
        ["simulate", "rod.yaml", "--control=o"],
        ["simulate", "rod.yaml", "--control=control=o/control.csv"],
    ],
)
def test_a_run_that_would_replace_its_input_is_refused(pdectl, optimum, command):
    Path("link").symlink_to("o")
    Path("copy.xdmf").write_bytes(
        optimum["solution.xdmf"].replace(b"solution.h5", b"o/solution.h5")
    )
    done = pdectl(*command, "-o", "o")
    assert done.returncode == 2 and "is an input of this run" in done.stderr
    assert contents("o") == optimum and "level" not in done.stdout


def test_a_first_guess_from_the_same_folder_is_kept(pdectl, optimum):
    assert pdectl("solve", "rod.yaml", "--set=solver.start=o", "-o", "o").returncode == 0
    assert contents("o/previous-1") == optimum


def test_a_results_config_stays_when_it_is_solved_with_an_override(pdectl, optimum):
    for cost in (2, 3):
        assert (
            pdectl("solve", "o/config.yaml", f"--set=control.cost={cost}", "-o", "o").returncode
            == 0
        )
        assert Path("o/config.yaml").read_bytes() == optimum["config.yaml"]
        assert f"cost: {cost}" in Path("o/config.pdectl.yaml").read_text()


def test_python_keeps_other_results_and_its_inputs(optimum):
    python.solve("rod.yaml").write("o")
    assert not shelves("o")
    optimum, config = contents("o"), {"mesh": {"file": "o/solution.xdmf"}, "control": {"cost": 1}}
    result = python.solve(config | {"objective": {"target": 1}, "pde": {"reaction": 1}})
    with pytest.raises(python.InputError, match="is an input"):
        result.write("o")
    assert contents("o") == optimum

    python.solve("rod.yaml").write("p")
    result.write("p")
    result.write("p")
    assert shelves("p") == ["previous-1"]
    assert json.loads(Path("p/summary.json").read_text()) == result.summary


def test_a_sweep_keeps_an_edited_table_another_sweep_and_its_inputs(pdectl, optimum):
    sweep = ["sweep", "rod.yaml", "-o", "s"]
    for _ in range(2):
        assert pdectl(*sweep, "control.cost=1").returncode == 0
    table, point = contents("s"), contents("s/01-1")
    assert not shelves("s")

    Path("s/sweep.csv").write_bytes(edited := table["sweep.csv"].replace(b"converged", b"best"))
    assert "edited" in pdectl(*sweep, "control.cost=1").stderr
    assert Path("s/sweep.csv").read_bytes() == edited
    Path("s/sweep.csv").write_bytes(table["sweep.csv"])

    done = pdectl(*sweep, "control.cost=1", FROM_RESULT.replace("o/", "s/01-1/"))
    assert done.returncode == 2 and "is an input" in done.stderr and contents("s") == table

    assert pdectl(*sweep, "pde.reaction=1").returncode == 0
    assert contents("s/previous-1") == {name: table[name] for name in ("sweep.csv", "sweep.png")}
    assert contents("s/01-1/previous-1") == point


def test_on_two_ranks(mpirun, optimum):
    simulate = ["pdectl", "simulate", "rod.yaml", "-o", "o", "--control"]
    refused = mpirun(2, *simulate, "o")
    assert refused.returncode == 2 and refused.stderr.count("is an input") == 1
    assert mpirun(2, *simulate, 100).stdout.count("o/previous-1") == 1
    assert contents("o/previous-1") == optimum
