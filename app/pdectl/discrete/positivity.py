"""Coefficients that depend on the state, and without whose sign the equation makes no sense."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl

from pdectl.discrete.domain import Domain
from pdectl.geometry.points import spelled
from pdectl.geometry.region import Region
from pdectl.runtime.parallel import at_largest

ROUNDING = 1e-12


class Positivity:
    """They may vanish at a node, as on an axis of revolution or at a dry wall."""

    def __init__(self, domain: Domain, coefficients: Mapping[str, Any]) -> None:
        self._domain = domain
        self._scalars = [(name, m) for name, value in coefficients.items() for m in _minors(value)]
        self.breach: str | None = None
        """The last one that was seen, for a message."""

    def holds(self) -> bool:
        """With the unknowns as they are assigned. Collective."""
        for name, scalar in self._scalars:
            samples, found = self._domain.sample(scalar, Region()), (0.0, "")
            values = np.nan_to_num(samples.values)
            if values.min(initial=0) < -ROUNDING * values.max(initial=0):
                found = (-values.min(), spelled(samples.sites.points[values.argmin()]))
            depth, place = at_largest(self._domain.comm, *found)
            if depth > 0:
                self.breach = f"the {name} is negative at {place}"
                return False
        return True


def _minors(value: Any) -> list[Any]:
    """The scalars that are all positive if a matrix is positive definite."""
    if not value.ufl_shape:
        return [value]
    sizes = range(2, value.ufl_shape[0] + 1)
    corners = ([[value[i, j] + value[j, i] for j in range(n)] for i in range(n)] for n in sizes)
    return [value[0, 0], *(ufl.det(ufl.as_matrix(corner)) for corner in corners)]
