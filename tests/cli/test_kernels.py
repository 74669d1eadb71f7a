"""The cache of compiled loops."""

import sys
import types

import numpy as np
import pytest

SOURCE = """
from pdectl.runtime.kernels import kernel

@kernel
def scaled(x):
    return {factor} * x[0]
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PDECTL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def fresh(folder, factor=2):
    """The kernel as a new process meets it."""
    (path := folder / "loops.py").write_text(SOURCE.format(factor=factor))
    module = sys.modules["loops"] = types.ModuleType("loops")
    module.__file__ = str(path)
    exec(compile(path.read_text(), path, "exec"), vars(module))
    return module.scaled


def test_a_kernel_is_compiled_once_for_each_source_type_and_cpu(cache, tmp_path, monkeypatch):
    from llvmlite import binding
    from numba.core import event

    def entries():
        return len(list(cache.glob("kernel-*")))

    scaled = fresh(tmp_path)
    assert (scaled(np.array([1.5])), scaled(np.array([1j])), entries()) == (3, 2j, 2)
    with event.install_recorder("numba:compile") as compiles:
        assert (fresh(tmp_path)(np.array([2.0])), entries()) == (4, 2)
    assert not compiles.buffer
    assert (fresh(tmp_path, 3)(np.array([1.5])), entries()) == (4.5, 3)
    monkeypatch.setattr(binding, "get_host_cpu_name", lambda: "another")
    assert (fresh(tmp_path, 3)(np.array([1.5])), entries()) == (4.5, 4)
    assert not (tmp_path / "__pycache__").exists()


def test_a_damaged_or_unwritable_cache_does_no_harm(cache, tmp_path, monkeypatch):
    assert fresh(tmp_path)(np.ones(1)) == 2
    for files in ("*.nbc", "*.nbi"):
        next(cache.rglob(files)).write_bytes(b"cut short")
        assert fresh(tmp_path)(np.ones(1)) == 2
    monkeypatch.setenv("PDECTL_CACHE", str(tmp_path / "loops.py" / "not a folder"))
    assert fresh(tmp_path)(np.ones(1)) == 2


def test_one_rank_compiles_and_the_first_run_says_so(cache, tmp_path, mpirun):
    (script := tmp_path / "loops.py").write_text(
        SOURCE.format(factor=2)
        + """
import numpy
from mpi4py import MPI
from numba.core import event
from pdectl.driver.watching import Log, Printer

Log(Printer(MPI.COMM_WORLD))
MPI.COMM_WORLD.Barrier()
with event.install_recorder("numba:compile") as compiles:
    assert scaled(numpy.ones(1)) == 2
print("compiled" if compiles.buffer else "loaded")
"""
    )
    first, second = (mpirun(2, sys.executable, script) for _ in range(2))
    assert first.stdout.count("compiled") == first.stdout.count("loaded") == 1, first.stderr
    assert first.stdout.count("Compiling") == 1
    assert second.stdout.count("loaded") == 2 and "Compiling" not in second.stdout
