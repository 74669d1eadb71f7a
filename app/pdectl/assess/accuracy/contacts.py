"""The bounds that hold node by node: those on the state, and those of a max or a min."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from pdectl.assess.accuracy.quantities import Priced
from pdectl.discrete.bounds import components
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.limits.state import rows_of
from pdectl.geometry.region import Region
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, anywhere


class Contact(NamedTuple):
    """One side of one bound. Arrays are the state's unknowns, and in its units."""

    sign: int
    """1 for an upper bound."""
    force: Array
    """For each unit of time."""
    excess: Array
    """state − bound."""
    region: Region
    bounds: list[Any]
    """For each component. Only their bulges count."""


class Contacts:
    def __init__(
        self, discretization: Discretization, optimum: Iterate, quantities: Sequence[Priced]
    ) -> None:
        self._discretization, self._optimum = discretization, optimum
        self._everywhere = Region()
        self._on_state = list(self._of_state_bounds())
        self._extremes = [(each, self._excess(each)) for each in quantities if not each.series.few]

    def at(self, step: int) -> list[Contact]:
        """Those that press in this step. The unknowns must be assigned."""
        found = [
            each._replace(force=each.force[:, step], excess=each.excess[:, step])
            for each in self._on_state
        ]
        for extreme, excess in self._extremes:
            found += self._of_extreme(extreme, excess[:, step], step)
        return [x for x in found if anywhere(self._discretization.domain.comm, x.force != 0)]

    def _of_state_bounds(self) -> Iterator[Contact]:
        """With lines for arrays. Where entries overlap, the tightest has the force."""
        discretization, problem = self._discretization, self._discretization.problem
        plain, steps = discretization.plain(self._optimum), discretization.steps
        durations = problem.time.durations if problem.time else 1.0
        multipliers = discretization.program.bounds.split(self._optimum.multiplier)
        for limit, multiplier in zip(discretization.state_limits, multipliers, strict=False):
            block, entries = limit.block, problem.all_state_bounds
            values, tightest = block.values(plain.state, plain.control), (block.lower, block.upper)
            for entry in entries:
                own = rows_of(discretization, entry) if len(entries) > 1 else tightest
                for side, (sign, stated) in enumerate(((-1, entry.lower), (1, entry.upper))):
                    if stated is None:
                        continue
                    holds = (sign * multiplier > 0) & (sign * own[side] <= sign * tightest[side])
                    force, multiplier = multiplier * holds, multiplier * ~holds
                    yield Contact(
                        sign,
                        force.reshape(-1, steps) / durations,
                        (values - own[side]).reshape(-1, steps),
                        self._region(entry.measure),
                        components(stated, discretization.states.components),
                    )

    def _excess(self, extreme: Priced) -> Array:
        assert extreme.limit is not None
        block, scale = extreme.limit.block, extreme.limit.scale
        bound = np.where(np.isfinite(block.upper), block.upper, block.lower)
        excess = (block.values(self._optimum.state, self._optimum.control) - bound) / scale
        return np.asarray(excess.reshape(extreme.forces.shape))

    def _of_extreme(self, extreme: Priced, excess: Array, step: int) -> Iterator[Contact]:
        """Linearised, a bound on an expression is one on the state."""
        states, series = self._discretization.states, extreme.series
        if states.components > 1:
            return
        piece, slopes = series.quantity.of, series.reading.by_state() @ np.ones(states.size)
        force, gap = np.zeros((2, states.size))
        force[series.reading.nodes] = extreme.forces[:, step] * slopes
        gap[series.reading.nodes] = excess / slopes
        state = self._discretization.problem.state
        slope = expand_derivatives(ufl.derivative(piece, state, ufl.as_ufl(1.0)))
        for sign in () if isinstance(slope, ufl.classes.Zero) else (-1, 1):
            region = self._region(series.quantity.measure)
            yield Contact(sign, force * (sign * force > 0), gap, region, [-piece / slope])

    def _region(self, measure: Any) -> Region:
        return self._everywhere if measure is None else self._discretization.domain.region(measure)
