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
"""For the fill-in of MUMPS's delayed pivots, in per cent."""
QUASI_DEFINITE = 1e-8
"""With this on its diagonal, a scaled Newton system can be factorised with any order of pivots."""
OUT_OF_ROOM = (-8, -9, -17, -20)
OUT_OF_MEMORY = (-5, -7, -11, -13, -14, -15, -19, *OUT_OF_ROOM)
"""MUMPS's codes for memory that was refused, or that its limits do not allow."""
PIVOTED = {"ksp_type": "preonly"}
REFINED = {"ksp_type": "gmres", "ksp_rtol": 1e-13, "ksp_max_it": 30}


def package() -> str:
    """PETSc's own LU comes last, because it does not pivot."""
    named = {"umfpack": "suitesparse"}
    found = (p for p in (*PARALLEL, *SERIAL) if PETSc.Sys.hasExternalPackage(named.get(p, p)))
    return next(found, "petsc")


def factor_options(*, symmetric: bool, name: str | None = None) -> dict[str, Any]:
    """For a PC. With a serial package, each rank factorises its own copy."""
    name = name or package()
    kind = "cholesky" if symmetric and name == "mumps" else "lu"
    options: dict[str, Any] = {"pc_type": kind, "pc_factor_mat_solver_type": name}
    if name in PARALLEL:
        return options
    return {"pc_type": "redundant"} | {f"redundant_{key}": value for key, value in options.items()}


def require_memory(pc: Any) -> None:
    """PETSc only marks factors that did not fit, as it does singular ones. Collective."""
    status = _mumps_status(pc)
    short = pc.getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY
    if anywhere(pc.comm.tompi4py(), short or status in OUT_OF_MEMORY):
        name, code = ("MUMPS", f" (INFOG(1) = {status})") if status else ("The direct solver", "")
        raise InputError(
            f"{name} ran out of memory for {pc.getOperators()[0].getSize()[0]:,} unknowns{code}. "
            "Use `solver.linear: multigrid`, a coarser mesh, or more memory."
        )


def _mumps_status(pc: Any) -> int:
    """0 also where the user's options chose something else."""
    if pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps":
        return int(pc.getFactorMatrix().getMumpsInfog(1))
    return 0


class Factorization:
    """Of a nested matrix, scaled on both sides by ``weights`` so that its pivots are comparable."""

    def __init__(
        self, nested: Any, weights: Array, prefix: str, *, symmetric: bool, refinements: int = 0
    ) -> None:
        self._comm = comm = nested.comm.tompi4py()
        self._weights, self._vectors = weights.ravel(), np.zeros((2, weights.size))
        self._right, self._x = (as_vector(comm, vector) for vector in self._vectors)
        matrix, scale = nested.convert("aij", PETSc.Mat()), as_vector(comm, weights)
        matrix.diagonalScale(scale, scale)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        name = PETSc.Options(prefix).getString("pc_factor_mat_solver_type", package())
        mumps = name == "mumps"
        regular = matrix if mumps else _quasi_definite(matrix, nested)
        for room in ROOM:
            self._solver = solver = PETSc.KSP().create(comm)
            solver.setOptionsPrefix(prefix)
            solver.setOperators(matrix, regular)
            controls = {10: -refinements, 14: room, 20: 0} if mumps else {}
            options = factor_options(symmetric=symmetric, name=name)
            options |= PIVOTED if mumps else REFINED
            options |= {f"mat_mumps_icntl_{key}": value for key, value in controls.items()}
            with petsc_options({prefix + k: v for k, v in options.items()}, defaults=True):
                solver.setFromOptions()
                solver.setUp()
            self.regular = not anywhere(comm, solver.pc.getFailedReason() != 0)
            if self.regular or _mumps_status(solver.pc) not in OUT_OF_ROOM:
                break
        for item in (nested, matrix, scale):
            item.destroy()
        require_memory(solver.pc)

    def solve(self, right: Array) -> Array:
        """Zero if the matrix is singular."""
        if self.regular:
            self._right.array_w[:] = self._weights * right.ravel()
            self._solver.solve(self._right, self._x)
            require_memory(self._solver.pc)
        return np.asarray(self._weights * self._vectors[1]).reshape(right.shape)


def _quasi_definite(matrix: Any, nested: Any) -> Any:
    """The last field's diagonal is lowered, and the others' are raised."""
    shift, copy = matrix.createVecLeft(), matrix.copy()
    shift.set(QUASI_DEFINITE)
    shift.array[len(shift.array) - nested.getNestISs()[0][-1].getLocalSize() :] *= -1
    copy.setDiagonal(shift, PETSc.InsertMode.ADD_VALUES)
    return copy
