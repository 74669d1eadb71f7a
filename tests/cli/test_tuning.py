"""What `tune` leaves for later commands: its chosen values, and its trials."""

import json
import signal
import sys
from pathlib import Path

import pytest

from pdectl.api import entry
from pdectl.methods.run import Run

ROD = """\
mesh: {box: {min: [0], max: [1], cells: 8}}
boundary_conditions: [{where: boundary, dirichlet: 0}]
objective: {target: sin(pi*x)}
"""
MISS = ROD + "control: {cost: 1.0e-6, smoothness: 1.0e-8, upper: 8}\ntune: {miss: 0.1}\n"
# The state is at most upper·x(1 − x)/2. At x = 3/8 that reaches its bound for upper = 4.
LEAST = (
    ROD
    + """\
control: {cost: 1, upper: 9}
regions: {middle: {cells: abs(x - 0.5) < 0.1}}
state: {where: middle, lower: 0.46875}
tune: {least: control.upper, between: [3.98, 4.03]}
"""
)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def values(folder):
    return [row["value"] for row in summary(folder)["trials"]["rows"]]


def test_a_simulation_has_the_tuned_costs(pdectl):
    Path("case.yaml").write_text(MISS)
    pdectl("solve", "case.yaml", "--set=control.cost=1e-5", "-o", "o")
    optimum = summary("o")
    assert optimum["tuned"]["control.cost"] > 1e-4

    def simulated(control, *more):
        assert pdectl("simulate", "case.yaml", "--control", control, *more).returncode == 0
        return summary("results/case-simulation")

    for given in (["o"], ["o/control.csv"], ["o", "--set=control.cost=1e-5"]):
        found = simulated(*given)
        assert found["terms"] == pytest.approx(optimum["terms"], rel=1e-6)
        assert found["as_tuned"] == optimum["tuned"]
    Path("results/case-simulation").rename("again")
    assert simulated("again")["terms"] == pytest.approx(optimum["terms"], rel=1e-6)
    assert simulated("o", "--set=control={cost: 2}")["controls"]["control"]["cost"] == 2
    assert simulated("o", "--set=control.cost=1")["controls"]["control"]["cost"] == 1
    assert simulated("1")["controls"]["control"]["cost"] == 1e-6


def test_a_sweep_over_the_tuned_key_is_refused(pdectl):
    Path("case.yaml").write_text(LEAST)
    done = pdectl("sweep", "case.yaml", "control.upper=5,6")
    assert done.returncode == 2 and "tune=null" in done.stderr
    overrides = ["--set=control.cost=3", "--set=tune.between=[5, 6]", "--set=control.upper=5"]
    assert pdectl("sweep", "case.yaml", *overrides, "control.cost=2").returncode == 0


@pytest.mark.parametrize(
    ("config", "moment"), [(MISS, "set-up"), (LEAST, "step")], ids=["miss", "least"]
)
def test_a_search_that_is_stopped_in_each_trial_ends_alike(pdectl, monkeypatch, config, moment):
    Path("case.yaml").write_text(config)
    assert pdectl("solve", "case.yaml", "-o", "whole").returncode == 0
    solves, run, record = [], entry._run, Run.record

    def stop_in_second_solve(now):
        if now == moment and len(solves) == 2:
            signal.raise_signal(signal.SIGTERM)

    def counted(*args, **keywords):
        solves.append(1)
        stop_in_second_solve("set-up")
        return run(*args, **keywords)

    monkeypatch.setattr(entry, "_run", counted)
    monkeypatch.setattr(
        Run, "record", lambda *a, **k: stop_in_second_solve("step") or record(*a, **k)
    )
    stops = 0
    while (done := pdectl("solve", "case.yaml", "--resume", "-o", "out")).returncode:
        stops += 1
        assert done.returncode == 143 and "finished trial" in done.stderr
        assert stops <= len(values("whole"))
        solves.clear()
    assert stops > 1 and summary("out")["resumed"] and not Path("out/checkpoint.h5").exists()
    assert values("out") == pytest.approx(values("whole"), rel=1e-5)
    assert summary("out")["tuned"] == pytest.approx(summary("whole")["tuned"], rel=1e-5)
    assert summary("out")["objective"] == pytest.approx(summary("whole")["objective"], rel=1e-5)
    if config is LEAST:
        assert summary("out")["tuned"]["control.upper"] == pytest.approx(4, rel=1e-3)


STOPPED = """
import signal
from pdectl.cli import job, main
from pdectl.runtime.progress import Observer
def note(self, message):
    if message.startswith("Trial 2") and job.world().rank == 1:
        signal.raise_signal(signal.SIGTERM)
Observer.note = note
main()
"""


def test_the_trials_of_two_ranks_are_resumed_on_one(pdectl, mpirun):
    Path("case.yaml").write_text(MISS)
    stopped = mpirun(2, sys.executable, "-c", STOPPED, "solve", "case.yaml", "-q")
    assert stopped.returncode == 143 and stopped.stderr.count("2 finished trials") == 1
    assert pdectl("solve", "case.yaml", "--resume").stdout.count("(kept)") == 2
    assert summary("results/case")["misfit"][0]["rms"] == pytest.approx(0.1, rel=0.01)
