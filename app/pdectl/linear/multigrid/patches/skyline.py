"""Many small patches, each with a block LDLᵀ factorisation within its skyline.

The factors need all their digits: with six, stiff systems take ten times the iterations.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pdectl.linear.multigrid.patches.blocks import (
    Fields,
    four_dots,
    invert,
    multiply,
    subtract_two,
    two_dots,
)
from pdectl.linear.multigrid.patches.cover import Cover
from pdectl.linear.multigrid.patches.ordering import profile_order
from pdectl.linear.multigrid.patches.schwarz import Schwarz, graph_of
from pdectl.runtime.kernels import Rows, helper, index, kernel, rows
from pdectl.runtime.parallel import Array


class _Factors(NamedTuple):
    fields: Fields
    first: Array
    members: Array
    width: Array
    """How many members before it each one's skyline spans."""
    offset: Array
    """Of each member's rows in ``L``."""
    L: Array
    inverse: Array
    """Of each member's pivot."""
    work: Array


class Skyline(Schwarz):
    def __init__(
        self, cover: Cover, K: csr_array, fields: int, steps: int = 1, late: Array | None = None
    ) -> None:
        """Nodes where ``late`` is not 0 are eliminated last, with that factor on their pivot."""
        super().__init__(cover, fields, steps)
        self._K = rows(K.indptr, K.indices, K.data)
        self._late = np.zeros(len(cover.nodes)) if late is None else cover.gather(late)
        self._late = self._late.repeat(steps)
        order, width = profile_order(graph_of(K, fields), self._first, self._members, self._late)
        self._members, self._core = self._members[order], self._core[order]
        self._width, self._offset = (
            width,
            np.append(0, np.cumsum(fields**2 * width, dtype=np.int64)),
        )

    @cached_property
    def _factors(self) -> _Factors:
        fields = int(self._shape[2])
        return _Factors(
            fields=(0,) * fields,
            first=self._first,
            members=self._members,
            width=self._width,
            offset=self._offset,
            L=np.empty(self._offset[-1]),
            inverse=np.empty((len(self._width), fields, fields)),
            work=np.empty(fields**2 * np.diff(self._first).max(initial=0)),
        )

    def _factorize(self, blocks: Array, damping: Array) -> None:
        self._blocks, place = blocks, np.full(len(blocks), -1, np.int32)
        _factorize(self._K, blocks, damping, self._late, self._factors, place)

    def _sweep(self, right: Array, change: Array, *, backward: bool) -> None:
        right, x = right.reshape(-1), change.reshape(-1)
        _sweep(self._K, self._blocks, self._factors, self._core, right, x, backward)


@kernel
def _factorize(
    K: Rows, blocks: Array, damping: Array, late: Array, f: _Factors, place: Array
) -> None:
    """Row by row. ``place`` has each group's number as a member of the present patch, or −1."""
    F = len(f.fields)
    for patch in range(len(f.first) - 1):
        first, end = f.first[patch], f.first[patch + 1]
        for i in range(first, end):
            group, pivot = f.members[i], f.inverse[i]
            place[group] = i
            for a in range(F):
                for b in range(F):
                    pivot[a, b] = blocks[group, a, b]
            pivot[1, 1] -= damping[i]
            _copy_rows(K, f, i, place)
            _eliminate(f, i)
            if late[group]:
                for a in range(F):
                    for b in range(F):
                        pivot[a, b] *= late[group]
            invert(f.fields, pivot)
        for i in range(first, end):
            place[f.members[i]] = -1


