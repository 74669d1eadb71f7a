import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from pdectl.runtime import jit
from pdectl.runtime.cache import entry
from pdectl.runtime.errors import InputError


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PDECTL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def build(number):
    """The integral of this number over the unit interval, by a form of its own."""
    line = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    return fem.assemble_scalar(jit.compile_form(number * ufl.dx(line)))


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


def test_another_cpu_does_not_load_this_ones_forms(cache, monkeypatch):
    form = 1 * ufl.dx(mesh.create_unit_interval(MPI.COMM_WORLD, 2))
    for cpu, entries in [("flags: avx2", 1), ("flags: avx2", 1), ("flags: sse2", 2)]:
        monkeypatch.setattr("pdectl.runtime.cache._cpu", lambda cpu=cpu: cpu)
        assert fem.assemble_scalar(jit.compile_form(form)) == pytest.approx(1)
        assert len(list(cache.glob("form-*"))) == entries


def test_a_corrupt_library_is_built_again():
    library = entry("one", write) / "library.so"
    library.write_bytes(b"\x7fELF")
    assert entry("one", write) == library.parent and library.read_bytes() != b"\x7fELF"


def test_concurrent_builds_share_one_entry(cache):
    with ThreadPoolExecutor(4) as pool:
        (path,) = set(pool.map(lambda _: entry("same", write), range(16)))
    assert list(cache.iterdir()) == [path]


def write(folder):
    (folder / "library.so").write_text(str(folder))


def test_an_unwritable_cache_is_bypassed(cache):
    cache.write_text("not a folder")
    assert build(2) == 2


def test_a_missing_compiler_gets_one_sentence(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(InputError, match="'no-such-compiler' was not found: install"):
        build(3)


def test_the_compiler_beside_python_is_found_without_activation(tmp_path, monkeypatch):
    (tmp_path / "own-cc").symlink_to(sys.executable)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    monkeypatch.setenv("CC", "own-cc -O2")
    monkeypatch.setenv("PATH", os.environ["PATH"])
    assert subprocess.run([jit.compiler()[0], "--version"], capture_output=True).returncode == 0


@pytest.fixture
def noexec(monkeypatch):
    """A list of folders that look like noexec mounts."""
    folders, real = [], os.statvfs

    def statvfs(path):
        flag = os.ST_NOEXEC * any(path.is_relative_to(folder) for folder in folders)
        return os.statvfs_result((*real(path)[:8], flag, 255))

    monkeypatch.setattr(os, "statvfs", statvfs)
    return folders


@pytest.mark.skipif(not hasattr(os, "ST_NOEXEC"), reason="needs Linux")
def test_a_cache_on_a_noexec_mount_is_bypassed_or_named(cache, noexec):
    noexec.append(cache.parent)
    assert build(4) == 4
    assert not cache.exists()
    noexec.append("/")
    with pytest.raises(InputError, match=f"{cache} is on a noexec mount.*PDECTL_CACHE"):
        entry("four", write)
