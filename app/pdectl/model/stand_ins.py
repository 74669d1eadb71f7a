"""The names of controls that live on facets.

No expression tells one facet of a cell from another. So a Function stands in for such a control,
and a term that holds it is cut into the pieces in which the control has one expression.
"""

from __future__ import annotations

from typing import Any

import ufl

from pdectl.discrete.domain import Domain
from pdectl.geometry.region import Region
from pdectl.runtime.parallel import anywhere
from pdectl_forms.lagrangian import depends_on


class StandIns:
    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._meanings: dict[Any, tuple[list[tuple[Any, Region]], Any]] = {}

    def add(self, stand_in: Any, pieces: list[tuple[Any, Region]], outside: Any) -> None:
        """The later piece wins a facet."""
        self._meanings[stand_in] = pieces, outside

    def split(self, value: Any, region: Region) -> list[tuple[Any, Region]]:
        """The value without stand-ins, in each part of the region."""
        parts = [(value, region)]
        for stand_in, (pieces, outside) in self._meanings.items():
            if depends_on(value, [stand_in]):
                parts = [
                    (ufl.replace(each, {stand_in: meaning}), where)
                    for each, whole in parts
                    for meaning, where in self._cut(whole, pieces, outside)
                ]
        return parts

    def resolved(self, form: ufl.Form) -> ufl.Form:
        return ufl.Form(
            [
                term.reconstruct(value, subdomain_data=region)
                for term in form.integrals()
                for value, region in self.split(term.integrand(), self._domain.region(term))
            ]
        )

    def _cut(
        self, region: Region, pieces: list[tuple[Any, Region]], outside: Any
    ) -> list[tuple[Any, Region]]:
        parts = []
        for meaning, piece in reversed(pieces) if region.of_facets else ():
            rest = region.without(piece)
            parts.append((meaning, region.without(rest)))
            region = rest
        grid = self._domain.grid
        return [
            x
            for x in [*parts, (outside, region)]
            if anywhere(grid.comm, len(x[1].members(grid)) > 0)
        ]
