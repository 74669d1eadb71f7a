"""A solve keeps BLAS to one thread, unless the user has chosen their number."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pdectl import api, config
from pdectl.runtime.progress import Observer
from support.stationary import heating


@pytest.mark.parametrize(("chosen", "expected"), [(False, 1), (True, 2)])
def test_threads_during_a_solve(monkeypatch, chosen, expected):
    def threads():
        return max(pool["num_threads"] for pool in threadpool_info())

    class Counting(Observer):
        def step(self, step):
            seen.add(threads())

    seen = set()
    if not chosen:
        monkeypatch.delenv("OMP_NUM_THREADS")
    with threadpool_limits(2):
        api.run(config.load(heating(4)), observer=Counting())
        assert threads() == 2
    assert seen == {expected}
