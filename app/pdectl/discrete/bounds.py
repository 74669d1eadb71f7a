"""Bounds as one number for each unknown. Where regions meet, the tighter one holds."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl.discrete.assembly import Assembler
from pdectl.discrete.domain import Domain
from pdectl.discrete.space import Space
from pdectl.geometry.points import spelled
from pdectl.geometry.region import Region
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, anywhere, largest, together
from pdectl_forms.optimality import multiplier_pairing
from pdectl_forms.quadrature import with_quadrature


def components(value: Any, count: int = 1) -> list[Any]:
    """The scalar components of an expression or a sequence; ``count`` copies of a scalar."""
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, ufl.classes.Expr) and value.ufl_shape:
        return [value[index] for index in np.ndindex(value.ufl_shape)]
    return [value] * count


def bounds_of(
    domain: Domain, space: Space, regions: list[Region], bounds: tuple[Any, Any], key: Key
) -> tuple[Array, Array]:
    comm = domain.comm

    def both_sides(*, limited: bool) -> tuple[Array, Array]:
        side = partial(_tightest, domain, space, regions, limited=limited)
        return side(bounds[0], 1.0, (*key, "lower")), -side(bounds[1], -1.0, (*key, "upper"))

    lower, upper = both_sides(limited=False)
    if space.degree == 2 and anywhere(comm, crossing := lower > upper):
        # Where two bounds meet, their coefficients may cross though they do not.
        lower, upper = np.where(crossing, both_sides(limited=True), (lower, upper))
    if not anywhere(comm, any(len(region.members(domain.grid)) for region in regions)):
        raise InputError(f"The region of the {key[0]} bounds is empty.", (*key, "where"))
    if anywhere(comm, lower > upper):
        # Bounds that meet, such as sin(pi*x) and 0, may cross by a rounding error.
        both = np.concatenate([lower, upper])
        excess = lower - upper - 1e-14 * largest(comm, np.abs(both[np.isfinite(both)]))
        points = places(domain, space, regions)
        with together(comm):
            if np.any(excess > 0):
                worst = np.argmax(excess)
                raise InputError(
                    f"the bounds cross at {spelled(points[worst])}: `lower` is {lower[worst]:g}"
                    f" and `upper` is {upper[worst]:g}",
                    (*key, "upper"),
                )
    return np.minimum(lower, upper), upper


def weights(domain: Domain, space: Space, regions: list[Region]) -> Array:
    """Each unknown's share of its component's region."""
    tests = components(ufl.TestFunction(space.dolfinx))
    form = sum(
        multiplier_pairing(1, test, region.measure(domain.mesh))
        for test, region in zip(tests, regions, strict=True)
    )
    return Assembler(domain, with_quadrature(form, "lumped"), space).vector()


def places(domain: Domain, space: Space, regions: list[Region]) -> Array:
    """The coordinates of each unknown: its node, or the middle of what it covers."""
    low, high = np.full((2, domain.grid.dim, space.local), -np.inf)
    for component, region in enumerate(regions):
        at = domain.sites_of(space, component, region)
        for axis, x in enumerate(at.points.T):
            np.maximum.at(high[axis], domain.dofs(space, at, component), x)
            np.maximum.at(low[axis], domain.dofs(space, at, component), -x)
    sides = [
        space.collect_largest(b) - space.collect_largest(a) for a, b in zip(low, high, strict=True)
    ]
    return np.asarray(np.stack(sides, axis=1) / 2)


def _tightest(
    domain: Domain,
    space: Space,
    regions: list[Region],
    bound: Any,
    sign: float,
    key: Key,
    *,
    limited: bool,
) -> Array:
    """The largest value of sign · bound that each unknown meets in its region."""
    if bound is None:
        return np.full(space.size, -np.inf)
    parts = components(bound, space.components)
    local = np.full(space.local, -np.inf)
    with together(domain.comm):
        for component, (part, region) in enumerate(zip(parts, regions, strict=True)):
            if part is None:
                continue
            is_ufl = isinstance(part, ufl.classes.Expr)
            value = part if is_ufl else fem.Constant(domain.mesh, float(part))
            samples = domain.coefficients(value, space, component, region, limited=limited)
            values = sign * samples.values
            if not np.all(values < np.inf):
                worst = np.argmin(values < np.inf)
                point = spelled(samples.sites.points[worst])
                raise InputError(f"the bound is {samples.values[worst]:g} at {point}", key)
            np.maximum.at(local, domain.dofs(space, samples.sites, component), values)
    return space.collect_largest(local)
