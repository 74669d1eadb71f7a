"""What is left of the Riccati recursion without time: one dense Cholesky factorisation."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from pdectl.linear.riccati.recursion import StageRows
from pdectl.runtime.parallel import Array


class Cholesky:
    """It has the methods of a ``Riccati``, for one stage whose slots are all held."""

    def factorize(self, curvature: Array, diagonal: Array, rows: StageRows, weights: Array) -> bool:
        whole = curvature[0].T.copy(order="F")
        whole[np.diag_indices(len(whole))] += diagonal[0]
        if len(weights):
            scaled = np.sqrt(weights)[:, None] * rows.values
            whole = blas.dsyrk(1.0, scaled.T, 1.0, whole, overwrite_c=True)
        self._factor, failed = lapack.dpotrf(whole, clean=False, overwrite_a=True)
        return not failed

    def solve(self, gradient: Array) -> Array:
        return np.asarray(-lapack.dpotrs(self._factor, gradient[0])[0][None])

    def response(self, offsets: Array, held: Array) -> Array:
        return np.asarray(offsets + held)

    def pulled_back(self, gradient: Array) -> tuple[Array, Array, Array]:
        return gradient, np.zeros((1, 0)), gradient[0]
