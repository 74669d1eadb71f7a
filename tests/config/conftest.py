import pytest

from support.sheets import Sheets


@pytest.fixture
def sheets(tmp_path):
    return Sheets(tmp_path)
