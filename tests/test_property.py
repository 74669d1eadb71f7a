"""Random problems against the oracle. benchmarks/property.py runs many more seeds."""

import pytest

import oracle
import pdectl
from oracle.design.trial import trial as design_trial
from oracle.draw import draw
from oracle.parts import draw_part
from oracle.trial import trial

DRAWS = [(seed, False) for seed in (*range(24), 18118)] + [(seed, True) for seed in range(8)]


@pytest.mark.parametrize(("seed", "time"), DRAWS)
def test_a_drawn_problem_has_the_oracles_answer(seed, time):
    config = draw(seed, time)
    reference = oracle.solve(config)
    assert reference.status != "failed"
    assert trial(pdectl, config, reference) is None


@pytest.mark.parametrize("linear", ["multigrid", "fieldsplit"])
@pytest.mark.parametrize("seed", range(24, 34))
def test_so_it_has_without_a_direct_solver(seed, linear):
    config = draw(seed)
    reference = oracle.solve(config)
    assert trial(pdectl, config | {"solver": {"linear": linear}}, reference) is None


@pytest.mark.parametrize(("seed", "time"), [*((seed, False) for seed in range(2, 12)), (2, True)])
def test_so_has_a_drawn_part(seed, time):
    config = draw_part(seed, time)
    solver = config.get("solver", {}) | {"linear": "multigrid" if seed % 2 else "auto"}
    assert trial(pdectl, config | {"solver": solver}, oracle.solve(config)) is None


@pytest.mark.parametrize("seed", range(200, 212))
def test_a_drawn_design_is_at_an_optimum(seed):
    found = design_trial(pdectl, seed)
    assert found.verdict in ("right", "other local optimum"), found.why
