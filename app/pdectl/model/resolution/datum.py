"""A datum as a config gives it, with where and when it is needed."""

from __future__ import annotations

from typing import Any, NamedTuple

from ufl.algorithms import estimate_total_polynomial_degree

from pdectl.geometry.region import Region
from pdectl.runtime.errors import Key
from pdectl.runtime.parallel import Array
from pdectl_forms.quadrature import HIGHEST_DEGREE


class Datum(NamedTuple):
    value: Any
    key: Key
    region: Region
    times: Array
    """The ends of the steps in which it is needed."""
    expression: Any
    """In UFL."""

    @property
    def degree(self) -> int:
        """Of the Galerkin rule that tests it."""
        return int(min(estimate_total_polynomial_degree(self.expression) + 1, HIGHEST_DEGREE))
