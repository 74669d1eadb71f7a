"""The sizes of the equation's rows, and the state's fields as the linear solvers see them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import combinations, product

import numpy as np
import ufl

from pdectl.algebra import Block, Matrix, interleaved, per_weight
from pdectl.algebra.matrix import picking
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.bounds import components
from pdectl.discrete.domain import Domain
from pdectl.discrete.space import Space
from pdectl.program.layout import Field
from pdectl.runtime.parallel import Array, anywhere, largest


def diagonals(A: Block, states: Space, stored: Array) -> tuple[Array, Array]:
    """The size of each row's pivot, and which rows constrain other fields, as a pressure's do.

    Those have no diagonal entry, and take that of their Schur complement. ``stored`` is what the
    time derivative adds over the whole span; a history has nothing else.
    """
    assert A.matrix is not None
    comm, constraining = states.comm, np.zeros(states.size, bool)
    size = np.abs(A.full_diagonal()) + stored
    for number in range(len(states.fields)):
        own = states.field == number
        if not (most := largest(comm, size[own])):
            constraining |= own
        elif anywhere(comm, size[own] < 1e-8 * most):
            # Convection can empty the row of a node where the flow enters, but not its column.
            column = A.matrix.absolute.transposed_times(1.0 * own)
            size = np.where(own & (size < 0.01 * column), column, size)
            size[own & (size < 1e-14 * most)] = (
                most  # Beside a field on facets, only rounding is left.
            )
    if anywhere(comm, constraining):
        pick = picking(comm, at := np.flatnonzero(constraining), len(size))
        rows, columns = (pick.times(side).csr() for side in (A.matrix, A.matrix.transpose))
        products = Matrix.from_csr(comm, abs(rows.multiply(columns)).tocsr(), len(size))
        size[at] = products @ per_weight(np.ones(len(size)), size)
    return np.where(size > 0, size, 1.0), constraining


def prolongations(domain: Domain, states: Space, on_vertices: Sequence[Matrix]) -> list[Matrix]:
    """Those of an interleaved state, from the finest level down.

    The first ends in the state's unknowns; coarser levels keep the order of the grid's nodes.
    """
    own = range(states.components)
    chain, dofs = _chain(domain, states, own, on_vertices), states.owned_node_dofs(own)
    if chain and anywhere(states.comm, not np.array_equal(dofs, np.arange(states.size))):
        chain[0] = states.gather(own).transpose.times(chain[0])
    return chain


def solver_fields(
    domain: Domain, states: Space, places: Array, constraining: Array, on_vertices: Sequence[Matrix]
) -> list[Field]:
    """Each field of the state with its own multigrid levels.

    A field of degree 2 steps down to degree 1 while the others go to the next coarser mesh. So
    Taylor and Hood's pair stays stable: its pressure is always one level below its velocity.
    """
    found = []
    for degree, own, _ in states.fields:
        gather, count = states.gather(own), len(own)
        points = np.stack([gather @ axis for axis in places.T], axis=1)
        multiplier = constrains(states, own, constraining)
        found.append(
            Field(
                gather,
                degree,
                _chain(domain, states, own, on_vertices),
                count,
                rigid_body_modes(points, count) if count > 1 else None,
                partial(_laplacian, domain, states, own) if multiplier else None,
            )
        )
    return found


def hats(domain: Domain, states: Space, constraining: Array) -> Matrix:
    """A matrix with a multiplier's hat function in its row, at the nodes of the other fields."""
    multiplier = [
        constrains(states, range(k, k + 1), constraining) for k in range(states.components)
    ]
    parts = []
    for pair in product(np.flatnonzero(multiplier), np.flatnonzero(np.logical_not(multiplier))):
        highest = max(states.degrees[k] for k in pair)
        rows, columns = (
            domain.elevation.times(side) if states.degrees[k] < highest else side
            for k, side in ((k, states.gather(range(k, k + 1))) for k in pair)
        )
        parts.append(rows.transpose.times(columns))
    return sum(parts[1:], parts[0])


def rigid_body_modes(places: Array, components: int) -> Array:
    """Each component's constant; and the rotations, if there is one component for each axis."""
    component = np.arange(len(places)) % components
    modes = [1.0 * (component == k) for k in range(components)]
    if components == places.shape[1]:
        for a, b in combinations(range(components), 2):
            modes.append(modes[a] * places[:, b] - modes[b] * places[:, a])
    return np.array(modes)


def constrains(states: Space, own: range, constraining: Array) -> bool:
    """Whether the field with the components ``own`` is a multiplier, such as a pressure."""
    return anywhere(states.comm, constraining & (states.component == own[0]))


def _chain(
    domain: Domain, states: Space, own: range, on_vertices: Sequence[Matrix]
) -> list[Matrix]:
    steps = [domain.elevation, *on_vertices] if states.degrees[own[0]] == 2 else on_vertices
    return [interleaved(matrix, len(own)) for matrix in steps]


def _laplacian(domain: Domain, states: Space, own: range) -> Matrix:
    trials, tests = (components(f(states.dolfinx)) for f in (ufl.TrialFunction, ufl.TestFunction))
    form = sum(ufl.inner(ufl.grad(trials[k]), ufl.grad(tests[k])) for k in own) * ufl.dx
    whole, gather = Assembler(domain, form, states, states).matrix(), states.gather(own)
    assert whole is not None
    return gather.times(whole).times(gather.transpose)
