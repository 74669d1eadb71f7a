"""A quantity at one time, as  Σ L r(state, control):  rows L on the values of linear forms r.

A number has one row, which rank 0 owns. A max or a min has one for each node of its region.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce
from operator import add as plus
from typing import Any

import numpy as np
import ufl
from scipy.sparse import csr_array

from pdectl.algebra import Matrix, add, per_weight
from pdectl.algebra.matrix import picking
from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.bounds import components
from pdectl.discrete.residual import Residual
from pdectl.discrete.stepping.storage import Storage
from pdectl.discrete.transfer import at_points
from pdectl.geometry.region import Region
from pdectl.problem import Quantity
from pdectl.program import Hessian
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, Comm, anywhere, total
from pdectl_forms.quadrature import has_derivative, with_quadrature


@dataclass(frozen=True, eq=False)
class Reading:
    """Unless it is ``affine``, the unknowns must be assigned before any call."""

    parts: list[tuple[Matrix, Residual]]
    nodes: Array | None = None
    """The state unknown of each row, for a max or a min."""
    stored: Matrix | None = None
    storage: Storage | None = None
    """With time, a flow has the rows ``stored`` on this term too."""
    forms: list[ufl.Form] = field(init=False)

    def __post_init__(self) -> None:
        vars(self).update(forms=[form for _, rows in self.parts for form in rows.forms])

    @property
    def affine(self) -> bool:
        return all(rows.affine for _, rows in self.parts)

    @property
    def size(self) -> int:
        return int(self.parts[0][0].rows)

    def value(self, state: Array, control: Array) -> Array:
        return np.asarray(sum(L @ rows.value(state, control).T for L, rows in self.parts))

    def by_state(self) -> Matrix:
        return reduce(plus, (L.times(rows.by_state().assembled(L.comm)) for L, rows in self.parts))

    def by_control(self) -> Matrix | None:
        slopes = ((L, rows.by_control()) for L, rows in self.parts)
        return reduce(add, (slope and L.times(slope) for L, slope in slopes))

    @property
    def separates(self) -> bool:
        """Whether its slopes change with time by factors only."""
        return all(rows.separates for _, rows in self.parts)

    def terms(self) -> tuple[list[tuple[Any, Matrix]], list[tuple[Any, Matrix]]]:
        """Its slopes by the state and by the control as factors and parts, if it ``separates``."""
        by_state, by_control = [], []
        for L, rows in self.parts:
            by_state += [(a, L.times(x.assembled(L.comm))) for a, x in rows.on_state.terms()]
            by_control += [(a, L.times(x)) for a, x in rows.on_control.terms() if x]
        return by_state, by_control

    def bend(self, forces: Array, *, convex: bool) -> Hessian:
        bends = (rows.bend(L.transposed_times(forces), convex=convex) for L, rows in self.parts)
        return reduce(plus, bends)


def reading(discretization: DiscreteProblem, quantity: Quantity) -> Reading:
    """The reading of a quantity of any kind but a flow."""
    domain, states, kind = discretization.domain, discretization.states, quantity.kind
    own = isinstance(quantity.field, int)
    finest = quantity.field if own else int(np.argmax(states.degrees))
    test, first = (
        components(ufl.TestFunction(states.dolfinx))[finest],
        1.0 * (states.component == finest),
    )
    region = Region() if quantity.measure is None else domain.region(quantity.measure)
    shares = discretization.weights(states, [region] * states.components) * first
    if not anywhere(domain.comm, shares > 0):
        raise InputError("The region of a quantity is empty.")
    value = {"point": quantity.field, "rate": quantity.symbol}.get(kind, quantity.of)
    value = value[0] if getattr(value, "ufl_shape", ()) else value
    value = components(discretization.problem.state)[finest] if own else value
    # A stress is as good as constant in such a cell, and is right at its middle.
    middle = kind in ("max", "min", "point") and has_derivative(value) and domain.degree == 1
    rule = {"quadrature_degree": 1} if middle and domain.mesh.ufl_cell().is_simplex else None
    form = value if isinstance(value, ufl.Form) else value * region.measure(domain.mesh, rule)
    form = ufl.Form([term.reconstruct(term.integrand() * test) for term in form.integrals()])
    if kind in ("value", "rate"):
        row = as_row(domain.comm, first / total(domain.comm, shares))
        return Reading([(row, _rows(discretization, form, "lumped"))])
    if kind in ("integral", "mean"):
        measure = total(domain.comm, shares) if kind == "mean" else 1.0
        return Reading([(as_row(domain.comm, first / measure), _rows(discretization, form))])
    rows, to_values = _rows(discretization, form, "lumped"), per_weight(first, shares)
    if kind == "point":
        point = np.array(quantity.of, float).reshape(1, -1)
        read = at_points(states, point)
        pick = picking(domain.comm, np.array([finest])[: read.rows], read.rows)
        return Reading([(pick.times(read).scaled(columns=to_values), rows)])
    nodes = np.flatnonzero(shares)
    return Reading(
        [(picking(domain.comm, nodes, states.size).scaled(to_values[nodes]), rows)], nodes
    )


def _rows(discretization: DiscreteProblem, form: ufl.Form, mass: str | None = None) -> Residual:
    form = with_quadrature(form, mass or discretization.problem.mass)
    return Residual(form, discretization.unknowns)


def as_row(comm: Comm, weights: Array) -> Matrix:
    """One row, which rank 0 owns."""
    return Matrix.from_csr(comm, csr_array(weights[:, None]), int(comm.rank == 0)).transpose
