"""The compiled smoother against PETSc's, and both against the system that they are to solve."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse

from pdectl.algebra import Block, Matrix
from pdectl.linear.elimination.condensed import TwoFields
from pdectl.linear.multigrid.smoothers.block_sor import BlockedLevel
from pdectl.linear.multigrid.smoothers.damping import damping
from pdectl.linear.multigrid.smoothers.point import CompiledLevel
from pdectl.linear.multigrid.systems import Diagonals

SIDE = 12


def system(wind, penalty):
    """The left half is held by the penalty and has no free control."""
    line = sparse.diags([-1.0 - wind, 2.0 + wind, -1.0], [-1, 0, 1], shape=(SIDE, SIDE))
    A = Matrix.from_csr(MPI.COMM_SELF, sparse.csr_array(sparse.kronsum(line, line)), SIDE**2)
    left = np.arange(SIDE**2) % SIDE < SIDE // 2
    return TwoFields(1 + penalty * left, Block(np.full(SIDE**2, 0.1), A), 1.0 * ~left)


def smoothed(kind, fields, right, sweeps):
    level = kind(fields.matrix)
    for factor in (7, 1):  # nothing of an earlier step may be left
        diagonals = factor * fields.h, fields.A.diagonal, fields.c
        level.update(Diagonals(*diagonals), damping(fields.matrix, *diagonals))
        level.smooth(right, from_zero=True)
    for sweep in range(sweeps):
        level.smooth(right, from_zero=sweep == 0)
    return level.x.copy(), level.residual(right).copy()


@pytest.mark.parametrize("penalty", [0.0, 1e8])
@pytest.mark.parametrize("wind", [0, 3])
def test_both_smoothers_take_the_same_steps(wind, penalty):
    fields, right = system(wind, penalty), np.random.default_rng(0).random((2, SIDE**2))
    (x, residual), (plain, _) = (
        smoothed(k, fields, right, 3) for k in (CompiledLevel, BlockedLevel)
    )
    assert x == pytest.approx(plain, rel=1e-9, abs=1e-12)
    assert residual == pytest.approx(right - fields @ x, abs=1e-14 * fields.h.max())


@pytest.mark.parametrize("kind", [CompiledLevel, BlockedLevel])
def test_the_sweeps_converge_where_a_held_state_meets_a_free_control(kind):
    fields = system(0, 1e8)
    exact = np.random.default_rng(0).random((2, SIDE**2)) * [[1e-8], [1]]
    right = fields @ exact
    early, late = (np.abs(smoothed(kind, fields, right, n)[1]).max() for n in (1, 200))
    assert late < 0.05 * early
