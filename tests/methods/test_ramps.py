"""The projection onto bounds and rates, by the optimality conditions that define it."""

import numpy as np
import pytest
from mpi4py import MPI

from pdectl.methods.semismooth.ramps import Unreachable, project
from pdectl.program import Changes

LINES, STEPS, INF = 200, 12, np.inf


def projected(lower, upper, fall, rise, first):
    random = np.random.default_rng(0)
    trial = (
        random.normal(size=(LINES, STEPS)).cumsum(axis=1) * random.lognormal(size=(LINES, 1))
    ).ravel()
    weights, ones = random.lognormal(size=trial.size), np.ones(trial.size)
    rates = np.outer([fall, rise], ones)
    rates[:, ::STEPS] = np.array(first)[:, None]
    changes = Changes(ones, *3 * rates, None, MPI.COMM_SELF, STEPS, 3.0)
    return trial, weights, changes, project(trial, weights, lower * ones, upper * ones, changes)


@pytest.mark.parametrize(
    ("lower", "upper", "fall", "rise", "first"),
    [
        (0, 1, -0.25, 0.25, (-0.25, 0.25)),  # a ramp fits exactly between the bounds
        (0, 1, -0.1, 0.1, (-INF, INF)),
        (0, 2, 0, INF, (0, INF)),
        (-INF, INF, -0.3, 0.7, (-INF, INF)),
        (-INF, 1, -INF, -0.5, (-INF, INF)),
        (0, INF, 0.2, 0.2, (50, 51)),
        (-1, 1, 0, 0, (-INF, INF)),
    ],
)
def test_the_projection_is_optimal(lower, upper, fall, rise, first):
    trial, weights, changes, (u, free, forces) = projected(lower, upper, fall, rise, first)
    values = changes.values(u, u)
    assert np.all((lower <= u + 1e-12) & (u - 1e-12 <= upper))
    assert np.all((changes.lower <= values + 1e-11) & (values - 1e-11 <= changes.upper))
    assert values[forces > 0] == pytest.approx(changes.upper[forces > 0], abs=1e-11)
    assert values[forces < 0] == pytest.approx(changes.lower[forces < 0], abs=1e-11)
    slope = weights * (u - trial) + changes.on_control(forces)
    assert np.abs(slope[free]).max() < 1e-9
    assert np.all(np.where(u == upper, slope < 1e-9, (u == lower) & (slope > -1e-9))[~free])


def test_bounds_that_no_ramp_reaches_have_no_projection():
    with pytest.raises(Unreachable):
        projected(1, 2, -0.5, 0.5, (-0.5, 0.5))
