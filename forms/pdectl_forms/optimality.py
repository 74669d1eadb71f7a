"""The optimality system, from the Lagrangian  L = J(y, u) + F(y, u; p) + ∫ λ (y − bound).

    adjoint row      J_y + F_yᵀ p + λ = 0
    gradient row     J_u + F_uᵀ p = 0,   where the control is within its bounds
    state row        F = 0
    multiplier row   λ = γ (y + λ̄/γ − its nearest value within the bounds)

Every vector and matrix of the Newton system is assembled from a form that this module returns.
The rows are linear in L, so each term of L may be derived and assembled on its own. F_yᵀ p and
F_uᵀ p are applied by transposing the state row's blocks. The multiplier row is pointwise under the
vertex rule, so it is applied node by node, and its block only adds to a diagonal.
"""

from typing import Any, NamedTuple

import ufl
from ufl.algorithms import expand_derivatives

from pdectl_forms.lagrangian import depends_on


def adjoint_row(lagrangian: ufl.Form, state: Any) -> ufl.Form:
    """L_y, for any functional that is a term of the Lagrangian."""
    return _derivative(lagrangian, state)


def gradient_row(lagrangian: ufl.Form, control: Any) -> ufl.Form:
    """L_u for one control, for any functional that is a term of the Lagrangian."""
    return _derivative(lagrangian, control)


def multiplier_row(
    multiplier: Any, shifted: Any, bounds: tuple[Any, Any], gamma: Any, test: Any, dx: ufl.Measure
) -> ufl.Form:
    """Moreau and Yosida's row, which is zero at the right multiplier.

    Args:
        shifted: The bounded value plus λ̄/γ.
        gamma: The penalty γ.
    """
    # In this order of the operands, the derivative takes a value on a bound for inactive.
    nearest = ufl.min_value(bounds[1], ufl.max_value(bounds[0], shifted))
    return multiplier_pairing(gamma * (shifted - nearest) - multiplier, test, dx)


def multiplier_pairing(multiplier: Any, test: Any, measure: ufl.Measure) -> ufl.Form:
    """∫ λ test. At λ = 1 the vertex rule makes it the weights of the bounds."""
    return multiplier * test * measure


def block(row: ufl.Form, unknown: Any) -> ufl.Form:
    """The block of the Newton system in a row and in an unknown's column."""
    return _derivative(row, unknown)


class Expansion(NamedTuple):
    """A row as  constant + its affine part's blocks · the unknowns + remainder.

    Only the remainder has to be assembled again when the unknowns change.
    """

    constant: ufl.Form
    blocks: list[ufl.Form]
    """One for each unknown."""
    remainder: ufl.Form
    affine: ufl.Form
    """The row without the remainder."""


def expand(row: ufl.Form, *unknowns: Any) -> Expansion:
    """Split a row into the terms that are affine in the unknowns, and the others."""
    affine, remainder = [], []
    blocks: list[list[ufl.Integral]] = [[] for _ in unknowns]
    for term in row.integrals():
        slopes = [block(ufl.Form([term]), unknown) for unknown in unknowns]
        # A term that switches on an unknown can have a constant derivative without being affine.
        switches = ufl.algorithms.extract_type(term, ufl.classes.Condition)
        if any(depends_on(part, unknowns) for part in (*slopes, *switches)):
            remainder.append(term)
            continue
        affine.append(term)
        for known, slope in zip(blocks, slopes, strict=True):
            known += slope.integrals()
    constant = ufl.Form(affine)
    if affine:
        constant = _simplified(ufl.replace(constant, {x: ufl.zero(x.ufl_shape) for x in unknowns}))
    return Expansion(constant, [*map(ufl.Form, blocks)], ufl.Form(remainder), ufl.Form(affine))


def _derivative(form: ufl.Form, unknown: Any) -> ufl.Form:
    """The Gateaux derivative, without the integrals that vanish."""
    form = ufl.Form([term for term in form.integrals() if depends_on(term, [unknown])])
    return form if form.empty() else _simplified(ufl.derivative(form, unknown))


def _simplified(form: ufl.Form) -> ufl.Form:
    expanded = expand_derivatives(form)
    return expanded if isinstance(expanded, ufl.Form) else ufl.Form([])
