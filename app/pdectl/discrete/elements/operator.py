"""The sizes of a mixed equation's rows, and its fields as the linear solvers see them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
import ufl

from pdectl.algebra import Block, Matrix, interleaved, per_weight
from pdectl.algebra.matrix import picking
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.bounds import components
from pdectl.discrete.domain import Domain
from pdectl.discrete.elements.composite import Composite
from pdectl.discrete.transfer import rigid_body_modes
from pdectl.geometry.quadratic.nodes import elevation
from pdectl.program.layout import Field
from pdectl.runtime.parallel import Array, anywhere, maxima


def diagonals(A: Block, states: Composite) -> tuple[Array, Array]:
    """The size of each row's pivot; and which rows constrain other fields, as a pressure's do.

    Those have no diagonal entry, and take that of their Schur complement.
    """
    assert A.matrix is not None
    comm, own = states.comm, np.abs(A.full_diagonal())
    most = np.zeros(len(states.fields))
    np.maximum.at(most, states.field, own)
    most = maxima(comm, most)[states.field]
    pick = picking(comm, at := np.flatnonzero(most == 0), len(own))
    rows, columns = (pick.times(side).csr() for side in (A.matrix, A.matrix.transpose))
    products = Matrix.from_csr(comm, abs(rows.multiply(columns)).tocsr(), len(own))
    own = np.where(own > 1e-8 * most, own, most)
    own[at] = products @ per_weight(np.ones(len(own)), own)
    return np.where(own > 0, own, 1.0), most == 0


def solver_fields(
    domain: Domain,
    states: Composite,
    places: Array,
    constraining: Array,
    on_vertices: Sequence[Matrix],
) -> list[Field]:
    """A field of degree 2 steps down to degree 1 while the others go to the next coarser mesh. So
    Taylor and Hood's pair stays stable: its pressure is always one level below its velocity."""
    found = []
    for degree, own, _ in states.fields:
        gather, count = states.on_nodes(own), len(own)
        chain = [elevation(states.grid), *on_vertices] if degree == 2 else on_vertices
        points = np.stack([gather @ axis for axis in places.T], axis=1)
        multiplier = _constrains(states, own, constraining)
        found.append(
            Field(
                gather,
                degree,
                [interleaved(P, count) for P in chain],
                count,
                rigid_body_modes(points, count) if count > 1 else None,
                partial(_laplacian, domain, states, own, gather) if multiplier else None,
            )
        )
    return found


def hats(states: Composite, constraining: Array) -> Matrix:
    """In a multiplier's row: its hat function, at the nodes of the fields that are none."""
    by_field = [
        (field, _constrains(states, field.components, constraining)) for field in states.fields
    ]
    to_nodes = {2: elevation(states.grid)} if states.degree == 2 else {}
    parts = []
    for (own, multiplier), (other, alike) in product(by_field, repeat=2):
        for row, column in product(
            own.components, other.components if multiplier and not alike else ()
        ):
            rows, columns = (states.on_nodes(range(k, k + 1)) for k in (row, column))
            rows, columns = (
                to_nodes[2].times(side) if field.degree < max(own.degree, other.degree) else side
                for side, field in ((rows, own), (columns, other))
            )
            parts.append(rows.transpose.times(columns))
    return sum(parts[1:], parts[0])


def _constrains(states: Composite, own: range, constraining: Array) -> bool:
    return anywhere(states.comm, constraining & (states.component == own[0]))


def _laplacian(domain: Domain, states: Composite, own: range, gather: Matrix) -> Matrix:
    trials, tests = (components(f(states.dolfinx)) for f in (ufl.TrialFunction, ufl.TestFunction))
    form = sum(ufl.inner(ufl.grad(trials[k]), ufl.grad(tests[k])) for k in own) * ufl.dx
    whole = Assembler(domain, form, states, states).matrix()
    assert whole is not None
    return gather.times(whole).times(gather.transpose)
