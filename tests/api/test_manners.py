"""A solve leaves the process as it found it."""

import gc
import runpy
from importlib.resources import files
from pathlib import Path

import pytest

import pdectl
import pdectl.runtime.stack
from api.square import Square
from support.stationary import heating

# isort: split
from petsc4py import PETSc


@pytest.mark.parametrize("linear", ["multigrid", "fieldsplit", "direct"])
def test_a_solve_prints_nothing_writes_nothing_and_keeps_petscs_options(
    linear, capfd, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    options = PETSc.Options()
    options["kkt_ksp_gmres_restart"] = 50
    try:
        before = options.getAll()
        petsc = {"kkt_ksp_gmres_restart": 40, "kkt_ksp_max_it": 99}
        pdectl.solve(heating(26), linear=linear, petsc=petsc)
        pdectl.solve(Square().problem(), linear=linear)
        with pytest.raises(pdectl.NotConverged):
            pdectl.solve(heating(state={"upper": 0.1}), linear=linear, petsc=petsc, max_steps=1)
        assert options.getAll() == before
    finally:
        del options["kkt_ksp_gmres_restart"]
    assert capfd.readouterr() == ("", "")
    assert not any(tmp_path.iterdir())


def test_it_prints_a_line_a_step_when_asked(capsys):
    result = pdectl.solve(Square().problem(control_bounds=(0, 2)), verbose=True)
    assert capsys.readouterr().out.count("residual") == len(result.summary["history"]) > 1
    assert repr(result) == f"<Result: converged, objective {result.objective:.6g}, 49 nodes>"


@pytest.mark.two_ranks
def test_solves_leave_memory_and_communicators_flat():
    leaks = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/leaks.py"))

    def after(solves):
        for number in range(solves):
            leaks["solve"](number)
        return leaks["resident_mebibytes"](), leaks["free_communicators"]()

    gc.disable()  # in a process with many objects, Python's own full collections are rare
    try:
        # Every eighth solve collects, counted from earlier tests: 18 hold one whole such round.
        (memory, free), (later_memory, later_free) = after(18), after(24)
    finally:
        gc.enable()
    assert later_free >= free - 30  # a solve holds about 12
    assert later_memory < memory + 4


@pytest.mark.parametrize("package", ["pdectl", "pdectl_forms"])
def test_the_package_is_marked_as_typed(package):
    assert files(package).joinpath("py.typed").is_file()


def test_a_job_ends_though_one_rank_keeps_a_petsc_object_longer(mpirun):
    script = """
from pdectl.algebra.matrix import as_vector
from pdectl.discrete.domain import Domain
from dolfinx.mesh import create_unit_interval
from mpi4py import MPI
comm = Domain(create_unit_interval(MPI.COMM_WORLD, 4)).comm
vector = as_vector(comm, [1.0])
if comm.rank:
    vector.destroy()
"""
    assert mpirun(2, "python", "-c", script, timeout=60).returncode == 0
