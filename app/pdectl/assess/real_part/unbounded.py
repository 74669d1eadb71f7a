"""What has no limit as the mesh is refined: the warning `no-limit`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pdectl.assess.real_part.check import BROKEN
from pdectl.assess.real_part.pair import Pair
from pdectl.assess.real_part.response import Response
from pdectl.discrete.limits.limit import SIDES
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, anywhere, largest

STEADY = 0.9
"""A change that keeps this share as the cells are halved again goes on: a logarithm's keeps all."""
NEGLIGIBLE = 1e-6
"""Of the largest point source. One below it is off."""


def at_point_sources(response: Response) -> bool:
    """Warn of the bounds and extremes that include one. Whether the optimum rests on them."""
    sources, rests = _sources(response), False
    for name, matters in _infinite(response, sources) if sources is not None else ():
        rests |= matters
        doubt(
            "no-limit",
            f"`{name}` includes a point source, where the true state is infinite. So it has no"
            " limit as the mesh is refined: its value here only reflects the cells' size. Give the"
            " source its real extent, or leave its surroundings out of the region.",
            name,
        )
    return rests


def unsettled(responses: Sequence[Response], own: Response) -> bool:
    """Warn of what changes no less between the last two of three meshes than between the first.

    Returns whether the optimum, ``own``, rests on it.
    """
    rests = False
    for name, size in _sizes(own).items():
        first, second, third = (_figures(response).get(name, np.nan) for response in responses)
        if abs(second - first) > BROKEN * size and (third - second) / (second - first) > STEADY:
            rests |= _matters(own, name)
            doubt(
                "no-limit",
                f"`{name}` does not settle as the mesh is refined: it moves by"
                f" {second - first:.3g}, and then by {third - second:.3g}. At a sharp corner or a"
                " concentrated source it has no limit; round the corner, or take a mean around it."
                " Otherwise the mesh is far too coarse there.",
                name,
            )
    return rests


def moved(pair: Pair) -> frozenset[str]:
    """The limits and extremes that differ enough between two steady responses to be in doubt."""
    if pair.fine.discretization.problem.time:
        return frozenset()
    before, after, ranges = _figures(pair.coarse), _figures(pair.fine), _sizes(pair.coarse)
    return frozenset(
        n for n in before.keys() & after.keys() if abs(after[n] - before[n]) > BROKEN * ranges[n]
    )


def _figures(response: Response) -> dict[str, np.floating]:
    """Each limit's excess and each extreme, at its worst."""
    found = {name: curve.max() for name, curve in response.excesses.items()}
    for name, series in response.series.items():
        if not series.few:
            worst = np.max if series.quantity.kind == "max" else np.min
            found[name] = worst(np.asarray(response.quantities[name]))
    return found


def _sizes(response: Response) -> dict[str, float]:
    """The ranges of the ``_figures``."""
    found = dict(response.ranges)
    for name, series in response.series.items():
        if not series.few:
            values = series.values(response.plain.state, response.plain.control)
            spread = largest(response.comm, values) + largest(response.comm, -values)
            found[name] = max(spread, NEGLIGIBLE * largest(response.comm, np.abs(values)))
    return found


def _matters(response: Response, name: str) -> bool:
    pursued = any(goal.quantity == name for goal, _ in response.discretization.composition.goals)
    return pursued or any(name == pressed for _, pressed in response.forces)


def _sources(response: Response) -> Array | None:
    """As lines: 1 or −1 at the nodes that a point source feeds or drains."""
    discretization = response.discretization
    controls = discretization.each_control(np.arange(len(response.iterate.control)))
    points = [own for field, _, own in controls if field.stated.points]
    if not points or discretization.domain.grid.dim == 1:
        return None
    amplitudes, own = np.zeros(len(response.iterate.control)), np.concatenate(points)
    amplitudes[own] = response.iterate.control[own]
    supply = (response.point.linear.B @ amplitudes).reshape(-1, discretization.steps)
    return np.sign(supply) * (np.abs(supply) > NEGLIGIBLE * largest(response.comm, np.abs(supply)))


def _infinite(response: Response, sources: Array) -> Iterator[tuple[str, bool]]:
    comm = response.comm
    for (_, name), side in response.sides.items():
        if side.limit.of == "state":
            fed = sources.ravel() == SIDES[side.number][1]
            if anywhere(comm, fed & np.isfinite(side.gap)):
                yield name, anywhere(comm, side.force[fed] > 0)
    for name, series in response.series.items():
        if not series.few:
            values = series.values(response.plain.state, response.plain.control)
            values = values if series.quantity.kind == "max" else -values
            fed = sources[series.reading.nodes].ravel() != 0
            if anywhere(comm, fed & (values == largest(comm, values))):
                words = (f"{name}.{word}" for word, _ in SIDES)
                yield name, any(_matters(response, each) for each in (name, *words))
