import pdectl.stack  # noqa: F401

# isort: split
import ctypes
from concurrent.futures import ThreadPoolExecutor

import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from pdectl import jit
from pdectl.errors import InputError


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PDECTL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def build(number):
    return jit.compile_library(f"int answer(void) {{ return {number}; }}", MPI.COMM_SELF)


def test_a_form_is_cached_and_survives_what_a_kill_leaves(cache, monkeypatch):
    line = mesh.create_interval(MPI.COMM_WORLD, 2, [0, 3])

    def length():
        forms = jit.compile_form([[1 * ufl.dx(line), None]])
        return fem.assemble_scalar(forms[0][0])

    assert length() == pytest.approx(3)
    # Without this marker FFCx takes the C file for another run's lock, and waits for it.
    next(cache.glob("*/*.cached")).unlink()
    assert length() == pytest.approx(3)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert length() == pytest.approx(3)


def test_a_corrupt_library_is_built_again():
    build(1).write_bytes(b"\x7fELF")
    assert ctypes.CDLL(build(1)).answer() == 1


def test_concurrent_builds_share_one_entry(cache):
    with ThreadPoolExecutor(4) as pool:
        (path,) = set(pool.map(lambda _: jit._find_or_build("same", write), range(16)))
    assert list(cache.iterdir()) == [path]


def write(folder):
    (folder / "library.so").write_text(str(folder))


def test_an_unwritable_cache_is_bypassed(cache):
    cache.write_text("not a folder")
    assert ctypes.CDLL(build(2)).answer() == 2


def test_a_missing_compiler_gets_one_sentence(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(InputError, match="'no-such-compiler' was not found: install"):
        build(3)
