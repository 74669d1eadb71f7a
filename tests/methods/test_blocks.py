"""New kinds of constraint and several control blocks need no change to a method."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from mpi4py import MPI

from pdectl import config
from pdectl.algebra import Block
from pdectl.algebra.newton_system import Border
from pdectl.driver.config_levels import ConfigHierarchy
from pdectl.linear.low_rank.borders import Bordered
from pdectl.linear.multigrid.solver import Multigrid
from pdectl.methods.interior.restoration import with_restoration
from pdectl.methods.run import Run, Start
from pdectl.methods.semismooth.moreau_yosida import semismooth_newton
from pdectl.program import Constraint, Constraints, Controls, Curvature
from support.newton_systems import square

pytestmark = pytest.mark.parametrize("method", [semismooth_newton, with_restoration])


@dataclass(frozen=True, eq=False)
class Budget(Constraint):
    row: Border

    def values(self, state, control):
        return self.row.control @ control

    def on_control(self, multiplier):
        return multiplier @ self.row.control

    def curvature(self, stiffness):
        return Curvature(borders=(self.row._replace(weights=stiffness[:1]),))


def prepared(**control):
    case = square([24, 24], control={"cost": 1e-2, "lower": 0} | control, objective={"target": 1})
    hierarchy = ConfigHierarchy(config.load(case), MPI.COMM_SELF, print)
    return hierarchy.finest.program, hierarchy.finest.layout(hierarchy.prolongations())


def optimum(method, program, layout):
    guess = replace(program.guess, multiplier=np.zeros(len(program.bounds.weights)))
    run = Run(Bordered(Multigrid(layout)), 1e-9, 1e-9, 60)
    outcome = method(replace(program, guess=guess), Start(guess), run)
    assert outcome.status == "converged"
    return outcome.point.iterate


def test_a_budget_acts_as_the_price_of_its_multiplier(method):
    program, layout = prepared()
    row = Border.of(0 * program.weights, program.control.weights, 0.0)
    budget = Budget(np.ones(1), np.full(1, -np.inf), np.ones(1), None, row)
    bounds = Constraints([*program.bounds.blocks, budget])
    found = optimum(method, replace(program, bounds=bounds), layout)
    assert row.control @ found.control == pytest.approx(1, rel=1e-7)
    priced = optimum(method, *prepared(sparsity=found.multiplier[-1]))
    assert found.control == pytest.approx(priced.control, abs=1e-4)


def test_each_control_block_has_its_own_price(method):
    program, layout = prepared()
    (whole,) = program.control.blocks
    arrays = {name: getattr(whole, name) for name in ("weights", "pull", "lower", "upper")}
    blocks = [
        replace(
            whole, cost=cost, mass=Block(whole.weights[at]), **{k: v[at] for k, v in arrays.items()}
        )
        for cost, at in ((1e-2, np.s_[:300]), (1e-1, np.s_[300:]))
    ]
    found = optimum(method, replace(program, control=Controls(blocks)), layout)
    costs = np.where(np.arange(len(whole.weights)) < 300, 1e-2, 1e-1)
    assert found.control.max() > 1
    assert costs * found.control == pytest.approx(np.maximum(found.adjoint, 0), abs=1e-6)
