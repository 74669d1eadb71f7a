"""What the solvers keep, and what they turn to."""

from dataclasses import replace

import pytest

from pdectl.linear import auto
from pdectl.linear.fieldsplit import Fieldsplit
from pdectl.linear.multigrid import Multigrid
from pdectl.linear.petsc import factorization
from support.newton_systems import assert_close, prepared, solved, square


def test_auto_turns_to_direct_when_multigrid_stalls(monkeypatch):
    monkeypatch.setattr(Multigrid, "invert", lambda self, right: right)
    solver, right, exact = prepared(auto.Auto, square([32, 32]))
    assert solver.name == "multigrid"
    step, _, converged = solver.solve(right, 1e-8)
    assert (solver.name, converged) == ("direct", True)
    assert_close(step, exact, 1e-8)

    monkeypatch.setattr(auto, "MOST_STATES", 1000)
    solver, right, _ = prepared(auto.Auto, square([32, 32]))
    assert not solver.solve(right, 1e-8).converged
    assert solver.name == "multigrid"


@pytest.mark.two_ranks
@pytest.mark.parametrize("kept", ["superlu_dist", "umfpack", "superlu", "petsc"])
def test_a_petsc_without_mumps_factorises_with_what_it_has(monkeypatch, kept):
    monkeypatch.setattr(factorization, "PARALLEL", [kept] if kept == "superlu_dist" else [])
    monkeypatch.setattr(factorization, "SERIAL", [kept])
    for mass in ("lumped", "consistent"):
        solved(Multigrid, square([20, 20], mass), weight=1e3)


def test_fieldsplit_keeps_its_hierarchies():
    solver, right, _ = prepared(Fieldsplit, square([24, 24]))

    def prolongation():
        gamg = solver.split.getFieldSplitSubKSP()[0].pc
        return gamg.getMGInterpolation(gamg.getMGLevels() - 1)

    first, system = prolongation(), solver._system
    before = solver.solve(right, 1e-8).step.state
    solver.update(replace(system, H=system.H.scaled(100)))
    after = solver.solve(right, 1e-8)
    assert after.converged
    assert after.step.state != pytest.approx(before, rel=1e-2)
    assert prolongation().handle == first.handle
