"""The inverse of a fit's Hessian, with its active limits held: dense, or of low rank.

For a field the readings inform a few directions only, so the covariance is the prior's less a few
columns (Bui-Thanh, Ghattas, Martin and Stadler, A computational framework for
infinite-dimensional Bayesian inverse problems).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.sparse import diags_array

from pdectl.algebra.dissection import Dissection
from pdectl.assess.laplace.fit import Fit
from pdectl.runtime.parallel import Array

LEVEL = 1e-10
"""A direction with less than this share of its unknowns' own curvature is not determined."""
BLOCK, UNINFORMED = 8, 0.01
"""The Lanczos method adds so many directions at once, until the readings add no more than this
share to the prior's curvature in any of them."""


@dataclass(frozen=True)
class Covariance:
    variances: Array
    times: Callable[[Array], Array]
    """Its product with columns."""
    directions: Array
    """Independent changes of one σ, as columns. The readings see no others."""
    level: Array
    """Likewise those that nothing determines, each as long as a σ of its unknowns alone."""
    complete: bool = True
    """Otherwise the readings inform more directions, and the variances are too large."""


def dense(fit: Fit, precision: float) -> Covariance:
    """``precision`` turns the objective into the negative logarithm of a likelihood."""
    hessian = precision * (fit.matrix() + fit.prior())
    limits = np.reshape(list(fit.limits()), (-1, fit.size))
    own = np.abs(hessian.diagonal())
    scale = np.where(own > 0, own, np.inf) ** -0.5
    # An unknown that only limits tie to the others, as a max is, moves as much as those rows do.
    reach = np.linalg.norm(limits * scale, axis=1)[:, None]
    follows = np.max(np.abs(limits) / np.where(reach > 0, reach, np.inf), axis=0, initial=0)
    scale = np.where(own > 0, scale, 1 / np.where(follows > 0, follows, 1.0))
    rows = limits * scale
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
    moves = scale[:, None] * (null_space(rows, 1e-9) if len(rows) else np.eye(fit.size))
    values, vectors = np.linalg.eigh(moves.T @ hessian @ moves)
    known, modes = values > LEVEL, moves @ vectors
    directions, level = modes[:, known] / np.sqrt(values[known]), modes[:, ~known]
    loose = np.linalg.norm(level, axis=1) > 1e-3 * scale
    variances = np.where(loose, np.inf, np.sum(directions**2, axis=1))
    return Covariance(variances, lambda x: directions @ (directions.T @ x), directions, level)


def low_rank(fit: Fit, precision: float, floor: Array, places: Array, most: int) -> Covariance:
    """By at ``most`` so many products with the misfit's Hessian.

    Args:
        floor: The diagonal of a wide prior, for the directions that the prices leave free.
        places: The unknowns' coordinates.
    """
    matrix = precision * fit.prior() + diags_array(floor)
    prior = Dissection(matrix.tocsr(), places)
    basis, images = np.zeros((2, fit.size, 0))
    block = prior.solve(np.random.default_rng(0).normal(size=(fit.size, BLOCK)) * floor[:, None])
    complete = False
    while not complete and basis.shape[1] < most:
        for _ in range(2):  # The second pass mends the rounding of the first.
            block = block - basis @ (basis.T @ (matrix @ block))
            block = block @ _whitening(block.T @ (matrix @ block), 1e-13)
        image = precision * np.reshape([fit.times(x) for x in block.T], (-1, fit.size)).T
        complete = bool(basis.size and np.all(np.sum(block * image, axis=0) <= UNINFORMED))
        basis, images = np.hstack([basis, block]), np.hstack([images, image])
        block = prior.solve(image)
    # Nyström's form of the Hessian, in the eigenvectors that it has beside the prior.
    factor = images @ _whitening(basis.T @ images, 1e-14)
    solved = prior.solve(factor)
    gains, vectors = np.linalg.eigh(factor.T @ solved)
    gains, solved = gains[gains > UNINFORMED**2], solved @ vectors[:, gains > UNINFORMED**2]
    less = solved / np.sqrt(1 + gains)
    directions = less / np.sqrt(gains)
    if len(limits := np.array(list(fit.limits()))):
        pulled = prior.solve(limits.T) - less @ (less.T @ limits.T)
        held = pulled @ (whitening := _whitening(limits @ pulled, 1e-12))
        less = np.hstack([less, held])
        directions -= held @ (whitening.T @ (limits @ directions))
    variances = np.maximum(prior.diagonal() - np.sum(less**2, axis=1), 0)
    return Covariance(
        variances,
        lambda x: prior.solve(x) - less @ (less.T @ x),
        directions,
        basis[:, :0],
        complete,
    )


def spanning(covariance: Covariance, gradients: Array) -> Array:
    """Independent changes of one σ that move these columns' functions as all changes do."""
    moved = covariance.times(gradients)
    return np.asarray(moved @ _whitening(gradients.T @ moved, 1e-12))


def _whitening(gram: Array, least: float) -> Array:
    """W with Wᵀ gram W = I, without what has less than the ``least`` share of its columns."""
    scale = np.where(gram.diagonal() > 0, gram.diagonal(), np.inf) ** -0.5
    values, vectors = np.linalg.eigh((gram + gram.T) / 2 * np.outer(scale, scale))
    return np.asarray(scale[:, None] * vectors[:, values > least] / np.sqrt(values[values > least]))
