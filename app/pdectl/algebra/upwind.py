"""Artificial diffusion along edges, after Kuzmin and Turek's discrete upwinding."""

from __future__ import annotations

import numpy as np

from pdectl.algebra.matrix import Block, Matrix


def edge_diffusion(convection: Matrix, rest: Matrix | None = None) -> Block:
    """The least symmetric diffusion that leaves convection no positive coupling between nodes.

    dᵢⱼ = max(0, cᵢⱼ + min(kᵢⱼ, 0), cⱼᵢ + min(kⱼᵢ, 0)), where k is the rest of the operator.
    """
    couplings = convection.csr()
    if rest is not None:
        couplings = couplings + rest.csr().minimum(0)
    couplings = couplings.maximum(0)
    first = convection.petsc.getOwnershipRange()[0]
    rows = np.repeat(np.arange(first, first + convection.rows), np.diff(couplings.indptr))
    couplings.data[couplings.indices == rows] = 0
    edges = couplings.maximum(convection.like(couplings).transpose.csr())
    return Block(np.asarray(edges.sum(axis=1)), convection.like(-edges))