@helper
def _copy_rows(K: Rows, f: _Factors, i: int, place: Array) -> None:
    """Put member i's rows of K into ``work``, and add their diagonal block to its pivot."""
    F = len(f.fields)
    group, left, length = f.members[i], i - f.width[i], F * f.width[i]
    for k in range(F * length):
        f.work[k] = 0.0
    for a in range(F):
        row = group if isinstance(K.value[0], complex) else F * group + a
        for k in range(K.start[row], K.start[row + 1]):
            entry, column = K.value[k], K.column[k]
            if isinstance(entry, complex):
                j, b, value = place[column], 1 - a, entry.real if a else entry.imag
            else:
                j, b, value = place[column // F], column % F, entry
            if j == i:
                f.inverse[i, a, b] += value
            elif j >= 0:
                f.work[index(a * length + F * (j - left) + b)] += value


@helper
def _eliminate(f: _Factors, i: int) -> None:
    """Turn the rows in ``work`` into those of L D; write those of L, and complete the pivot."""
    F, row, L = len(f.fields), f.work, f.L
    left, length, own = i - f.width[i], F * f.width[i], f.offset[i]
    for j in range(left, i + 1):
        at, theirs = F * (j - left), F * f.width[index(j)]
        shared = min(theirs, at)
        mine, other = at - shared, f.offset[index(j)] + theirs - shared
        # Two rows by two; an odd one out is paired with itself.
        for a in range(0, F, 2):
            for b in range(0, F, 2):
                c, d = min(a + 1, F - 1), min(b + 1, F - 1)
                ab, ad, cb, cd = four_dots(
                    row, mine + a * length, mine + c * length,
                    L, other + b * theirs, other + d * theirs, shared,
                )  # fmt: skip
                if j < i:
                    top, low = row[index(a * length + at) :], row[index(c * length + at) :]
                else:
                    top, low = f.inverse[i, a], f.inverse[i, c]
                top[b], top[d], low[b], low[d] = top[b] - ab, top[d] - ad, low[b] - cb, low[d] - cd
        if j < i:
            for a in range(F):
                for b in range(F):
                    total = 0.0
                    for c in range(F):
                        total += row[index(a * length + at + c)] * f.inverse[index(j), c, b]
                    L[index(own + a * length + at + b)] = total


@kernel
def _sweep(
    K: Rows, blocks: Array, f: _Factors, core: Array, right: Array, x: Array, backward: bool
) -> None:
    """Solve on one patch after the other, for the residual that the earlier ones leave."""
    F, patches = len(f.fields), len(f.first) - 1
    y, z = f.work[: len(f.work) // 2], f.work[len(f.work) // 2 :]
    for visit in range(patches):
        patch = patches - 1 - visit if backward else visit
        first, end = f.first[patch], f.first[patch + 1]
        for i in range(first, end):
            _residual(K, blocks, f.fields, f.members[index(i)], right, x, y, F * (i - first))
        for i in range(first, end):
            _forward(f, index(i), F * (i - first), y, z)
        for i in range(end - 1, first - 1, -1):
            _backward(f, index(i), F * (i - first), z)
            if core[index(i)]:
                for a in range(F):
                    x[index(F * f.members[index(i)] + a)] += z[index(F * (i - first) + a)]


@helper
def _residual(
    K: Rows, blocks: Array, fields: Fields, group: int, right: Array, x: Array, y: Array, at: int
) -> None:
    """Write the group's rows of right − Kx to y, from ``at`` on."""
    F, state, adjoint = len(fields), 0.0, 0.0
    if isinstance(K.value[0], complex):
        for k in range(index(K.start[group]), index(K.start[index(group + 1)])):
            state += K.value[k].real * x[index(2 * K.column[k])]
            adjoint += K.value[k].imag * x[index(2 * K.column[k] + 1)]
    for a in range(F):
        row = index(F * group + a)
        r = right[row]
        if isinstance(K.value[0], complex):
            r -= state if a else adjoint
        else:
            for k in range(index(K.start[row]), index(K.start[row + index(1)])):
                r -= K.value[k] * x[K.column[k]]
        for b in range(F):
            r -= blocks[group, a, b] * x[index(F * group + b)]
        y[index(at + a)] = r


@helper
def _forward(f: _Factors, i: index, at: int, y: Array, z: Array) -> None:
    """Member i's rows of y = L⁻¹y and z = D⁻¹y."""
    F = len(f.fields)
    length, own = F * f.width[i], f.offset[i]
    for a in range(0, F, 2):
        b = min(a + 1, F - 1)
        one, two = two_dots(f.L, own + a * length, own + b * length, y, at - length, length)
        y[index(at + a)], y[index(at + b)] = y[index(at + a)] - one, y[index(at + b)] - two
    multiply(f.fields, f.inverse[i], y, z, at)


@helper
def _backward(f: _Factors, i: index, at: int, z: Array) -> None:
    """Member i's columns of z = L⁻ᵀz."""
    F = len(f.fields)
    length, own = F * f.width[i], f.offset[i]
    for a in range(0, F, 2):
        b = min(a + 1, F - 1)
        one, two = z[index(at + a)], z[index(at + b)] if b > a else 0.0
        subtract_two(z, at - length, f.L, own + a * length, own + b * length, one, two, length)
