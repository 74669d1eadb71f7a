"""Coarsening in space: geometric levels as far as they go, and GAMG's below them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Matrix
from pdectl.algebra.spacetime import SpaceTime
from pdectl.algebra.upwind import edge_diffusion
from pdectl.linear.multigrid.fields import alike, coarser_kinds, joined, kinds_of
from pdectl.linear.petsc.gamg import gamg_prolongations
from pdectl.linear.system import Layout
from pdectl.program.layout import Field
from pdectl.runtime.parallel import Array, Comm, anywhere, largest

FEW, FEW_IN_TIME = 100, 30
"""About the rows of GAMG's last level. In time, all steps are factorised at once there."""
FEW_OF_FIELD = 10
"""The field with the fewest levels ends the coarsening of a mixed state."""
SLIGHT = 0.05
"""Sweeps converge without an upwinding that would add only this share to the diagonal."""


@dataclass(frozen=True, eq=False)
class Transfer:
    """The maps between a level and the next coarser one."""

    prolongation: Matrix
    others: tuple[Matrix, ...] = ()
    """The prolongations of the fields beside state and adjoint."""
    team: Comm | None = None
    """The coarser level's ranks, where they are fewer. One that is left out is alone in it."""
    kinds: Array | None = None
    """The component of each coarse unknown of a mixed state, until that level is gathered."""

    @property
    def by_field(self) -> tuple[Matrix, ...]:
        return self.prolongation, self.prolongation, *self.others

    def restrict(self, fine: Array) -> Array:
        if self._paired(fine):
            return self.prolongation.transposed_times(fine.T).T
        return np.stack([P.transposed_times(x) for P, x in zip(self.by_field, fine, strict=True)])

    def correct(self, fine: Array, coarse: Array) -> None:
        """Add the prolonged ``coarse`` fields to the ``fine`` ones, in place."""
        if self._paired(fine):
            return self.prolongation.on_lines.add_product(coarse.T, fine.T)
        for P, field, correction in zip(self.by_field, fine, coarse, strict=True):
            if field.ndim > 1:
                P.on_lines.add_product(correction, field)
            else:
                field += P @ correction
        return None

    def _paired(self, fields: Array) -> bool:
        """Whether they are a stationary level's two, which it keeps side by side."""
        return fields.ndim == 2 and not self.others

    def lump(self, diagonal: Array) -> Array:
        """A diagonal that stands for Pᵀ diag P, so that a Newton step multiplies no matrices."""
        P = self.prolongation
        return P.absolute.transposed_times((diagonal.T * P.row_sums).T)

    def below(self, product: Matrix) -> Matrix:
        """Move a Galerkin product to the coarser level's ranks."""
        team = self.team
        return product if team is None else Matrix.from_csr(team, product.csr(), product.rows)

    def galerkin(self, A: Matrix) -> Matrix:
        return Matrix(A.petsc.ptap(self.prolongation.petsc)).pruned()


def coarsen(
    A: Matrix, layout: Layout, geometric: Sequence[Matrix]
) -> tuple[list[Matrix], list[Transfer]]:
    """Galerkin operators from the finest down, and the transfers between them."""
    if isinstance(A, SpaceTime):
        transfers = coarsen(spatial(A), layout, geometric)[1]
        in_time = accumulate(transfers, _coarser_in_time, initial=A.without_diagonals())
        return [*in_time], transfers
    operators, transfers = [A], []
    prolongations, kinds = _steps(layout, geometric, lambda: operators[-1]), kinds_of(layout)
    while not _small(operators[-1], layout) and (P := next(prolongations, None)):
        transfers.append(Transfer(P, kinds=(kinds := coarser_kinds(kinds, P))))
        operators.append(smoothable(transfers[-1].galerkin(operators[-1]), kinds))
    return operators, transfers


def _steps(
    layout: Layout, geometric: Sequence[Matrix], reached: Callable[[], Matrix]
) -> Iterator[Matrix]:
    fixed, few = layout.program.fixed[:: layout.steps], FEW_IN_TIME if layout.steps else FEW
    if not layout.fields:
        return _descent(geometric, fixed, layout.near_kernel, layout.components, few, reached)
    gathers = [field.gather for field in layout.fields]

    def of_field(number: int, field: Field) -> Iterator[Matrix]:
        def own() -> Matrix:
            if field.laplacian is None:
                return gathers[number].times(reached()).times(gathers[number].transpose)
            return reduce(
                lambda A, P: Transfer(P).galerkin(A), field.prolongations, field.laplacian()
            )

        held = field.gather @ fixed > 0
        kernel = None if field.near_kernel is None else field.near_kernel * ~held
        return _descent(field.prolongations, held, kernel, field.components, FEW_OF_FIELD, own)

    return joined(layout, [of_field(*each) for each in enumerate(layout.fields)], gathers)


