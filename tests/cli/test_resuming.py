"""A run or a sweep that a signal stops at a known step, and that is then resumed."""

import csv
import json
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

from pdectl.methods.run import Run

BOUNDED = ["--set=mesh.box.cells=32", "--set=state.upper=0.5", "--set=solver.method=path-following"]
SWEEP = ["control.cost=1e-2,1e-3,1e-4", "-o", "out"]


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def objectives(folder):
    rows = csv.DictReader(Path(folder, "sweep.csv").read_text().splitlines())
    return [float(row["objective"]) for row in rows]


@contextmanager
def signal_when(due):
    record = Run.record

    def signalling(run, *args, **keywords):
        if due(run):
            signal.raise_signal(signal.SIGTERM)
        record(run, *args, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Run, "record", signalling)
        yield


def test_a_run_keeps_its_history_through_two_stops(pdectl, case):
    pdectl("solve", case, *BOUNDED, "-o", "whole")
    whole, solve = summary("whole"), ["solve", case, *BOUNDED, "--resume", "-o", "out"]
    last = len(whole["levels"]) - 1
    assert last > 0
    for _ in range(2):
        with signal_when(lambda run: run.level == last and run.steps >= 2):
            assert pdectl(*solve).returncode == 143
    assert pdectl(*solve).returncode == 0

    resumed = summary("out")
    first = [step for step in whole["history"] if step["level"] < last or step["step"] <= 2]
    assert resumed["history"][: len(first)] == first
    places = [(step["level"], step["step"]) for step in resumed["history"]]
    assert places == sorted(set(places)) and places[-1] == (last, resumed["levels"][-1]["steps"])
    assert [at["nodes"] for at in resumed["levels"]] == [at["nodes"] for at in whole["levels"]]
    assert resumed["path"][0] == whole["path"][0]
    assert resumed["seconds"]["setup"] > 0
    assert resumed["objective"] == pytest.approx(whole["objective"], rel=1e-5)


def test_another_configs_checkpoint_is_kept(pdectl, case):
    with signal_when(lambda run: run.steps >= 1):
        assert pdectl("solve", case, "-o", "out").returncode == 143
    unfinished = Path("out/checkpoint.h5").read_bytes()
    Path("other.yaml").write_text(case.read_text().replace("15", "12"))
    assert "out/previous-1" in pdectl("solve", "other.yaml", "-o", "out").stdout
    assert Path("out/previous-1/checkpoint.h5").read_bytes() == unfinished


@pytest.fixture
def stopped(pdectl, case):
    with signal_when(lambda _: Path("out/sweep.csv").exists()):
        done = pdectl("sweep", case, *SWEEP)
    assert done.returncode == 143 and "--resume to go on with control.cost = 1e-3" in done.stderr
    assert len(objectives("out")) == 1


def test_a_sweep_keeps_its_finished_points_and_resumes_the_next(pdectl, case, stopped):
    first = summary("out/01-1e-2")
    assert pdectl("sweep", case, *SWEEP, "--resume").returncode == 0
    assert summary("out/01-1e-2") == first and summary("out/02-1e-3")["resumed"]
    assert not list(Path("out").rglob("checkpoint.h5"))
    pdectl("sweep", case, SWEEP[0], "-o", "whole")
    assert objectives("out") == pytest.approx(objectives("whole"), rel=1e-7)


def test_a_stopped_sweep_of_another_problem_is_refused_whole(pdectl, case, stopped):
    first = summary("out/01-1e-2")
    done = pdectl("sweep", case, *SWEEP, "--resume", "--set=control.upper=3")
    assert done.returncode == 2 and "problem has changed" in done.stderr
    assert summary("out/01-1e-2") == first


@pytest.mark.parametrize("change", ["control.upper=3", "solver.tolerance=1e-9"])
def test_a_finished_point_is_solved_again_after_a_change(pdectl, case, change):
    sweep = ["sweep", case, "control.cost=1e-2", "--resume"]
    pdectl(*sweep)
    assert "Kept" in pdectl(*sweep).stdout
    assert "Kept" not in pdectl(*sweep, "--set", change).stdout


def test_a_further_value_starts_from_the_last_kept_point(pdectl, case):
    pdectl("sweep", case, "control.cost=1e-4", "-o", "out")
    pdectl("sweep", case, "control.cost=1e-4,1.0001e-4", "-o", "out", "--resume")
    assert len(summary("out/02-1.0001e-4")["history"]) < len(summary("out/01-1e-4")["history"])
