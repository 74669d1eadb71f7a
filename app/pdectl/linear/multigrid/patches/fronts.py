"""Duff and Reid's multifrontal LDLᵀ, with each group as one pivot.

A front's columns of L, and its update (the Schur complement on its rim), go column by column.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdectl.linear.multigrid.patches.blocks import Fields, invert, multiply, subtract_two, two_dots
from pdectl.linear.multigrid.patches.ordering import Fronts
from pdectl.runtime.kernels import Rows, helper, index, kernel, subtract_product
from pdectl.runtime.parallel import Array

BLOCK = 96
"""Columns in one product. Narrow ones waste less on the upper triangle."""


class Factors(NamedTuple):
    fields: Fields
    L_at: Array
    L: Array
    inverse: Array
    """Of each pivot."""


def update_places(fronts: Fronts, sizes: Array) -> tuple[Array, int]:
    """Where updates of these sizes wait for their parents, and the room that they need.

    Levels of the tree take turns on two stacks, so that a front never overwrites its children.
    """
    tops, odd = np.zeros((len(sizes), 2), np.int64), np.zeros(len(sizes), bool)
    parents = np.zeros(1, int)
    while len(parents := parents[fronts.left[parents] > 0]):
        left = fronts.left[parents]
        for child in (left, left + 1):
            tops[child], odd[child] = tops[parents, ::-1], ~odd[parents]
        tops[left + 1, 0] += sizes[left]
        parents = np.append(left, left + 1)
    places = tops[:, 0] + odd * (tops[:, 0] + sizes)[~odd].max()
    return places, int((places + sizes).max())


@kernel
def factorize(
    K: Rows,
    blocks: Array,
    fronts: Fronts,
    factors: Factors,
    update_at: Array,
    updates: Array,
    W: Array,
    numbers: Array,
) -> None:
    """Of K, whose values are blocks, plus the diagonal ``blocks``. The rest is work space."""
    F, row = len(factors.fields), numbers[0]
    for f in fronts.sequence:
        pivots, groups, left = fronts.pivots[f], fronts.end[f] - fronts.pivots[f], fronts.left[f]
        L, update = factors.L[factors.L_at[f] : factors.L_at[f + 1]], updates[update_at[f] :]
        rim = fronts.rims[fronts.rim_at[f] : fronts.rim_at[f + 1]]
        own, later = F * groups, F * len(rim)
        rows = own + later
        for k in range(len(L)):
            L[k] = 0.0
        for j in range(later):
            for k in range(j - j % F, later):
                update[index(j * later + k)] = 0.0
        for k in range(groups + len(rim)):
            row[pivots + k if k < groups else rim[k - groups]] = F * k
        for child in range(left, left + 2 if left else 0):
            theirs = numbers[1, : fronts.rim_at[child + 1] - fronts.rim_at[child]]
            for k in range(len(theirs)):
                theirs[k] = row[fronts.rims[fronts.rim_at[child] + k]]
            _extend_add(factors.fields, updates[update_at[child] :], theirs, L, update, own, later)
        for i in range(pivots, pivots + groups):
            group, at = fronts.order[i], row[i] * rows
            _add_block(factors.fields, blocks[group], L, at + row[i], rows)
            for k in range(K.start[group], K.start[group + 1]):
                j = fronts.place[K.column[k]]
                if j >= i:
                    _add_block(factors.fields, K.value[k], L, at + row[j], rows)
        _factorize_panel(factors.fields, L, W, rows, factors.inverse[pivots : pivots + groups])
        _subtract(later, later, own, L[own:], W[own:], rows, update, later)


@helper
def _add_block(fields: Fields, block: Array, L: Array, at: int, rows: int) -> None:
    for a in range(len(fields)):
        for b in range(len(fields)):
            L[index(at + a * rows + b)] += block[a, b]


@helper
def _extend_add(
    fields: Fields, child: Array, row: Array, L: Array, update: Array, own: int, later: int
) -> None:
    """Add a child's update, whose groups start at these rows of the front."""
    F = len(fields)
    for j in range(len(row)):
        for b in range(F):
            column, source = row[j] + b, (F * j + b) * F * len(row)
            target = L if column < own else update
            at = column * (own + later) if column < own else (column - own) * later - own
            for i in range(j, len(row)):
                to = at + row[index(i)]
                for a in range(F):
                    target[index(to + a)] += child[index(source + F * i + a)]


