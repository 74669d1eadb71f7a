"""Integrate a pointwise expression over the state, from an earlier value to the present one."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from pdectl.algebra.pointwise import Pointwise, Terms
from pdectl.discrete.domain import Domain
from pdectl.discrete.vertex_rule import Sites
from pdectl.runtime.parallel import Array

_NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
"""Lobatto's rule. It has the ends, so it sees a jump however near them that is."""
POINTS = np.concatenate([_NODES, _NODES / 2, (1 + _NODES) / 2])
HALVES = np.concatenate([0 * _WEIGHTS, _WEIGHTS / 2, _WEIGHTS / 2])
ERROR = HALVES - np.pad(_WEIGHTS, (0, 10))
TOLERANCE, DEPTH = 1e-10, 40
PANELS, SCAN, SCANNED_SITES = 64, 2**16, 16
"""Over the states up to a power of two, of either sign. The scan finds the peaks."""


class Sweep:
    """Stands in for ``Domain.evaluate``, and integrates over the values of ``variable``.

    They run between one ``component`` of the two Functions that are the ``ends``.
    """

    def __init__(
        self, domain: Domain, variable: Any, ends: tuple[Any, Any], component: int
    ) -> None:
        self._domain, self._variable, self._ends, self._component = (
            domain,
            variable,
            ends,
            component,
        )
        self._known: dict[tuple[Pointwise, int], Array] = {}

    def __call__(self, integrand: Pointwise, at: Sites) -> Terms:
        first, last = (self._domain.lookup(at, x, self._component) for x in self._ends)
        low, high = np.minimum(first, last), np.maximum(first, last)
        site, left, right = _panels(low, high, self._cuts(integrand, at, np.maximum(-low, high)))
        sums: Terms = defaultdict(float)
        for depth in range(DEPTH + 1):
            width = right - left
            terms = self._evaluate(integrand, at, site, left + width * POINTS[:, None])
            rough = np.zeros(len(site), bool)
            for values in terms.values() if depth < DEPTH else ():
                allowed = TOLERANCE * np.abs(values).max(axis=0) * (high - low)[site]
                rough |= np.abs(ERROR @ values) * width > allowed
            for key, values in terms.items():
                sums[key] += np.bincount(site, (HALVES @ values) * width * ~rough, len(low))
            if not rough.any():
                break
            site, middle = np.tile(site[rough], 2), (left + width / 2)[rough]
            left, right = np.append(left[rough], middle), np.append(middle, right[rough])
        return {key: np.sign(last - first) * values for key, values in sums.items()}

    def _evaluate(self, integrand: Pointwise, at: Sites, site: Array, states: Array) -> Terms:
        def lookup(field: Any, component: int) -> Array:
            if field is self._variable:
                return states
            return np.asarray(self._domain.lookup(at, field, component)[site])

        shape = (len(states), len(site))
        return {key: np.broadcast_to(values, shape) for key, values in integrand(lookup).items()}

    def _cuts(self, integrand: Pointwise, at: Sites, sizes: Array) -> Array:
        """Where to cut the states into panels: evenly, and where the integrand turns."""
        if self._variable not in integrand.coefficients:
            return np.zeros(1)
        power = int(np.frexp(sizes[sizes < 1e100].max(initial=0))[1])
        if (integrand, power) not in self._known:
            sites = np.unique(at.cells, return_index=True)[1]
            sites = sites[:: len(sites) // SCANNED_SITES + 1]
            states = np.linspace(-(2.0**power), 2.0**power, SCAN + 1)
            cuts = np.arange(len(states)) % (SCAN // PANELS) == 0
            for values in self._evaluate(integrand, at, sites, states[:, None]).values():
                rise = np.nan_to_num(np.diff(values, axis=0))
                rise = np.sign(rise) * (np.abs(rise) > TOLERANCE * np.abs(values[1:]))
                cuts[1:-1] |= np.diff(rise, axis=0).any(axis=1)
            self._known[integrand, power] = states[cuts]
        return self._known[integrand, power]


def _panels(low: Array, high: Array, cuts: Array) -> tuple[Array, Array, Array]:
    """The pieces that the cuts make of each span: its number, and their ends."""
    first = cuts.searchsorted(low, "right")
    counts = np.maximum(cuts.searchsorted(high, "left") - first, 0) + 1
    site = np.repeat(np.arange(len(low)), counts)
    cut = np.arange(len(site)) + np.repeat(first - np.cumsum(counts) + counts, counts)
    ends = np.concatenate([[-np.inf], cuts, [np.inf]])
    return site, np.maximum(ends[cut], low[site]), np.minimum(ends[cut + 1], high[site])
