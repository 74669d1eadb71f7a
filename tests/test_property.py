"""Random problems against the oracle. benchmarks/property.py runs many more seeds."""

import pytest

import oracle
import pdectl
from oracle.draw import draw
from oracle.trial import trial

DRAWS = [(seed, False) for seed in range(24)] + [(seed, True) for seed in range(8)]


@pytest.mark.parametrize(("seed", "time"), DRAWS)
def test_a_drawn_problem_has_the_oracles_answer(seed, time):
    config = draw(seed, time)
    reference = oracle.solve(config)
    assert reference.status != "failed"
    assert trial(pdectl, config, reference) is None
