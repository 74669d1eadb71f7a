"""The optimality system, from the Lagrangian  L = J(y, u) + F(y, u; p) + ∫ λ (y − bound).

    adjoint row      J_y + F_yᵀ p + λ = 0
    gradient row     J_u + F_uᵀ p = 0,   where the control is within its bounds
    state row        F = 0
    multiplier row   λ = γ (y + λ̄/γ − its nearest value within the bounds)

The derivatives of the first three are the blocks of the Newton system. The last is pointwise under
the vertex rule, so λ is eliminated and only adds to the first block's diagonal.
"""

from typing import Any, NamedTuple

import ufl

from pdectl_forms.lagrangian import derive, paired

NOTHING = ufl.Form([])


class Row(NamedTuple):
    """A linear form, in the parts that are assembled apart."""

    objective: ufl.Form
    equation: ufl.Form
    """It is linear in the adjoint: the transpose of one of the state row's derivatives."""


class OptimalitySystem(NamedTuple):
    state: Any
    control: Any
    objective: ufl.Form = NOTHING
    state_row: ufl.Form = NOTHING
    adjoint: Any = None

    @property
    def adjoint_row(self) -> Row:
        """Without the multiplier's term, which is ``multiplier_pairing``."""
        return self._stationary_in(self.state)

    @property
    def gradient_row(self) -> Row:
        return self._stationary_in(self.control)

    def _stationary_in(self, unknown: Any) -> Row:
        pairing = paired(self.state_row, self.adjoint)
        return Row(derive(self.objective, unknown), derive(pairing, unknown))


def multiplier_pairing(multiplier: Any, test: Any, measure: ufl.Measure) -> ufl.Form:
    """∫ λ test. At λ = 1 the vertex rule makes it the weights of the bounds."""
    return multiplier * test * measure


def multiplier_row(
    multiplier: Any, shifted: Any, bounds: tuple[Any, Any], gamma: Any, test: Any, dx: ufl.Measure
) -> ufl.Form:
    """Moreau–Yosida's, with ``shifted`` = y + λ̄/γ. The methods evaluate it node by node."""
    nearest = ufl.min_value(ufl.max_value(shifted, bounds[0]), bounds[1])
    return multiplier_pairing(multiplier - gamma * (shifted - nearest), test, dx)
