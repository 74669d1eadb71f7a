"""Small displacements with a free expansion. Tensors have three axes on any mesh.

In a round part those are r, z and the hoop.
"""

from typing import Any

import ufl


def strain(u: Any, *, axisymmetric: bool) -> Any:
    """Zero along the axes that the mesh lacks, but for the hoop."""
    dim, slope = u.ufl_shape[0], ufl.grad(u)
    rows = [
        [(slope[i, j] + slope[j, i]) / 2 if max(i, j) < dim else 0 for j in range(3)]
        for i in range(3)
    ]
    if axisymmetric:
        rows[2][2] = u[0] / ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(u))[0]
    return ufl.as_matrix(rows)


def stress(total: Any, young: Any, poisson: Any, free: Any, loaded: int) -> Any:
    """Hooke's law, for the ``total`` strain less the ``free`` one.

    Only the first axes are ``loaded``: 2 for a plate, 1 for a rod. The others carry no stress.
    """
    shear = young / (1 + poisson)
    lame = shear * poisson / (1 - (loaded - 1) * poisson)
    pressure = lame * sum(total[i, i] - free for i in range(loaded))

    def entry(i: int, j: int) -> Any:
        if max(i, j) >= loaded:
            return 0
        return shear * (total[i, i] - free) + pressure if i == j else shear * total[i, j]

    return ufl.as_matrix([[entry(i, j) for j in range(3)] for i in range(3)])


def von_mises(sigma: Any) -> Any:
    """Its slope at zero is zero."""
    squared = sum(
        (sigma[i, i] - sigma[j, j]) ** 2 / 2 + 3 * sigma[i, j] ** 2
        for i, j in ((0, 1), (1, 2), (0, 2))
    )
    return ufl.conditional(ufl.eq(squared, 0), 0.0, ufl.sqrt(squared))


def equilibrium(sigma: Any, virtual: Any, dx: ufl.Measure) -> ufl.Form:
    """The work of the stress on a ``virtual`` strain."""
    return sum(sigma[i, j] * virtual[i, j] for i in range(3) for j in range(3)) * dx
