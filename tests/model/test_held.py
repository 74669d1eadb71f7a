"""A result's control on other steps: each value holds through its own."""

import shutil

import numpy as np
import pytest

import pdectl
from pdectl import api, config
from pdectl.driver.held import held
from support.stationary import COMM, box

pytestmark = pytest.mark.two_ranks

SCHEMES = ["backward-euler", "crank-nicolson", "bdf2"]
EVEN, UNEVEN = {"end": 4, "steps": 4}, {"times": [0, 1, 1.5, 3, 4]}
PULSE = "where(t < 1.2, 10, t)"


def lump(time, space="amplitude"):
    return config.load(
        {
            "mesh": box(2, "interval"),
            "time": time,
            "control": {"space": space, "cost": 1},
            "quantities": {"energy": {"mean": "state", "at": "end"}},
        }
    )


def stored(tmp_path, case):
    """A result's folder, and the energy that its control supplies."""
    result, folder = api.simulate(case, PULSE), COMM.bcast(tmp_path) / "run"
    result.write(folder)
    return folder, pytest.approx(result.summary["quantities"]["energy"])


def energy(case, control):
    return api.simulate(case, str(control)).summary["quantities"]["energy"]


def test_a_step_gets_the_mean_of_the_values_that_hold_in_it():
    lines, ends = np.array([[0.1, 0.7, 0.3]]), np.array([1.0, 2, 3])
    assert held(lines, ends, pdectl.Time(3, 9)).tolist() == lines.repeat(3).tolist()
    assert held(lines, ends, pdectl.Time(3, 2)) == pytest.approx([0.3, 1.3 / 3])
    assert held(lines, ends, pdectl.Time(times=[0, 0.5, 1.5])) == pytest.approx([0.1, 0.4])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", ["control.csv", "amplitudes.csv"])
def test_a_results_files_keep_its_energy(tmp_path, scheme, name):
    folder, supplied = stored(tmp_path, lump(UNEVEN | {"scheme": scheme}))
    for time in ({"end": 4, "steps": 15}, {"end": 4, "steps": 3, "scheme": "bdf2"}):
        assert energy(lump(time), folder / name) == supplied


@pytest.mark.parametrize("scheme", SCHEMES[:2])
@pytest.mark.parametrize("time", [EVEN, UNEVEN])
def test_so_does_a_copy_of_control_csv(tmp_path, scheme, time):
    folder, supplied = stored(tmp_path, lump(time | {"scheme": scheme}))
    copy = COMM.bcast(shutil.copy(folder / "control.csv", tmp_path) if COMM.rank == 0 else None)
    assert energy(lump({"end": 4, "steps": 15}), copy) == supplied


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("space", ["amplitude", "nodal"])
def test_so_does_its_folder(tmp_path, scheme, space):
    folder, supplied = stored(tmp_path, lump(UNEVEN | {"scheme": scheme}, space))
    for time in ({"end": 4, "steps": 15}, {"end": 4, "steps": 3, "scheme": "bdf2"}):
        assert energy(lump(time, space), folder) == supplied


def test_so_does_a_solution_without_its_summary(tmp_path):
    folder, supplied = stored(tmp_path, lump(UNEVEN, "nodal"))
    COMM.bcast(COMM.rank or (folder / "summary.json").unlink())
    assert energy(lump({"end": 4, "steps": 15}, "nodal"), folder / "solution.xdmf") == supplied


def test_a_stationary_config_refuses_a_control_that_changes(tmp_path):
    folder, _ = stored(tmp_path, lump(EVEN, "nodal"))
    case = {"mesh": box(2, "interval"), "pde": {"reaction": 1}, "control": {"cost": 1}}
    with pytest.raises(pdectl.InputError, match="changes with time, but the config has none"):
        api.simulate(config.load(case), str(folder))


def typed(tmp_path, name, text):
    path = COMM.bcast(tmp_path) / name
    if COMM.rank == 0:
        path.write_text(text)
    COMM.barrier()
    return path


def test_a_typed_schedule_is_on_the_clock_of_the_other_files(tmp_path):
    source = typed(tmp_path, "source.csv", "Time,f\n09:00:02,0\n09:00:06,0\n")
    schedule = typed(tmp_path, "u.csv", "Time,domain\n09:00:00,0\n09:00:08,8\n")
    case = lump(EVEN | {"scheme": "crank-nicolson"})
    case = case.with_key("pde.source", {"table": str(source), "column": "f"})
    assert energy(case, schedule) == pytest.approx((6**2 - 2**2) / 2)


def test_an_instruments_code_is_no_control(tmp_path):
    rows = "t,domain\n0,1\n1,1.1\n2,{}\n3,1.2\n4,1\n"
    with pytest.raises(pdectl.InputError, match="u.csv:4: .*code for no reading"):
        energy(lump(EVEN), typed(tmp_path, "u.csv", rows.format(-9999)))
    spike = api.simulate(lump(EVEN), str(typed(tmp_path, "v.csv", rows.format(5000))))
    assert any("v.csv:4" in warning["message"] for warning in spike.summary["warnings"])
