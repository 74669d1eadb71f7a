"""The terms of the objective, and the weights that pair bounds with their multipliers."""

from typing import Any

import ufl


def distance(field: Any, target: Any, weight: Any, measure: ufl.Measure) -> ufl.Form:
    """½ ∫ weight |field − target|²: tracking for the state, the cost for the control."""
    return 0.5 * weight * ufl.inner(field - target, field - target) * measure


def multiplier_pairing(test: Any, measure: ufl.Measure) -> ufl.Form:
    """The multiplier block ∫ λ test at λ = 1. Under the vertex rule that is its diagonal."""
    return test * measure
