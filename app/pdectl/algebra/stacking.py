"""The vectors and matrices of several cases as one. Each rank has its share of every case."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from pdectl.algebra.matrix import Matrix
from pdectl.algebra.spacetime import SpaceTime, Steps, Term, in_time
from pdectl.algebra.stencil import Stencil
from pdectl.runtime.parallel import Array, Comm, anywhere, joined, offset, summed

type Run = tuple[int, int, float]
"""The first of some consecutive entries, their number, and a factor."""


class Placement:
    """A case's vector is  factors · whole[index],  in runs of this rank's ``size`` entries."""

    def __init__(self, comm: Comm, size: int, runs: Sequence[Run]) -> None:
        self.comm, self.size, self.runs = comm, size, runs

    def __call__(self, whole: Array) -> Array:
        parts = [whole[a : a + n] if x == 1 else x * whole[a : a + n] for a, n, x in self.runs]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def add(self, whole: Array, own: Array) -> None:
        """The transpose: add a case's forces to the ``whole``."""
        for (first, count, factor), part in zip(self.runs, self._split(own), strict=True):
            whole[first : first + count] += factor * part

    def put(self, whole: Array, own: Array) -> None:
        """The inverse: write a case's values into the ``whole``."""
        for (first, count, factor), part in zip(self.runs, self._split(own), strict=True):
            if factor:
                whole[first : first + count] = part / factor

    @cached_property
    def index(self) -> Array:
        return np.concatenate([first + np.arange(count) for first, count, _ in self.runs])

    @cached_property
    def factors(self) -> Array:
        return np.repeat([x for _, _, x in self.runs], [count for _, count, _ in self.runs])

    def columns(self, csr: csr_array) -> csr_array:
        """Rows that act on the case's vector, as rows that act on the whole."""
        starts, shifts, factors, size = self._of_all_ranks
        run = np.searchsorted(starts, csr.indices, "right") - 1
        entries = csr.data * factors[run], csr.indices + shifts[run], csr.indptr
        return csr_array(entries, (csr.shape[0], size))

    @cached_property
    def _of_all_ranks(self) -> tuple[Array, Array, Array, int]:
        comm, (firsts, counts, factors) = self.comm, map(np.array, zip(*self.runs, strict=True))
        starts = offset(comm, int(counts.sum())) + np.cumsum(counts) - counts
        shifts = firsts + offset(comm, self.size) - starts
        starts, shifts, factors = (joined(comm, x) for x in (starts, shifts, factors))
        return starts, shifts, factors, summed(comm, self.size)

    def _split(self, own: Array) -> list[Array]:
        return np.split(own, np.cumsum([count for _, count, _ in self.runs])[:-1])


def in_turn(comm: Comm, sizes: Sequence[int]) -> list[Placement]:
    """For vectors that follow each other."""
    ends = np.cumsum(sizes).tolist()
    return [
        Placement(comm, ends[-1], [(end - size, size, 1.0)])
        for end, size in zip(ends, sizes, strict=True)
    ]


def stacked(
    matrices: Sequence[Matrix | None],
    rows: Sequence[Placement],
    columns: Sequence[Placement],
    weights: Sequence[float] | None = None,
) -> Matrix | None:
    """Σ weight · rowsᵀ · matrix · columns, over the cases."""
    each = zip(matrices, rows, columns, weights or [1.0] * len(rows), strict=True)
    present = [(m, row, column, weight) for m, row, column, weight in each if m is not None]
    if not present:
        return None
    whole = vstack([column.columns(m.assembled.csr()) for m, _, column, _ in present], "csr")
    index = np.concatenate([row.index for _, row, _, _ in present])
    factors = np.concatenate([weight * row.factors for _, row, _, weight in present])
    if len(index) != rows[0].size or np.any(index != np.arange(len(index))) or np.any(factors != 1):
        entries = factors, (index, np.arange(len(index)))
        whole = csr_array(entries, (rows[0].size, len(index))) @ whole
    return Matrix.from_csr(rows[0].comm, csr_array(whole), columns[0].size)


def copies(matrix: Matrix, count: int) -> Matrix:
    """The block diagonal matrix with this one in each case."""
    rows, columns = (in_turn(matrix.comm, [n] * count) for n in (matrix.rows, matrix.columns))
    whole = stacked([matrix] * count, rows, columns)
    assert whole is not None
    return whole


