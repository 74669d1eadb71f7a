"""A PETSc solver as a function of arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Matrix
from pdectl.algebra.shells import Operator
from pdectl.linear.petsc.factorization import require_memory
from pdectl.linear.petsc.options import petsc_options
from pdectl.runtime.parallel import Array


def petsc_inverse(A: Matrix, prefix: str, options: Mapping[str, Any]) -> Operator:
    """The PETSc solver that these ``options`` describe, unless the user's say otherwise."""
    return as_operator(new_solver(A, prefix), options)


def new_solver(A: Matrix, prefix: str) -> Any:
    ksp = PETSc.KSP().create(A.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(A.petsc)
    return ksp


def as_operator(ksp: Any, options: Mapping[str, Any]) -> Operator:
    prefix, (source, result) = ksp.getOptionsPrefix(), ksp.getOperators()[0].createVecs()
    with petsc_options({prefix + name: value for name, value in options.items()}, defaults=True):
        ksp.setFromOptions()
        ksp.setUp()
    require_memory(ksp.pc)

    def apply(right: Array) -> Array:
        if right.ndim > 1:
            return _for_columns(ksp, right)
        source.array_w[:] = right
        ksp.solve(source, result)
        return np.array(result.array_r)

    return apply


def _for_columns(ksp: Any, right: Array) -> Array:
    size = (len(right), None), (None, right.shape[1])
    arrays = np.asfortranarray(right), np.zeros(right.shape, order="F")
    blocks = [PETSc.Mat().createDense(size, array=x, comm=ksp.comm) for x in arrays]
    ksp.matSolve(*blocks)
    for block in blocks:
        block.destroy()
    return arrays[1]
