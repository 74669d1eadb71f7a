"""What diffuses out of some cells through some of their facets.

Where the equation states the flux, it is that term. Elsewhere it is what the rows of the facets'
nodes lack, when only those cells are assembled. So it conserves, and is as accurate as the state.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import ufl

from pdectl.algebra import per_weight
from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.contact import JoinedResidual
from pdectl.discrete.functions import stabilized
from pdectl.discrete.quantities.crossing import Crossing
from pdectl.discrete.quantities.reading import Reading, as_row
from pdectl.discrete.residual import Residual
from pdectl.discrete.stepping.storage import confined
from pdectl.geometry.region import Region
from pdectl.problem import Quantity
from pdectl.runtime.parallel import Array, anywhere
from pdectl_forms.quadrature import with_quadrature


def flow(discretization: DiscreteProblem, quantity: Quantity) -> Reading:
    problem, states, comm = (
        discretization.problem,
        discretization.states,
        discretization.domain.comm,
    )
    crossing = Crossing(discretization, quantity)

    def rows(form: ufl.Form, convection: ufl.Form | None = None) -> Residual:
        convection = convection and with_quadrature(convection, problem.mass)
        return Residual(with_quadrature(form, problem.mass), discretization.unknowns, convection)

    def fluxes(facets: Region) -> Residual:
        return rows(_fluxes(discretization, lambda x: x.without(x.without(facets))))

    def weights(facets: Region) -> Array:
        return np.where(own, discretization.weights(states, [facets] * states.components), 0)

    own = 1.0 * (states.component == quantity.field)
    parts = [(as_row(comm, own), fluxes(crossing.open))]
    for joint, side, facets in crossing.joints:
        # It leaves the part that has these facets, unless the origin is the other.
        left = facets.within(discretization.domain.grid, crossing.cells)
        sign = 1 if anywhere(comm, len(left.members(discretization.domain.grid)) > 0) else -1
        row = as_row(comm, sign * per_weight(weights(facets), weights(joint.sides[side])))
        parts.append((row, JoinedResidual(ufl.Form([]), discretization.unknowns, None, [joint])))
    mine = weights(crossing.facets.without(crossing.open))
    if not anywhere(comm, mine > 0):
        return Reading(parts)
    shares = per_weight(mine, weights(crossing.closed))
    lacking = as_row(comm, -shares)
    storage = discretization.evolution.storage if problem.time else None
    if quantity.origin is None:
        parts += [(lacking, discretization.equation.pde)]
        parts += [(as_row(comm, shares), fluxes(crossing.walls))]
        return Reading(parts, stored=lacking, storage=storage)

    def acting(x: Region) -> Region:
        return x.subset(discretization.domain.grid, crossing.within(x)).without(crossing.walls)

    inside = discretization.domain.indicator(crossing.cells)
    form = confined(stabilized(problem), inside) + _fluxes(discretization, acting)
    parts += [(lacking, rows(form, problem.upwind and confined(problem.upwind, inside)))]
    if joints := discretization.equation.joints:
        parts += [(lacking, JoinedResidual(ufl.Form([]), discretization.unknowns, None, joints))]
    return Reading(parts, stored=lacking, storage=storage and storage.within(inside))


def _fluxes(discretization: DiscreteProblem, chosen: Callable[[Region], Region]) -> ufl.Form:
    """The equation's terms on facets, each on the ``chosen`` ones of its own."""
    domain, terms = discretization.domain, []
    for integral in discretization.problem.equation.integrals_by_type("exterior_facet"):
        facets = chosen(domain.region(integral))
        if anywhere(domain.comm, len(facets.members(domain.grid)) > 0):
            terms.append(integral.reconstruct(subdomain_id=1, subdomain_data=facets))
    return ufl.Form(terms)
