"""The terms  Dᵀ (c ∘ D y)  of contacts.

D y is the jump at the nodes of one side: its value less the dual mortar projection of the other
side's (Wohlmuth, A mortar finite element method using dual spaces for the Lagrange multiplier).
c is each node's conductance. Where the meshes match, that ties each node to its twin.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from operator import add as plus

import numpy as np
import ufl
import ufl.algorithms
from scipy.sparse import csr_array

from pdectl.algebra import Block, Matrix, add, per_weight, prune
from pdectl.discrete.bounds import components, weights
from pdectl.discrete.clock import Timed
from pdectl.discrete.domain import Domain
from pdectl.discrete.residual import Residual, Unknowns
from pdectl.discrete.space import Space
from pdectl.geometry.entities import FACET_TYPE, facet_corners
from pdectl.geometry.overlap import Faces, overlap
from pdectl.geometry.quadratic.reference import reference
from pdectl.geometry.region import Region
from pdectl.problem import Contact
from pdectl.program import Hessian
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, joined, summed
from pdectl_forms.quadrature import with_quadrature

STIFF = 1e5
"""A perfect joint conducts so many times better than the cells beside it."""


class Joint:
    """One contact. Unless it is ``affine``, the unknowns must be assigned before any call."""

    def __init__(self, contact: Contact, unknowns: Unknowns, stiffness: Array) -> None:
        """``stiffness`` is the diagonal of the equation's derivative."""
        domain, states, comm = unknowns.domain, unknowns.states, unknowns.domain.comm
        self.stated, self._zero = contact, np.zeros(states.size)
        self.sides = sides = [domain.region(x) for x in (contact.first, contact.second)]
        perfect = isinstance(contact.conductance, float | int) and contact.conductance == math.inf
        counts = [summed(comm, len(side.members(domain.grid))) for side in sides]
        uniform = perfect or not ufl.algorithms.extract_coefficients(
            ufl.as_ufl(contact.conductance)
        )
        self.turned = uniform and counts[1] > counts[0]
        """Whether the jump is taken at the nodes of the second side, which are more."""
        own, other = sides[:: -1 if self.turned else 1]
        faces = [Faces.of(domain.grid, side) for side in sides]
        faces[1] = faces[1].moved(None if contact.motion is None else np.asarray(contact.motion))
        faces = faces[:: -1 if self.turned else 1]
        self.jump, covered = _jump(domain, states, contact.field, (own, other), faces)
        if not anywhere(comm, covered > 0):
            raise InputError("The two sides of a Contact do not touch.")
        self._given, self._rows = STIFF * np.abs(stiffness) * covered, None
        if not perfect:
            test = components(ufl.TestFunction(states.dolfinx))[contact.field]
            form = contact.conductance * test * own.measure(domain.mesh)
            self._rows, self._covered = Residual(with_quadrature(form, "lumped"), unknowns), covered
        self.affine = self._rows is None or self._rows.constant
        self.form = self._rows.form if self._rows else ufl.Form([])

    @property
    def matching(self) -> bool:
        """Whether each node of one side has a twin on the other."""
        return not anywhere(self.jump.comm, np.diff(self.jump.csr().indptr) > 2)

    def conductances(self, state: Array, control: Array) -> Array:
        return self._covered * self._rows.value(state, control) if self._rows else self._given

    def flows(self, state: Array, control: Array) -> Array:
        """At the nodes of one side: what goes from the first to the second."""
        return np.asarray(
            (-1 if self.turned else 1) * self.conductances(state, control) * (self.jump @ state)
        )

    def value(self, state: Array, control: Array) -> Array:
        return self.jump.transposed_times(self.conductances(state, control) * (self.jump @ state))

    def matrix(self, state: Array, control: Array) -> Matrix:
        """The derivative by the state, with the conductance held."""
        return self.jump.transpose.times(self.jump.scaled(self.conductances(state, control)))

    def through(self, vector: Array) -> tuple[Matrix | None, Matrix | None]:
        """Dᵀ diag(D vector) times the conductance's derivatives, by the state and the control."""
        assert self._rows is not None
        spread = self.jump.scaled(self._covered * (self.jump @ vector)).transpose
        by_state, by_control = self._rows.by_state(), self._rows.by_control()
        felt = by_state.matrix or anywhere(spread.comm, by_state.diagonal != 0)
        return spread.times(
            by_state.assembled(spread.comm)
        ) if felt else None, by_control and spread.times(by_control)

    def bend(self, state: Array, multiplier: Array, *, convex: bool) -> Hessian:
        assert self._rows is not None
        products = self._covered * (self.jump @ multiplier) * (self.jump @ state)
        own = self._rows.bend(products, convex=convex)
        if convex:
            return own
        by_state, by_control = self.through(multiplier)
        return own + Hessian(
            Block(self._zero, by_state and by_state + by_state.transpose),
            own.R.scaled(0.0),
            by_control,
        )


