"""Give every integral its quadrature rule before anything is derived from it.

A derived block inherits the rule, and is therefore the exact derivative of what is assembled.
"""

from functools import cache
from typing import Any

import ufl
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_type
from ufl.corealg.traversal import unique_pre_traversal

VERTEX_RULE = {"quadrature_rule": "vertex", "quadrature_degree": 1}
PRODUCT_RULE = {"quadrature_rule": "vertex", "quadrature_degree": 2}
"""The vertex rule; but at degree 2, the exact integral of the factor's interpolant times the test
function (Christie, Griffiths, Mitchell and Sanz-Serna's product approximation)."""
HIGHEST_DEGREE = 6
"""UFL's estimate grows without end for nested functions; the order gains nothing from that."""

_ZERO = classes.Zero()
_SPATIAL_DERIVATIVES = (
    classes.Grad, classes.Div, classes.Curl, classes.NablaGrad, classes.NablaDiv,
)  # fmt: skip


class Steep:
    """Marks the Constant of a layout's projection. No rule resolves that, so a cheap one does."""


def _highest_degree(integrand: Any) -> int:
    if not any(isinstance(x, Steep) for x in extract_type(integrand, classes.Constant)):
        return HIGHEST_DEGREE
    fields = extract_type(integrand, classes.FormArgument)
    return int(2 * max(x.ufl_element().embedded_superdegree for x in fields))


def with_quadrature(form: ufl.Form, mass: str) -> ufl.Form:
    """With ``mass: lumped``, the terms without a derivative get the vertex rule, unless
    their measure names a rule or a degree."""
    integrals = []
    for integral in form.integrals():
        galerkin, lumped = integral.integrand(), _ZERO
        chosen = not VERTEX_RULE.keys().isdisjoint(integral.metadata())
        if (
            mass == "lumped"
            and not chosen
            and integral.integral_type() in ("cell", "exterior_facet")
        ):
            galerkin, lumped = _split(galerkin)
        if not isinstance(lumped, classes.Zero):
            integrals.append(integral.reconstruct(lumped, metadata=VERTEX_RULE))
        if not isinstance(galerkin, classes.Zero):
            degree = estimate_total_polynomial_degree(expand_derivatives(galerkin))
            degree = min(degree, _highest_degree(galerkin)) + _curving(integral.ufl_domain())
            rule = {"quadrature_degree": degree, **integral.metadata()}
            integrals.append(integral.reconstruct(galerkin, metadata=rule))
    return ufl.Form(integrals)


def revolved(integral: ufl.Integral) -> ufl.Integral:
    """Over the body that the mesh sweeps out about the axis x = 0."""
    radius, rule = ufl.SpatialCoordinate(integral.ufl_domain())[0], dict(integral.metadata())
    if "quadrature_degree" in rule and "quadrature_rule" not in rule:
        rule["quadrature_degree"] += 1
    radius = ufl.avg(radius) if integral.integral_type() == "interior_facet" else radius
    return integral.reconstruct(2 * ufl.pi * radius * integral.integrand(), metadata=rule)


def _curving(mesh: Any) -> int:
    """What a curved cell's Jacobian adds to a divergence, whose integral must be exact."""
    return int((mesh.ufl_coordinate_element().degree - 1) * (mesh.geometric_dimension - 1))


def has_derivative(expression: Any) -> bool:
    return any(isinstance(node, _SPATIAL_DERIVATIVES) for node in unique_pre_traversal(expression))


def _split(integrand: Any) -> tuple[Any, Any]:
    """The summands with a derivative, and those without."""

    @cache  # Many paths may lead to one shared term.
    def split(term: Any) -> tuple[Any, Any]:
        if not has_derivative(term):
            return _ZERO, term
        if isinstance(term, classes.Sum):
            left, right = map(split, term.ufl_operands)
            return left[0] + right[0], left[1] + right[1]
        if isinstance(term, classes.Conj):
            return split(term.ufl_operands[0])
        if isinstance(term, classes.Product):
            factor, other = sorted(term.ufl_operands, key=has_derivative)
            if not has_derivative(factor):
                galerkin, lumped = split(other)
                return factor * galerkin, factor * lumped
        if isinstance(term, classes.Division) and not has_derivative(term.ufl_operands[1]):
            galerkin, lumped = split(term.ufl_operands[0])
            return galerkin / term.ufl_operands[1], lumped / term.ufl_operands[1]
        return term, _ZERO

    return split(integrand)