def block_diagonal(
    matrices: Sequence[Matrix | None], weights: Sequence[float] | None = None
) -> Matrix | None:
    """Of square matrices of one size. Operators in time keep their terms and their steps."""
    if (some := next(filter(None, matrices), None)) is None:
        return None
    if not all(isinstance(matrix, SpaceTime) for matrix in filter(None, matrices)):
        places = in_turn(some.comm, [some.rows] * len(matrices))
        return stacked(matrices, places, places, weights)
    return _by_terms(matrices, lambda parts: block_diagonal(parts, weights), weights)


def in_a_column(matrices: Sequence[Matrix], columns: Sequence[Placement]) -> Matrix | None:
    """Each case's rows in turn. Operators in time keep their terms if all columns are shared."""
    comm, size = matrices[0].comm, columns[0].size
    alike = all(len(x.index) == size and x.runs == columns[0].runs for x in columns)
    terms = [term for x in matrices if isinstance(x, SpaceTime) for term in x.terms]
    plain = all(isinstance(x, SpaceTime) for x in matrices)
    plain &= all(x.blocks.diagonal is None and x.right is None for x in terms)
    if anywhere(comm, not (alike and plain)):
        return stacked(matrices, in_turn(comm, [x.rows for x in matrices]), columns)
    height, width = in_time(matrices[0]).shape
    places = in_turn(comm, [height] * len(matrices)), in_turn(comm, [width]) * len(matrices)
    return _by_terms(matrices, lambda parts: stacked(parts, *places), None, width)


def _by_terms(
    matrices: Sequence[Matrix | None],
    spatial: Callable[[Sequence[Matrix | None]], Matrix | None],
    weights: Sequence[float] | None,
    width: int | None = None,
) -> SpaceTime:
    """``spatial`` joins one step's blocks. The result is square, unless it has a ``width``."""
    some, spatial = in_time(next(filter(None, matrices))), cache(spatial)
    size, steps, count = some.shape[0], some.steps, len(matrices)
    groups: dict[object, dict[int, Term]] = {}
    for case, matrix in enumerate(matrices):
        seen = Counter[object]()
        for term in matrix.terms if isinstance(matrix, SpaceTime) else ():
            seen[key := (_key(term.inner), _key(term.outer))] += 1
            groups.setdefault((key, seen[key]), {})[case] = term

    def joint(terms: dict[int, Term]) -> Term:
        first, nothing = next(iter(terms.values())), Term(Steps((None,) * steps))
        each = [terms.get(case, nothing) for case in range(count)]
        by_step = zip(*(term.blocks.matrices for term in each), strict=True)
        diagonals, diagonal = [term.blocks.diagonal for term in each], None
        if widths := [x.shape[1] for x in diagonals if x is not None]:
            diagonal = np.concatenate(
                [
                    np.broadcast_to(0.0 if x is None else weight * x, (size, max(widths)))
                    for x, weight in zip(diagonals, weights or [1.0] * count, strict=True)
                ]
            )
        left, right = (
            None
            if all(x is None for x in sides)
            else np.concatenate([np.ones(size * steps) if x is None else x for x in sides])
            for sides in ([term.left for term in each], [term.right for term in each])
        )
        blocks = Steps(tuple(map(spatial, by_step)), diagonal)
        return Term(blocks, first.inner, first.outer, left, right)

    shape = count * size, count * size if width is None else width
    return SpaceTime(some.comm, shape, list(map(joint, groups.values())))


def diagonal_blocks(matrix: Matrix, count: int) -> list[csr_array]:
    """This rank's rows of each of the equal blocks of a block diagonal matrix."""
    size, csr = matrix.rows // count, matrix.csr()
    sizes = np.array(matrix.comm.allgather(size))
    firsts = np.cumsum(sizes) - sizes
    owner = np.searchsorted(count * firsts, csr.indices, "right") - 1
    columns = firsts[owner] + (csr.indices - count * firsts[owner]) % sizes[owner]
    whole = csr_array((csr.data, columns, csr.indptr), (matrix.rows, sizes.sum()))
    return [whole[case * size : (case + 1) * size] for case in range(count)]


def _key(stencil: Stencil) -> object:
    return stencil.weights.shape, stencil.weights.tobytes(), stencil.cyclic
