"""Diffusion along the streamlines, which keeps a fast flow's solution from wiggling.

It raises the diffusion along the velocity b to |b| h / 2, where h is the nodes' distance along b.
So it adds nothing up to a Péclet number of 1, and nothing across the stream.
In 1D it is upwinding.
"""

from functools import reduce
from typing import Any

import ufl


def streamline_diffusion(
    velocity: Any, diffusion: Any, y: Any, v: Any, degree: int, dx: Any
) -> ufl.Form:
    """The term for a field ``y`` of this ``degree``, with its test function ``v``."""
    mesh = dx.ufl_domain()
    simplex = mesh.ufl_cell().is_simplex
    delay = _delay(velocity, diffusion, degree * ufl.JacobianInverse(mesh) * velocity, simplex)
    along = ufl.inner(ufl.dot(ufl.grad(y), velocity), ufl.dot(ufl.grad(v), velocity))
    return delay * along * dx(degree=degree * (1 if simplex else 2))


def _delay(velocity: Any, diffusion: Any, reference: Any, simplex: bool) -> Any:
    """The added diffusion over |b|². ``reference`` is the velocity in the reference cell."""
    rates = [reference[axis] for axis in range(reference.ufl_shape[0])]
    # 2 |b| / h: how often the flow crosses half the cell in a unit of time.
    if simplex:
        crossings = abs(sum(rates)) + sum(map(abs, rates))
    else:
        crossings = 2 * reduce(ufl.max_value, map(abs, rates))
    squared = ufl.dot(velocity, velocity)
    squared = ufl.conditional(ufl.gt(squared, 0), squared, 1)
    given = ufl.dot(velocity, diffusion * velocity) / squared
    lacking = 1 / ufl.max_value(crossings, 1e-100) - given / squared
    return ufl.max_value(lacking, 0)
