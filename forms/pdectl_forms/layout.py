"""From a layout's control to the density that the equation sees."""

from __future__ import annotations

from typing import Any

import ufl

from pdectl_forms.objective import tangential


def helmholtz_filter(field: Any, control: Any, test: Any, radius: Any, dx: ufl.Measure) -> ufl.Form:
    """field − radius² Δfield = control, with insulated edges, so that the integral is kept.

    See Lazarov and Sigmund, Filters in topology optimization based on Helmholtz-type differential
    equations.
    """
    spreading = radius**2 * ufl.inner(tangential(field, dx), tangential(test, dx))
    return spreading * dx + (field - control) * test * dx


def projected(value: Any, lower: Any, upper: Any, sharpness: Any) -> Any:
    """Towards the nearer bound. The bounds and their middle stay.

    See Wang, Lazarov and Sigmund, On projection methods, convergence and robust formulations in
    topology optimization.
    """
    middle, half = (upper + lower) / 2, (upper - lower) / 2
    return middle + half * ufl.tanh(sharpness / 2 * (value - middle) / half) / ufl.tanh(
        sharpness / 2
    )


def thresholded(value: Any, lower: Any, upper: Any) -> Any:
    """At the nearer bound. A trace of the value is left, so that it has a derivative."""
    return ufl.conditional(ufl.gt(value, (upper + lower) / 2), upper, lower) + 1e-30 * value
