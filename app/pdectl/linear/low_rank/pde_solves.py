"""Solves with A and Aᵀ alone. They are all that a low-rank problem asks of the mesh."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from pdectl.algebra import Block
from pdectl.algebra.nesting import ScaledBlocks
from pdectl.algebra.shells import Operator
from pdectl.algebra.spacetime import SpaceTime
from pdectl.linear.elimination.condensed import TwoFieldInverse, TwoFields
from pdectl.linear.inverses import OperatorInverse
from pdectl.linear.petsc.krylov import Krylov
from pdectl.linear.system import Layout
from pdectl.linear.time_stepping import TimeStepping
from pdectl.runtime.parallel import Array, summed

WIDEST, MOST_ROWS = 700, 150_000
"""Up to this cross-section and size, a factorisation repays itself within a few solves."""
TOLERANCE = 1e-6
"""The residual that iterative solves leave. The Krylov method around them does the rest."""
ANCHOR = 1e-4
"""A reaction of this share of the least rate makes an insulated body's A regular."""


class PDESolves(NamedTuple):
    forward: Operator
    backward: Operator


def factorizes(A: Block, layout: Layout) -> bool:
    """Whether factorising A pays. Steps that share their operator share its factors."""
    steps, distinct = layout.steps or 1, 1
    if isinstance(A.matrix, SpaceTime):
        blocks = [term.blocks for term in A.matrix.terms]
        columns = (b.diagonal.shape[1] for b in blocks if b.diagonal is not None)
        varying = any(len(b.distinct) > 1 for b in blocks) or max(columns, default=1) > 1
        distinct = steps if varying else 1
    work = (layout.components * layout.cross_section()) ** 3 * distinct
    rows = summed(layout.comm, len(A.diagonal)) / steps * distinct
    return bool(work <= WIDEST**3 * steps / distinct and rows <= MOST_ROWS)


def regular(A: Block, layout: Layout) -> Block:
    """A itself, unless it is that of a stationary, insulated body."""
    if not layout.steps and A.ignores_constants():
        return A.shifted(ANCHOR * layout.program.nodes.least_rates.min() * layout.program.weights)
    return A


def pde_solves(A: Block, layout: Layout, iterative: TwoFieldInverse, *, direct: bool) -> PDESolves:
    A = regular(A, layout)
    if direct:
        factors = partial(OperatorInverse, kind="direct", layout=layout, prefix="pde_")
        inverse = TimeStepping(A, factors) if layout.steps else factors(A)
        return PDESolves(inverse.forward, inverse.backward)
    zero = np.zeros(len(A.diagonal))
    iterative.prepare(TwoFields(zero, A, zero))
    weights = np.abs(A.full_diagonal()) ** -0.5
    matrices = ScaledBlocks(layout.comm).pair(A, weights, weights)
    krylov = Krylov(prefix="pde_")

    def solve(field: int, load: Array) -> Array:
        def inverse(scaled: Array) -> Array:
            right = np.zeros((2, len(scaled)))
            right[1 - field] = scaled / weights
            return np.asarray(iterative.invert(right)[field] / weights)

        found = krylov.use(matrices[field].petsc).solve(weights * load, inverse, TOLERANCE)
        return np.asarray(weights * found.x)

    return PDESolves(partial(solve, 0), partial(solve, 1))