class JoinedResidual(Residual):
    """A form's, with the terms of some joints."""

    def __init__(
        self,
        form: ufl.Form,
        unknowns: Unknowns,
        convection: ufl.Form | None,
        joints: Sequence[Joint],
    ) -> None:
        super().__init__(form, unknowns, convection)
        clock, zero, idle = (
            unknowns.clock,
            np.zeros(unknowns.states.size),
            np.zeros(unknowns.controls.size),
        )
        self._curved, linear = [x for x in joints if not x.affine], [x for x in joints if x.affine]
        forms = [x.form for x in linear]
        first = components(unknowns.state)[0] * Region().measure(unknowns.domain.mesh)
        self.forms += [first, *(x.form for x in joints)]
        if linear:
            held = clock.cached(
                lambda: Block(zero, reduce(plus, (x.matrix(zero, idle) for x in linear))), forms
            )
            slope, given, moves = self.state_slope, self._given_slope, clock.moves(forms)
            self.state_slope = clock.cached(lambda: slope() + held(), forms, self.slope_forms)
            self._given_slope = lambda: given() + held()
            self.on_state = Timed(
                [*self.on_state.pairs, (lambda: 1.0, held)], self.on_state.still and not moves
            )
            self.invariant &= not moves
            self.separates &= not moves
            self._by_controls_alone &= not moves
        if self._curved:
            self.affine = self.invariant = self.separates = False

    def value(self, state: Array, control: Array) -> Array:
        return np.asarray(
            sum((x.value(state, control) for x in self._curved), super().value(state, control))
        )

    def by_state(self) -> Block:
        own = super().by_state()
        state, control = self._assigned()
        parts = (add(x.matrix(state, control), x.through(state)[0]) for x in self._curved)
        return Block(own.diagonal, reduce(add, parts, own.matrix)) if self._curved else own

    def by_control(self) -> Matrix | None:
        return reduce(
            add, (x.through(self._assigned()[0])[1] for x in self._curved), super().by_control()
        )

    def bend(self, multiplier: Array, *, convex: bool) -> Hessian:
        bends = (x.bend(self._assigned()[0], multiplier, convex=convex) for x in self._curved)
        return reduce(plus, bends, super().bend(multiplier, convex=convex))

    def _assigned(self) -> tuple[Array, Array]:
        unknowns = self._unknowns
        return unknowns.states.coefficients(unknowns.state.x.array), unknowns.controls.assigned


def _jump(
    domain: Domain, states: Space, component: int, sides: Sequence[Region], both: list[Faces]
) -> tuple[Matrix, Array]:
    """D, and the share of each node's facets that the second side covers."""
    (own, other), (faces, opposite) = sides, both
    grid, comm, degree = domain.grid, domain.comm, states.degrees[component]
    table = facet_corners(grid.cell_type) if degree == 1 else reference(grid.cell_type).sides
    ours, theirs = (
        states.numbers[
            np.take_along_axis(states.cell_dofs(component)[x.members(grid)], table[x.sides], axis=1)
        ]
        for x in (own, other)
    )
    theirs = joined(comm, theirs)
    (a, b), hats, areas = overlap(faces, Faces(*(joined(comm, x) for x in opposite)), degree)
    if domain.axisymmetric:
        areas = 2 * np.pi * areas * np.einsum("pqc,pc->pq", hats[0], faces.corners[a, :, 0])
    face = reference(FACET_TYPE[grid.cell_type])
    near, far = (
        x
        if degree == 1
        else face.bernstein(x.reshape(-1, face.corners)).reshape(*x.shape[:2], face.size)
        for x in hats
    )
    # The dual basis of each facet belongs to the part of it that is covered.
    masses, width = np.zeros((len(ours), near.shape[2], near.shape[2])), near.shape[2]
    np.add.at(masses, a, np.einsum("pq,pqi,pqj->pij", areas, near, near))
    shares = masses.sum(axis=2)
    duals = shares[..., None] * np.linalg.pinv(masses, 1e-10, hermitian=True)
    mixed = [duals[a] @ np.einsum("pq,pqi,pqj->pij", areas, near, x) for x in (near, -far)]
    rows = np.tile((a[:, None] * width + np.arange(width)).repeat(width), 2)
    columns = np.concatenate([np.tile(x, width).ravel() for x in (ours[a], theirs[b])])
    shape = ours.size, summed(comm, states.size)
    local = csr_array((np.ravel(mixed), (rows, columns)), shape)
    nodes = csr_array((np.ones(ours.size), ours.ravel(), np.arange(ours.size + 1)), shape)
    gather = Matrix.from_csr(comm, nodes, states.size)
    sizes = gather.transposed_times(shares.ravel())
    whole = gather.transpose.times(Matrix.from_csr(comm, local, states.size))
    jump = whole.scaled(per_weight(np.ones(len(sizes)), sizes))
    csr = jump.csr().copy()
    csr.data[np.abs(csr.data) < 1e-9] = 0
    return jump.like(prune(csr)), per_weight(
        sizes, weights(domain, states, [own] * states.components)
    )
