"""The terms of the objective."""

from typing import Any

import ufl


def distance(field: Any, target: Any, weight: Any, measure: ufl.Measure) -> ufl.Form:
    """½ ∫ weight |field − target|²: tracking for the state, the cost for the control."""
    return 0.5 * weight * ufl.inner(field - target, field - target) * measure


def roughness(field: Any, measure: ufl.Measure) -> ufl.Form:
    """½ ∫ |∇field|², with the tangential gradient on facets."""
    gradient = tangential(field, measure)
    return 0.5 * ufl.inner(gradient, gradient) * measure


def tangential(field: Any, measure: ufl.Measure) -> Any:
    """The gradient within the cells or the facets."""
    gradient = ufl.grad(field)
    if measure.integral_type() != "cell":
        normal = ufl.FacetNormal(measure.ufl_domain())
        gradient -= ufl.dot(gradient, normal) * normal
    return gradient
