"""A few columns of a tall matrix that span the others: an interpolative decomposition."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import issparse

from pdectl.algebra.matrix import per_weight
from pdectl.runtime.parallel import Array, Comm, summed


class Skeleton(NamedTuple):
    """The matrix is about ``columns @ mixes``."""

    columns: Array
    mixes: Array


def skeleton(
    comm: Comm, matrix: Any, tolerance: float, most: int | None = None, *, each: bool = False
) -> Skeleton:
    """Choose columns by a pivoted Cholesky factorisation of the Gram matrix, which is not formed.

    Args:
        matrix: This rank's rows, dense or sparse.
        tolerance: The error of any column, relative to the largest. Rounding allows 1e-7.
        most: The most columns to choose.
        each: Make the error relative to each column's own size.
    """
    sparse = issparse(matrix)
    squares = (matrix * matrix).sum(axis=0) if sparse else np.einsum("ij,ij->j", matrix, matrix)
    squares = np.nan_to_num(summed(comm, np.asarray(squares)), posinf=0)
    sizes = np.sqrt(squares if each else np.full_like(squares, squares.max(initial=0)))
    left, pivots = per_weight(squares, sizes**2), list[int]()
    columns, factor = np.zeros((0, matrix.shape[0])), np.zeros((0, len(left)))
    while len(pivots) != most and left.max(initial=0) > tolerance**2:
        pivots.append(j := int(np.argmax(left)))
        column = (matrix[:, [j]].toarray().ravel() if sparse else matrix[:, j]) / sizes[j]
        row = per_weight(summed(comm, np.asarray(column @ matrix)), sizes) - factor[:, j] @ factor
        row /= np.sqrt(left[j])
        columns, factor = np.vstack([columns, column]), np.vstack([factor, row])
        left, left[j] = left - row**2, 0
    triangle = factor[:, pivots]
    return Skeleton(columns.T, solve_triangular(triangle, factor * sizes))
