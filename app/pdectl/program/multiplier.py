"""The multiplier row of the UFL forms and its block, applied to whole arrays."""

from __future__ import annotations

from functools import cache
from typing import Any

import basix.ufl
import numpy as np
import ufl

from pdectl.algebra.pointwise import Pointwise
from pdectl.runtime.parallel import Array
from pdectl_forms.optimality import block, multiplier_row


def penalty_force(
    shifted: Array, lower: Array, upper: Array, stiffness: Array, *, slope: bool = False
) -> Array:
    """The multiplier that solves the row; or, with ``slope``, its derivative by the value.

    Args:
        shifted: The bounded values plus λ̄/γm.
        stiffness: γm, the penalty times the weights of the vertex rule.
    """
    symbols, integrands = _row()
    arrays = dict(zip(symbols, (shifted, lower, upper, stiffness), strict=True))
    [values] = integrands[slope](lambda symbol, _: arrays[symbol]).values()
    return np.asarray(values)


@cache
def _row() -> tuple[list[Any], list[Pointwise]]:
    """The row's Coefficients, and the integrands of the row and of its block, on no real mesh."""
    mesh = ufl.Mesh(basix.ufl.element("P", "interval", 1, shape=(1,)))
    space = ufl.FunctionSpace(mesh, basix.ufl.element("P", "interval", 1))
    symbols = shifted, lower, upper, gamma = [ufl.Coefficient(space) for _ in range(4)]
    row = multiplier_row(0, shifted, (lower, upper), gamma, ufl.TestFunction(space), ufl.dx)
    return symbols, [Pointwise(x.integrals()[0].integrand()) for x in (row, block(row, shifted))]
