"""Drawn assemblies against their dense twins."""

import pytest

from oracle.assemblies import trial


@pytest.mark.parametrize("seed", range(6))
def test_a_drawn_assembly(seed):
    assert trial(seed) is None
