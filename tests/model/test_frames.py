"""One frame of a series in a file."""

import pytest

import pdectl
from pdectl import api, config
from support.stationary import COMM, box, values

pytestmark = pytest.mark.two_ranks

LUMP = {"mesh": box(4, "interval"), "control": {"cost": 1}}
TIME = {"end": 1, "steps": 2}


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """Names a field of a run to t = 4, whose state is 1 + 2t and whose control is 2."""
    folder = COMM.bcast(tmp_path_factory.mktemp("frames")) / "run"
    case = LUMP | {"time": {"end": 4, "steps": 4, "initial": 1}}
    api.simulate(config.load(case), "2").write(folder)
    return lambda name="state", **more: {"file": str(folder / "solution.xdmf"), "name": name} | more


def state(**sections):
    return api.simulate(config.load(LUMP | sections), "0").state


@pytest.mark.parametrize(("time", "right"), [("end", 9), (0, 1), (3, 7), (0.5, 2), (4 + 1e-9, 9)])
def test_time_names_the_frame(field, time, right):
    assert values(state(time=TIME | {"initial": field(time=time)})[0]) == pytest.approx(right)
    assert values(state(pde={"reaction": 1, "source": field(time=time)})) == pytest.approx(right)
    assert values(state(time=TIME, pde={"source": field(time=time)})[-1]) == pytest.approx(right)


def test_a_series_where_one_frame_is_needed_is_refused(field):
    for sections in (
        {"time": TIME | {"initial": field()}},
        {"time": TIME, "control": {"cost": 1, "rate": {"cost": 1, "from": field()}}},
        {"objective": {"target": field()}},
    ):
        with pytest.raises(pdectl.InputError, match="5 frames, from t = 0 to 4.*`time: end`"):
            state(**sections)
    with pytest.raises(pdectl.InputError, match="initial.time: .*t = 0 to 4, not 5"):
        state(time=TIME | {"initial": field(time=5)})


def test_a_series_that_does_not_change_needs_no_time(field):
    assert values(state(time=TIME | {"initial": field("control")})[0]) == pytest.approx(2)
