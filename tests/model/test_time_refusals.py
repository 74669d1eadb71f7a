"""What does not work with time says so, and says what does."""

import pytest

import pdectl
from support.transient import rod, shared_file

CONSISTENT = {"discretization": {"mass": "consistent"}}
REFUSED = [
    (
        rod(solver={"linear": "block-minres"}),
        "does not work with `time`; these do: auto, multigrid",
    ),
    (rod(solver={"linear": "schur-cg"}, **CONSISTENT), "needs `mass: lumped`"),
    (rod(8, "crank-nicolson", solver={"linear": "schur-cg"}), "`preconditioner: Q0` has no such"),
    (rod(pde={"capacity": "state - 1e6"}), "positive at the first guess of the state"),
    (rod(pde={"capacity": "0.3 - t"}), "positive.* t = 0.3125"),
    (rod(objective={"target": "1/(t - 0.25)"}), "finite.* t = 0.25"),
    (rod(control={"cost": 1, "lower": "t", "upper": 0.3}), "t = 0.3125"),
    (rod(time={"end": 1, "steps": 4, "initial": "1/x"}), "finite"),
    (rod(time={"end": 1, "steps": 0}), "steps"),
    (rod(time={"end": 1, "steps": 2 * 10**9}), "time.steps: .* GiB.* fewer steps"),
]


@pytest.mark.parametrize(("case", "message"), REFUSED)
def test_a_config_is_refused_with_the_reason(case, message):
    with pytest.raises(pdectl.InputError, match=message):
        pdectl.solve(case)


def test_a_table_must_cover_the_whole_span(tmp_path):
    table = {"table": shared_file(tmp_path, "short.csv", "t,v\n0,0\n0.4,1\n"), "column": "v"}
    with pytest.raises(pdectl.InputError, match="covers t = 0 to 0.4, but t = 0 to 0.5 is needed"):
        pdectl.solve(rod(objective={"target": table}))


def test_a_reading_must_lie_in_the_span(tmp_path):
    file = shared_file(tmp_path, "late.csv", "x,t,value\n0.5,0.6,1\n")
    with pytest.raises(pdectl.InputError, match="t = 0.6, outside the span"):
        pdectl.solve(rod(objective={"points": file}))
