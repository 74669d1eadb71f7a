"""The size of the terms that cancel in the state's or the adjoint's equation, field by field.

The fields' units differ, so a sum over all rows would hide the one with the smallest numbers. The
norm is the sum over the nodes, which is that of L¹ and also suits multipliers that are measures.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdectl.algebra import Block, per_weight
from pdectl.methods.constants import MOST_FORGIVEN, NEGLIGIBLE, ROUNDING
from pdectl.program import Program
from pdectl.runtime.parallel import Array


@dataclass(frozen=True, eq=False)
class Terms:
    """The sizes in one equation."""

    program: Program
    sizes: Array
    """(2, fields): as they are, and per conductivity, so that poor conductors count too."""
    magnitudes: Array
    """The mean of |unknown| in each field, with a floor."""
    rounding: Array
    """Of each node's rows."""

    def relative(self, residual: Array, *, forgiving: bool = True) -> float:
        """The largest ratio of a field's residual to its terms. Where both vanish, it is 0."""
        nodes = self.program.nodes
        whole, per_rate = nodes.norms(residual), nodes.inverse_rate
        excess = np.maximum(whole - forgiving * self.rounding, 0)
        sums = nodes.fields.sums(whole, whole * per_rate, excess, excess * per_rate)
        # Where the operator is singular, an absurdly large iterate would have all forgiven.
        errors = np.where(sums[:2] > MOST_FORGIVEN * self.sizes, sums[:2], sums[2:])
        return max(map(ratio, errors.ravel(), self.sizes.ravel()))


def terms_of(
    program: Program, A: Block, unknown: Array, load: Array, drive: Array, *, transposed: bool
) -> Terms:
    """Measure the equation  A unknown = load,  or its transpose.

    ``load`` is the size of the right side in each node's rows. ``drive`` is how large each field
    might become, for when its optimum is zero.
    """
    nodes, fields = program.nodes, program.nodes.fields
    pivots, means = A.pivots(len(nodes.durations)), nodes.means(unknown)
    rounding, (volumes,) = ROUNDING * pivots * nodes.norms(unknown), fields.sums(nodes.weights)
    # A field's own term counts as for the smoothest function: a second derivative's rows cancel.
    own = np.stack([nodes.least_rates * volumes, volumes])
    slopes = own[:, None] * np.eye(len(volumes))
    """(2, of a field, in a field's rows): the terms that a unit of the one makes in the other."""
    if len(volumes) > 1:
        coupled, reaches, noise = _coupled(program, A, pivots, unknown, transposed=transposed)
        load, rounding = load + coupled, rounding + noise
        slopes *= fields.sums(pivots * nodes.norms(~program.fixed))[0] > 0
        own = slopes.diagonal(axis1=1, axis2=2).copy()
        slopes += [fields.sums(*reaches), fields.sums(*reaches * nodes.inverse_rate)]
    sizes = fields.sums(load, load * nodes.inverse_rate) + own * means
    # What the terms would make of a field: those of its own rows, or for a pressure the others.
    responses = np.array([per_weight(sizes[1], slope) for slope in slopes[1]])
    floors = NEGLIGIBLE * (drive + np.where(own[1], responses.diagonal(), responses.max(axis=1)))
    return Terms(program, sizes + floors @ slopes, means + floors, rounding)


def _coupled(
    program: Program, A: Block, pivots: Array, unknown: Array, *, transposed: bool
) -> tuple[Array, Array, Array]:
    """The other fields' terms at each node; those for a unit of each field; and their rounding."""
    assert A.matrix is not None
    fields, weights, moving = program.fields, program.weights, ~program.fixed
    times, absolute = (
        matrix.transposed_times if transposed else matrix.__matmul__
        for matrix in (A.matrix, A.matrix.absolute)
    )
    # What a first derivative leaves of the smoothest field: about h / L.
    nodes = program.nodes
    own = nodes.rate * nodes.weights * (pivots > 0), pivots * nodes.norms(moving)
    shares = per_weight(*nodes.fields.sums(*own))
    smooth = np.sqrt(shares[shares > 0].min(initial=1.0))
    terms, rounding, reaches = np.zeros(len(moving)), np.zeros(len(moving)), []
    means = np.divide(*fields.sums(weights * unknown, weights))
    for mask, mean in zip(fields.masks(), means, strict=True):
        others, whole = moving & ~mask, absolute(np.abs(unknown) * mask)
        # It may enter by a first derivative, which does not see its level.
        varying = absolute(np.abs(unknown - mean) * mask) + NEGLIGIBLE * whole
        terms += others * (np.abs(times(unknown * mask)) + smooth * varying)
        rounding += ROUNDING * whole
        reaches.append(nodes.norms(others * smooth * absolute(1.0 * mask)))
    return nodes.norms(terms), np.array(reaches), nodes.norms(rounding)


def ratio(part: float, whole: float) -> float:
    """part / whole, with 0 / 0 = 0, and infinite for what is not a number."""
    if part == 0:
        return 0.0
    return float(part / whole) if whole > 0 and np.isfinite(part + whole) else np.inf
