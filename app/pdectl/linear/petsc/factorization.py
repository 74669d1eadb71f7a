"""A sparse factorisation, by the best package that this PETSc has."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import as_vector
from pdectl.linear.petsc.options import petsc_options
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere

PARALLEL = ("mumps", "superlu_dist")
SERIAL = ("umfpack", "superlu")
ROOM = (100, 1000, 10000)
"""The extra memory for the fill-in of MUMPS's delayed pivots, in per cent."""
QUASI_DEFINITE = 1e-8
"""With this on its diagonal, a scaled Newton system can be factorised with any order of pivots."""
OUT_OF_ROOM = (-8, -9, -17, -20)
OUT_OF_MEMORY = (-5, -7, -11, -13, -14, -15, -19, *OUT_OF_ROOM)
"""MUMPS's codes for memory that was refused, or that its limits do not allow."""
PIVOTED, SHIFTED = 2, 30
"""The most solves that refine a solution: with MUMPS's pivoting, and with that shift."""


def package() -> str:
    """The best package at hand. PETSc's own LU comes last, because it does not pivot."""
    named = {"umfpack": "suitesparse"}
    found = (p for p in (*PARALLEL, *SERIAL) if PETSc.Sys.hasExternalPackage(named.get(p, p)))
    return next(found, "petsc")


def factor_options(*, symmetric: bool, name: str | None = None) -> dict[str, Any]:
    """A factorising PC's options. With a serial package, each rank factorises its own copy."""
    name = name or package()
    kind = "cholesky" if symmetric and name == "mumps" else "lu"
    options: dict[str, Any] = {"pc_type": kind, "pc_factor_mat_solver_type": name}
    if name in PARALLEL:
        return options
    return {"pc_type": "redundant"} | {f"redundant_{key}": value for key, value in options.items()}


def require_memory(pc: Any) -> None:
    """Refuse factors that did not fit, which PETSc only marks as it does singular ones."""
    status = _mumps_status(pc)
    short = pc.getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY
    if anywhere(pc.comm.tompi4py(), short or status in OUT_OF_MEMORY):
        name, code = ("MUMPS", f" (INFOG(1) = {status})") if status else ("The direct solver", "")
        raise InputError(
            f"{name} ran out of memory for {pc.getOperators()[0].getSize()[0]:,} unknowns{code}. "
            "Use `solver.linear: multigrid`, a coarser mesh, or more memory."
        )


def _mumps_status(pc: Any) -> int:
    """MUMPS's error code; 0 also where the user's options chose another package."""
    if pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps":
        return int(pc.getFactorMatrix().getMumpsInfog(1))
    return 0


class Factorization:
    """The factors of a symmetric nested matrix that is scaled so that its pivots are comparable."""

    def __init__(self, nested: Any, prefix: str) -> None:
        self._comm = comm = nested.comm.tompi4py()
        matrix = nested.convert("aij", PETSc.Mat())
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        name = PETSc.Options(prefix).getString("pc_factor_mat_solver_type", package())
        mumps = name == "mumps"
        self.solves = PIVOTED if mumps else SHIFTED
        regular = matrix if mumps else _quasi_definite(matrix, nested)
        for room in ROOM:
            self._solver = solver = PETSc.KSP().create(comm)
            solver.setOptionsPrefix(prefix)
            solver.setOperators(regular)
            options = factor_options(symmetric=True, name=name) | {"ksp_type": "preonly"}
            if mumps:
                options |= {"mat_mumps_icntl_14": room, "mat_mumps_icntl_20": 0}
            with petsc_options({prefix + k: v for k, v in options.items()}, defaults=True):
                solver.setFromOptions()
                solver.setUp()
            self.regular = not anywhere(comm, solver.pc.getFailedReason() != 0)
            if self.regular or _mumps_status(solver.pc) not in OUT_OF_ROOM:
                break
        matrix.destroy()
        require_memory(solver.pc)
        self.view = solver.view

    def __call__(self, right: Array) -> Array:
        x = np.zeros(len(right))
        self._solver.solve(as_vector(self._comm, right.copy()), as_vector(self._comm, x))
        require_memory(self._solver.pc)
        return x


def _quasi_definite(matrix: Any, nested: Any) -> Any:
    """The last field's diagonal is lowered, and the others' are raised."""
    shift, copy = matrix.createVecLeft(), matrix.copy()
    shift.set(QUASI_DEFINITE)
    shift.array[len(shift.array) - nested.getNestISs()[0][-1].getLocalSize() :] *= -1
    copy.setDiagonal(shift, PETSc.InsertMode.ADD_VALUES)
    return copy
