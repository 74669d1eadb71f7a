"""A quantity at one time, as  Σ L r(state, control):  rows L on the values of linear forms r.

A number has one row, which rank 0 owns. A max or a min has one for each node of its region.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce
from operator import add as plus
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from scipy.sparse import csr_array

from pdectl.algebra import Matrix, add, per_weight
from pdectl.algebra.matrix import picking
from pdectl.discrete.bounds import components
from pdectl.discrete.residual import Residual
from pdectl.discrete.transfer import at_points
from pdectl.errors import InputError
from pdectl.geometry.region import Region
from pdectl.parallel import Array, Comm, anywhere, total
from pdectl.problem import Quantity
from pdectl.program import Hessian
from pdectl_forms.quadrature import with_quadrature

if TYPE_CHECKING:
    from pdectl.discrete.discretize import Discretization


@dataclass(frozen=True, eq=False)
class Reading:
    """Unless it is ``affine``, the unknowns must be assigned before any call."""

    parts: list[tuple[Matrix, Residual]]
    nodes: Array | None = None
    """The state unknown of each row, for a max or a min."""
    stored: Matrix | None = None
    """Its rows on the storage term."""
    forms: list[ufl.Form] = field(init=False)

    def __post_init__(self) -> None:
        vars(self).update(forms=[rows.form for _, rows in self.parts])

    @property
    def affine(self) -> bool:
        return all(rows.affine for _, rows in self.parts)

    @property
    def size(self) -> int:
        return int(self.parts[0][0].rows)

    def value(self, state: Array, control: Array) -> Array:
        return np.asarray(sum(L @ rows.value(state, control) for L, rows in self.parts))

    def by_state(self) -> Matrix:
        return reduce(plus, (L.times(rows.by_state().assembled(L.comm)) for L, rows in self.parts))

    def by_control(self) -> Matrix | None:
        slopes = ((L, rows.by_control()) for L, rows in self.parts)
        return reduce(add, (slope and L.times(slope) for L, slope in slopes))

    def bend(self, forces: Array, *, convex: bool) -> Hessian:
        bends = (rows.bend(L.transposed_times(forces), convex=convex) for L, rows in self.parts)
        return reduce(plus, bends)


def reading(discretization: Discretization, quantity: Quantity) -> Reading:
    domain, states, kind = discretization.domain, discretization.states, quantity.kind
    finest = int(np.argmax(states.degrees))
    test, first = (
        components(ufl.TestFunction(states.dolfinx))[finest],
        1.0 * (states.component == finest),
    )
    region = Region() if quantity.measure is None else domain.region(quantity.measure)
    if kind == "flow":
        return _flow(discretization, region, quantity.of)
    shares = discretization.weights(states, [region] * states.components) * first
    if not anywhere(domain.comm, shares > 0):
        raise InputError("The region of a quantity is empty.")
    value = discretization.problem.state if kind == "point" else quantity.of
    form = value if isinstance(value, ufl.Form) else value * region.measure(domain.mesh)
    form = ufl.Form([term.reconstruct(term.integrand() * test) for term in form.integrals()])
    if kind in ("integral", "mean"):
        measure = total(domain.comm, shares) if kind == "mean" else 1.0
        return Reading([(_row(domain.comm, first / measure), _rows(discretization, form))])
    rows, to_values = _rows(discretization, form, "lumped"), per_weight(first, shares)
    if kind == "point":
        point = np.array(quantity.of, float).reshape(1, -1)
        return Reading([(at_points(states, point).scaled(columns=to_values), rows)])
    nodes = np.flatnonzero(shares)
    return Reading(
        [(picking(domain.comm, nodes, states.size).scaled(to_values[nodes]), rows)], nodes
    )


def _flow(discretization: Discretization, facets: Region, dirichlet: Any) -> Reading:
    """The fluxes on these facets; and on Dirichlet ones, what the rows of their nodes lack."""
    domain, states, equation = discretization.domain, discretization.states, discretization.equation
    walls = _held_facets(discretization) if dirichlet is None else domain.region(dirichlet)
    open_facets, everything = facets.without(walls), np.ones(states.size)
    parts = [(_row(domain.comm, everything), _fluxes(discretization, open_facets))]
    mine = discretization.weights(states, [facets.without(open_facets)])
    if not anywhere(domain.comm, mine > 0):
        return Reading(parts)
    shares = per_weight(mine, discretization.weights(states, [walls]))
    lacking = _row(domain.comm, -shares)
    parts += [(lacking, equation.pde), (_row(domain.comm, shares), _fluxes(discretization, walls))]
    return Reading(parts, stored=lacking)


def _held_facets(discretization: Discretization) -> Region:
    domain, states = discretization.domain, discretization.states
    outer = domain.region(ufl.ds(domain.mesh))
    held = states.scatter(1.0 * ~discretization.equation.kept)[
        states.dof_of_node[outer.corners(domain.grid)]
    ]
    return outer.subset(domain.grid, held.all(axis=1))


def _fluxes(discretization: Discretization, facets: Region) -> Residual:
    """The equation's terms on these facets."""
    domain, terms = discretization.domain, []
    for integral in discretization.problem.equation.integrals_by_type("exterior_facet"):
        shared = (own := domain.region(integral)).without(own.without(facets))
        if anywhere(domain.comm, len(shared.members(domain.grid)) > 0):
            terms.append(integral.reconstruct(subdomain_id=1, subdomain_data=shared))
    return _rows(discretization, ufl.Form(terms))


def _rows(discretization: Discretization, form: ufl.Form, mass: str | None = None) -> Residual:
    form = with_quadrature(form, mass or discretization.problem.mass)
    return Residual(form, discretization.unknowns)


def _row(comm: Comm, weights: Array) -> Matrix:
    return Matrix.from_csr(comm, csr_array(weights[:, None]), int(comm.rank == 0)).transpose