@helper
def _factorize_panel(fields: Fields, L: Array, W: Array, rows: int, inverse: Array) -> None:
    """Turn a front's first columns into L, and leave L D in W."""
    F = len(fields)
    for group in range(len(inverse)):
        pivot, first, done = inverse[group], F * group, F * (group + 1)
        for a in range(F):
            for b in range(F):
                pivot[a, b] = L[index((first + min(a, b)) * rows + first + max(a, b))]
        invert(fields, pivot)
        for k in range(F * rows):
            W[index(first * rows + k)] = L[index(first * rows + k)]
        for a in range(F):
            at, u, v = (first + a) * rows + done, pivot[0, a], pivot[1, a]
            source = first * rows + done
            for k in range(rows - done):
                L[index(at + k)] = u * W[index(source + k)] + v * W[index(source + rows + k)]
            for b in range(2, F):
                u = pivot[b, a]
                for k in range(rows - done):
                    L[index(at + k)] += u * W[index(source + b * rows + k)]
        # As in a recursion by halves: each finished half updates the other in one product.
        half = F * ((group + 1) & -(group + 1))
        columns, at = min(half, F * len(inverse) - done), (done - half) * rows + done
        _subtract(rows - done, columns, half, L[at:], W[at:], rows, L[done * (rows + 1) :], rows)


@helper
def _subtract(
    rows: int, columns: int, depth: int, L: Array, W: Array, stride: int, C: Array, C_stride: int
) -> None:
    """C −= L Wᵀ, on and below the diagonal."""
    for j in range(0, columns if depth else 0, BLOCK):
        width, corner = min(columns - j, BLOCK), C[j * (C_stride + 1) :]
        subtract_product(rows - j, width, depth, L[j:], W[j:], stride, corner, C_stride)


@kernel
def solve(fronts: Fronts, factors: Factors, y: Array, z: Array, v: Array) -> None:
    """z = L⁻ᵀD⁻¹L⁻¹y, in the order of elimination. It overwrites y, and v is work space."""
    F, L = len(factors.fields), factors.L
    for f in fronts.sequence:
        first, own = F * fronts.pivots[f], F * (fronts.end[f] - fronts.pivots[f])
        rim = fronts.rims[fronts.rim_at[f] : fronts.rim_at[f + 1]]
        rows = _gather(factors.fields, y, first, own, rim, v)
        for j in range(0, own, F):
            at = factors.L_at[f] + j * rows + j + F
            for a in range(0, F, 2):
                b = min(a + 1, F - 1)
                one, two = v[index(j + a)], v[index(j + b)] if b > a else 0.0
                subtract_two(v, j + F, L, at + a * rows, at + b * rows, one, two, rows - j - F)
            multiply(factors.fields, factors.inverse[index((first + j) // F)], v, z[first:], j)
        for k in range(len(rim)):
            for a in range(F):
                y[index(F * rim[k] + a)] = v[index(own + F * k + a)]
    for f in fronts.sequence[::-1]:
        first, own = F * fronts.pivots[f], F * (fronts.end[f] - fronts.pivots[f])
        rim = fronts.rims[fronts.rim_at[f] : fronts.rim_at[f + 1]]
        rows = _gather(factors.fields, z, first, own, rim, v)
        for j in range(own - F, -1, -F):
            at = factors.L_at[f] + j * rows + j + F
            for a in range(0, F, 2):
                b = min(a + 1, F - 1)
                one, two = two_dots(L, at + a * rows, at + b * rows, v, j + F, rows - j - F)
                v[index(j + a)], v[index(j + b)] = v[index(j + a)] - one, v[index(j + b)] - two
        for k in range(own):
            z[index(first + k)] = v[k]


@helper
def _gather(fields: Fields, x: Array, first: int, own: int, rim: Array, v: Array) -> int:
    """Copy a front's entries of x to v, and return their number."""
    F = len(fields)
    for k in range(own):
        v[k] = x[index(first + k)]
    for k in range(len(rim)):
        for a in range(F):
            v[index(own + F * k + a)] = x[index(F * rim[k] + a)]
    return own + F * len(rim)
