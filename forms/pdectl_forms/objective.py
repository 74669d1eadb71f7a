"""The terms of the objective."""

from typing import Any

import ufl


def distance(field: Any, target: Any, weight: Any, measure: ufl.Measure) -> ufl.Form:
    """½ ∫ weight |field − target|²: tracking for the state, the cost for the control."""
    return 0.5 * weight * ufl.inner(field - target, field - target) * measure
