"""A datum as a config gives it, taken apart for integration."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from ufl.algorithms import estimate_total_polynomial_degree

from pdectl import config
from pdectl.errors import Key
from pdectl.geometry.region import Region
from pdectl.model.resolution.loads import Curve, Part
from pdectl.model.resolution.screen import is_gentle
from pdectl.parallel import Array
from pdectl_forms.quadrature import HIGHEST_DEGREE

if TYPE_CHECKING:
    from pdectl.model.data import Data

LARGE = 50_000
"""Cells times steps. Beyond this, only data that fail a quick look are integrated."""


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

    def parts(self, data: Data) -> list[Part]:
        """Its formulas and curves, each with the region in which it holds."""
        return list(_parts(data, self.value, self.key, self.region))

    def is_plain(self, data: Data, parts: list[Part], share: float) -> bool:
        """Whether the mesh and the steps surely resolve it, but for that share of its integral."""
        grid = data.mesh.grid

        def plain(f: config.Expression | Curve, region: Region) -> bool:
            if isinstance(f, Curve):
                return len(f.times) == 1
            steps = len(self.times) - 1 if "t" in f.names else 1
            large = grid.comm.allreduce(len(region.members(grid))) * steps > LARGE
            screened = large and f.names - {"t"} and is_gentle(f, grid, region, self.times, share)
            return not f.names or bool(screened)

        return all(plain(*part) for part in parts)


def _parts(data: Data, value: Any, key: Key, region: Region) -> Iterator[Part]:
    if isinstance(value, config.Expression):
        yield value, region
    elif isinstance(value, config.PerRegion):
        grid = data.mesh.grid
        piece = data.pieces(value, key)[region.members(grid)]
        entries = [("default", value.default or config.Expression.of(0)), *value.entries]
        for number, (name, entry) in enumerate(entries):
            if not data.regions.is_empty(part := region.subset(grid, piece == number)):
                yield from _parts(data, entry, (*key, name), part)
    else:
        yield data.curves[key], region
