"""The terms of the state equation, each tested with ``v`` and moved to the left side.

capacity ∂y/∂t − div(diffusion ∇y) + convection·∇y + reaction y + nonlinearity(y)
    = source + profile u
diffusion ∂y/∂n + robin (y − ambient) + nonlinearity(y) = neumann + profile u
"""

from typing import Any

import ufl


def diffusion(coefficient: Any, y: Any, v: Any, dx: ufl.Measure) -> ufl.Form:
    return ufl.inner(coefficient * ufl.grad(y), ufl.grad(v)) * dx


def convection(velocity: Any, y: Any, v: Any, dx: ufl.Measure) -> ufl.Form:
    return ufl.dot(velocity, ufl.grad(y)) * v * dx


def exchange(coefficient: Any, y: Any, ambient: Any, v: Any, measure: ufl.Measure) -> ufl.Form:
    """A reaction on cells, a Robin condition on facets."""
    return coefficient * (y - ambient) * v * measure


def sink(rate: Any, v: Any, measure: ufl.Measure) -> ufl.Form:
    return rate * v * measure


def source(density: Any, v: Any, measure: ufl.Measure) -> ufl.Form:
    """A source on cells, a flux on facets."""
    return -density * v * measure


def prescription(y: Any, value: Any, v: Any, measure: ufl.Measure) -> ufl.Form:
    """y = value. Its rows replace the equation's under a Dirichlet control."""
    return ufl.inner(y - value, v) * measure