def _descent(
    geometric: Sequence[Matrix],
    fixed: Array,
    kernel: Array | None,
    components: int,
    few: int,
    reached: Callable[[], Matrix],
) -> Iterator[Matrix]:
    """One field's prolongations. ``reached`` gives the operator that those so far lead to."""
    for P in _without_fixed(geometric, fixed):
        yield P
        if kernel is not None:
            single = np.diff(P.csr().indptr) == 1
            kernel = np.array([P.transposed_times(mode * single) for mode in kernel])
    yield from gamg_prolongations(reached(), kernel, components, few)


def spatial(A: Matrix) -> Matrix:
    """The operator itself; in time, the stiffness of about the middle step."""
    if not isinstance(A, SpaceTime):
        return A
    matrices = A.terms[0].blocks.distinct
    return matrices[len(matrices) // 2]


def _coarser_in_time(A: SpaceTime, transfer: Transfer) -> SpaceTime:
    """The Galerkin products of all terms. The first is the stiffness, and stays smoothable."""
    blocks = [term.blocks.mapped(transfer.galerkin) for term in A.terms]
    blocks[0] = blocks[0].mapped(lambda A: smoothable(A, transfer.kinds))
    size = transfer.prolongation.columns
    terms = [replace(term, blocks=each) for term, each in zip(A.terms, blocks, strict=True)]
    return SpaceTime(A.comm, (size, size), terms)


def _small(A: Matrix, layout: Layout) -> bool:
    """Whether a factorisation in every Newton step costs next to nothing."""
    rows = A.petsc.getSize()[0]
    if layout.steps:
        return bool(rows <= FEW_IN_TIME * layout.components ** bool(layout.fields))
    if layout.fields:
        return bool(rows <= 800)
    entries = A.petsc.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
    return bool(rows <= 150 or (rows <= 1200 and entries <= 12000))


def _without_fixed(prolongations: Sequence[Matrix], fixed: Array) -> Iterator[Matrix]:
    """Take the Dirichlet nodes out. A coarse node is one if the fine node at its place is."""
    for P in prolongations:
        if not anywhere(P.comm, fixed):
            yield P
            fixed = np.zeros(P.columns, bool)
            continue
        coarse = P.transposed_times(fixed & (np.diff(P.csr().indptr) == 1)) > 0
        yield P.scaled(1.0 * ~fixed, 1.0 * ~coarse).pruned()
        fixed = coarse


def smoothable(A: Matrix, kinds: Array | None = None) -> Matrix:
    """Give empty rows a diagonal, and upwind a coarse level, whose Péclet number is high."""
    if kinds is not None:
        A = A + Matrix.from_diagonal(A.comm, 1.0 * (A.row_sums + A.column_sums == 0))
        own = alike(A, kinds)
        return A if (stable := upwinded(own)) is own else A.like(A.csr() + stable.csr() - own.csr())
    empty = A.diagonal == 0
    if anywhere(A.comm, empty):
        A = A + Matrix.from_diagonal(A.comm, empty * (largest(A.comm, np.abs(A.diagonal)) or 1.0))
    return upwinded(A)


def upwinded(A: Matrix) -> Matrix:
    """Add the diffusion that sweeps need against convection; A itself if it has enough."""
    if isinstance(A, SpaceTime):
        first, *others = A.terms
        blocks = first.blocks.mapped(upwinded)
        same = blocks.matrices == first.blocks.matrices
        return A if same else SpaceTime(A.comm, A.shape, [replace(first, blocks=blocks), *others])
    if A.symmetric:
        return A
    symmetric = A.like((A.csr() + A.transpose.csr()) / 2)
    added = edge_diffusion(A.like(A.csr() - symmetric.csr()), symmetric)
    needed = anywhere(A.comm, added.diagonal > SLIGHT * np.abs(A.diagonal))
    return A + added.assembled(A.comm) if needed else A
