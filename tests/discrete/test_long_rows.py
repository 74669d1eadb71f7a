"""A quantity's row spans the whole mesh, and is multiplied as a column."""

import numpy as np
import pytest

from pdectl.algebra import Matrix
from pdectl.algebra.matrix import LONG
from pdectl.discrete.quantities.reading import as_row
from support.stationary import COMM


@pytest.mark.two_ranks
@pytest.mark.parametrize("size", [10, LONG + 1])
def test_a_row_times_a_matrix(size):
    weights, diagonal, x = np.random.default_rng(COMM.rank).random((3, size))
    product = as_row(COMM, weights).times(Matrix.from_diagonal(COMM, diagonal))
    right = COMM.allreduce(weights @ (diagonal * x))
    assert product @ x == pytest.approx([right] * (COMM.rank == 0))
