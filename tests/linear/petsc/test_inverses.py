import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse import csr_array

from pdectl.algebra import Block, Matrix
from pdectl.linear.inverses import OperatorInverse
from pdectl.program import Layout


def test_a_dense_block_is_factorised(monkeypatch):
    """A target on a total makes the control's Hessian one."""
    monkeypatch.setattr(Layout, "comm", MPI.COMM_SELF)
    block = Block(np.ones(28), Matrix.from_csr(MPI.COMM_SELF, csr_array(np.ones((28, 28))), 28))
    inverse = OperatorInverse(block, "direct", Layout(None, 1), "control_")
    assert inverse.forward(np.full(28, 29.0)) == pytest.approx(np.ones(28))
