import sys
from subprocess import CompletedProcess

import pytest

from pdectl.cli import main

CONFIG = """\
mesh: {box: {min: [0, 0], max: [1, 1], cells: 8}}
boundary_conditions: [{where: boundary, dirichlet: 0}]
objective: {target: sin(pi*x)*sin(pi*y)}
control: {cost: 1e-4, lower: 0, upper: 15}
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.yaml").write_text(CONFIG)
    return tmp_path / "case.yaml"


@pytest.fixture
def pdectl(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in the test's folder."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["pdectl", *map(str, args)])
        with pytest.raises(SystemExit) as end:
            main()
        return CompletedProcess(args, end.value.code, *capsys.readouterr())

    return run
