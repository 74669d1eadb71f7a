"""Nearest points, when points and candidates are each spread over the ranks."""

import numpy as np
import pytest
from mpi4py import MPI

from pdectl.algebra.halo import taken
from pdectl.geometry.matching import nearby, nearest

pytestmark = [pytest.mark.two_ranks, pytest.mark.three_ranks]
COMM = MPI.COMM_WORLD


def share(rows, axis):
    return np.array_split(rows[np.argsort(rows[:, axis])], COMM.size)[COMM.rank]


@pytest.mark.parametrize("count", [1, 2000])
@pytest.mark.parametrize("shift", [0, 5, 1e9], ids=["among", "beside", "far"])
def test_the_nearest_is_found_on_whichever_rank_it_is(count, shift):
    random = np.random.default_rng(0)
    everyones, points = random.random((count, 2)) ** 3, share(random.random((300, 2)), 0) + shift
    candidates = share(everyones, 1)
    places, numbers = nearby(COMM, points, candidates)
    index, distance = nearest(points, places)
    expected = np.linalg.norm(points[:, None] - everyones, axis=2).min(axis=1)
    assert distance == pytest.approx(expected, rel=1e-14)
    np.testing.assert_array_equal(taken(COMM, candidates, numbers[index]), places[index])


def test_a_rank_gets_little_more_than_the_candidates_about_its_points():
    rod = np.random.default_rng(0).random((3000, 3)) * [10 * COMM.size, 1, 1]
    points = share(rod, 0)
    places, _ = nearby(COMM, points, share(rod * [-1, 1, 1], 0) * [-1, 1, 1])
    assert nearest(points, places)[1].max() == 0
    assert len(places) <= 1.3 * len(points)
