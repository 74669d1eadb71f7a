"""Mistakes in `solver.petsc`, and a factorisation that does not fit."""

import pytest

import pdectl
from support.stationary import heating

pytestmark = pytest.mark.two_ranks


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kkt_ksp_type": "gmers", "kkt_ksp_rtol": 0.1}, r"petsc.kkt_ksp_type: .* KSP type gmers"),
        ({"kkt_ksp_max_it": "many"}, r"petsc.kkt_ksp_max_it: .* many has no integer value"),
        ({"kkt": {"ksp_type": "cg"}}, r"petsc.kkt: expected a whole name"),
    ],
)
def test_an_option_that_petsc_refuses_is_named(options, message):
    with pytest.raises(pdectl.InputError, match=message):
        pdectl.solve(heating(26), linear="multigrid", petsc=options)


def test_only_an_option_that_nothing_reads_gets_a_warning():
    options = {"-kkt_ksp_max_it": 99, "kkt_ksp_rtoll": 0.1, "ksp_type": "cg"}
    warnings = pdectl.solve(heating(26), linear="multigrid", petsc=options).summary["warnings"]
    misspelt, bare = (found["message"] for found in warnings if found["code"] == "ignored-input")
    assert "kkt_ksp_rtoll" in misspelt and "as in kkt_ksp_type" in bare


def test_another_package_may_factorise():
    options = {"direct_pc_factor_mat_solver_type": "superlu_dist"}
    found = pdectl.solve(heating(), linear="direct", petsc=options)
    assert found.objective == pytest.approx(pdectl.solve(heating(), linear="direct").objective)


def test_mumps_out_of_memory_is_not_a_failure_to_converge():
    one_megabyte = {"direct_mat_mumps_icntl_23": 1}
    with pytest.raises(pdectl.InputError, match="MUMPS ran out of memory for .* unknowns"):
        pdectl.solve(heating(64), linear="direct", petsc=one_megabyte)
