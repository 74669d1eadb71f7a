"""Helpers for the kernels of a block LDLᵀ factorisation, whose pivots are whole groups."""

from __future__ import annotations

from pdectl.runtime.kernels import helper, index, reduction
from pdectl.runtime.parallel import Array

type Fields = tuple[int, ...]
"""As long as a group. A tuple's length is known to the compiler, which unrolls the loops."""


@helper
def invert(fields: Fields, m: Array) -> None:
    """In place, by bordering. State and adjoint are one pivot, as either diagonal may vanish."""
    scale = 1 / (m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0])
    m[0, 0], m[1, 1] = scale * m[1, 1], scale * m[0, 0]
    m[0, 1], m[1, 0] = -scale * m[0, 1], -scale * m[1, 0]
    for k in range(2, len(fields)):
        pivot = m[k, k]
        for a in range(k):
            m[a, k] = 0.0
            for b in range(k):
                m[a, k] += m[a, b] * m[k, b]
            pivot -= m[k, a] * m[a, k]
        for a in range(k):
            for b in range(k):
                m[a, b] += m[a, k] * m[b, k] / pivot
        for a in range(k):
            m[a, k] = m[k, a] = -m[a, k] / pivot
        m[k, k] = 1 / pivot


@helper
def multiply(fields: Fields, block: Array, x: Array, y: Array, at: int) -> None:
    """y = block · x, for the group from ``at`` on."""
    for a in range(len(fields)):
        total = 0.0
        for b in range(len(fields)):
            total += block[a, b] * x[index(at + b)]
        y[index(at + a)] = total


@helper
def subtract_two(y: Array, at: int, L: Array, a: int, b: int, u: float, v: float, n: int) -> None:
    """From y's n entries from ``at`` on, subtract u times L's from a on, and v times L's from b."""
    for k in range(n):
        y[index(at + k)] -= L[index(a + k)] * u + L[index(b + k)] * v


@reduction
def two_dots(left: Array, a: int, c: int, right: Array, b: int, n: int) -> tuple[float, float]:
    """The products of the n entries from a and from c on with those from b on."""
    ab = cb = 0.0
    for k in range(n):
        ab += left[index(a + k)] * right[index(b + k)]
        cb += left[index(c + k)] * right[index(b + k)]
    return ab, cb


@reduction
def four_dots(
    left: Array, a: int, c: int, right: Array, b: int, d: int, n: int
) -> tuple[float, float, float, float]:
    """The products of the n entries from a and from c on with those from b and from d on."""
    ab = ad = cb = cd = 0.0
    for k in range(n):
        ab += left[index(a + k)] * right[index(b + k)]
        ad += left[index(a + k)] * right[index(d + k)]
        cb += left[index(c + k)] * right[index(b + k)]
        cd += left[index(c + k)] * right[index(d + k)]
    return ab, ad, cb, cd
