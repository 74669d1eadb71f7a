"""The reductions, where ranks hold different numbers of values, or none."""

import numpy as np
import pytest
from mpi4py import MPI

from pdectl.runtime import parallel
from pdectl.runtime.errors import InputError

pytestmark = pytest.mark.three_ranks
COMM = MPI.COMM_WORLD


def rows_of(rank):
    return np.arange(2.0 * rank).reshape(rank, 2) + 10 * rank


def test_sums_keep_their_type():
    assert repr(parallel.summed(COMM, 2**40 + 1)) == repr(COMM.size * (2**40 + 1))
    assert repr(parallel.summed(COMM, 0.5)) == repr(COMM.size / 2)
    own = np.arange(6).reshape(2, 3).T
    np.testing.assert_array_equal(parallel.summed(COMM, own), COMM.size * own, strict=True)


@pytest.mark.parametrize("holder", range(COMM.size))
def test_a_nan_on_any_rank_is_the_largest_and_the_smallest(holder):
    values = np.array([COMM.rank, np.nan if COMM.rank == holder else np.inf])
    assert np.isnan([parallel.largest(COMM, values), parallel.smallest(COMM, values)]).all()
    np.testing.assert_array_equal(parallel.maxima(COMM, values), [COMM.size - 1, np.nan])
    assert parallel.at_largest(COMM, values[1], COMM.rank)[1] == holder


def test_rows_are_joined_in_the_order_of_the_ranks():
    whole = np.concatenate([rows_of(rank) for rank in range(COMM.size)])
    own = rows_of(COMM.rank)
    np.testing.assert_array_equal(parallel.joined(COMM, own), whole)
    np.testing.assert_array_equal(parallel.joined(COMM, own > 20), whole > 20, strict=True)
    np.testing.assert_array_equal(whole[parallel.offset(COMM, len(own)) :][: len(own)], own)
    assert parallel.largest(COMM, own) == whole.max(initial=-np.inf)


def test_one_rank_s_bad_input_is_raised_on_all():
    def check():
        if COMM.rank == COMM.size - 1:
            raise InputError("too thin", ("mesh",))

    with pytest.raises(InputError, match="too thin"), parallel.together(COMM):
        check()
