"""Multigrid for a Newton system whose blocks lumping would misrepresent.

Its levels are assembled, their coarse blocks are Galerkin products, and patches smooth them
everywhere. Controls with a diagonal Hessian are eliminated. The others are a third field at the
nodes, whose prolongation leaves out those that are held (Kornhuber's truncated basis).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from pdectl.algebra import Block, Matrix, interleaved, per_weight
from pdectl.algebra.matrix import interleave
from pdectl.algebra.spacetime import SpaceTime
from pdectl.linear.compliance import Compliance, crosswise
from pdectl.linear.multigrid.bottom import shortened
from pdectl.linear.multigrid.coarsening import Transfer, coarsen, stiffness
from pdectl.linear.multigrid.cycle import Cycle
from pdectl.linear.multigrid.gathering import clean_up, gathered
from pdectl.linear.multigrid.patches.assembled import DERIVATIVES, EVERYWHERE, assembled_levels
from pdectl.linear.multigrid.patches.cover import Shape
from pdectl.linear.multigrid.patches.survey import surveys
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.runtime.parallel import Array, anywhere, norm1, total

CANCELLING = 0.5
"""A block is like a derivative, not a mass, if its row sums keep less than this share."""
WIDEST = 64
"""The most nodes that a control of a field acts on."""
BOTTOM = 2e5
"""The flops that the bottom may take for each fine node, in two fields. These cycles are dear."""
REGULAR = 1e-9
"""Coarse functions of few free controls may be dependent. This share of the diagonal parts them."""


def lumping_misleads(system: KKT, layout: Layout) -> bool:
    """It does not for masses, unless a bound holds the state: then every mode of B matters."""
    program, comm, B = layout.program, system.comm, system.B
    hessian = program.model.hessian(program.guess, convex=True)
    for block in (hessian.H, system.R):
        if block.matrix is not None:
            kept = total(comm, np.abs(block.matrix @ np.ones(block.matrix.columns)))
            if kept < CANCELLING * total(comm, block.matrix.row_sums):
                return True
    if layout.components > 1 and program.bounded:  # a lumped h would hold rotations too
        return True
    if B.pointwise and system.R.matrix is None:
        return False
    return program.bounded or layout.amplitudes or _differentiates(B)


def chains_suffice(system: KKT, layout: Layout, tied: Array) -> bool:
    """They are exact for a lumped source. Otherwise a third field serves one nodal control better.

    ``tied`` is what ``crosswise`` finds.
    """
    comm, ramps = system.comm, layout.ramps()
    if anywhere(comm, np.delete(tied, layout.numbers())):
        return False
    if system.B.pointwise and not anywhere(comm, tied):
        return True
    nodes = layout.control_nodes()
    others = nodes is None or anywhere(comm, nodes.column_sums[ramps] == 0)
    return others and not layout.amplitudes and not _differentiates(system.B)


def _differentiates(B: Matrix) -> bool:
    """As a conductivity's B does: its columns' entries cancel."""
    return norm1(B.comm, B.transposed_times(np.ones(B.rows))) < 0.9 * total(B.comm, B.column_sums)


def following(P: Matrix, R: Matrix, weights: Array) -> Matrix:
    """The control's prolongation from the state's, with these row sums.

    A control does not vanish on a Dirichlet wall: there it follows its neighbours in R.
    """
    P = P.absolute
    if anywhere(P.comm, empty := (P.row_sums == 0) & (weights != 0)):
        P = P + R.like(abs(diags_array(1.0 * empty) @ R.csr())).times(P)
    return P.scaled(per_weight(weights, P.row_sums))


def _of_columns(matrix: Matrix, factors: Array) -> Matrix:
    """Without the zeros, which would fill a product with the neighbours' neighbours."""
    csr = matrix.scaled(columns=factors).csr()
    csr.eliminate_zeros()
    return matrix.like(csr)


class Galerkin:
    def __init__(self, layout: Layout, geometric: Sequence[Matrix], kind: str) -> None:
        self._layout, self._geometric, self._kind = layout, geometric, kind
        self._steps, self._parts = layout.steps or 1, list[Matrix | None]()
        self._crosswise = crosswise(layout)

    def update(self, system: KKT) -> None:
        assert system.A.matrix is not None
        if system.A.matrix.parts != self._parts:
            self._coarsen(system.A.matrix, DERIVATIVES if _differentiates(system.B) else EVERYWHERE)
        self._system = sparse = system.sparse()
        rest, weights = self._eliminate(sparse, system.A)
        fields, transfers = 2 + (weights is not None), []
        for depth, transfer in enumerate(self._transfers):
            self._update(depth, rest, fields)
            others = () if weights is None else (self._truncated(transfer, rest, weights),)
            transfers.append(replace(transfer, others=others))
            by_field = transfers[-1].by_field
            P = interleave(
                [[P if i == j else None for j in range(fields)] for i, P in enumerate(by_field)]
            )
            rest = transfer.below(Matrix(rest.petsc.ptap(P.petsc)))
            weights = None if weights is None else 1.0 * (rest.diagonal[2::3] != 0)
        self._update(len(transfers), rest, fields)
        self._cycle = Cycle(self._levels[:-1], self._levels[-1], transfers, self._kind)
        clean_up(transfers)

    def __call__(self, right: Triple) -> Triple:
        B, N, nodes = self._system.B, self._system.N, self._nodes
        moved = self._compliance @ right.control
        fields = [right.state if N is None else right.state - N @ moved, right.adjoint + B @ moved]
        state, adjoint, *kept = self._cycle(
            np.stack(fields + ([nodes @ right.control] if nodes else []))
        )
        force = right.control + B.transposed_times(adjoint)
        control = self._compliance @ (force if N is None else force - N.transposed_times(state))
        return Triple(state, control + (nodes.transposed_times(*kept) if nodes else 0), adjoint)

    def stiffness(self) -> Array:
        size = np.abs(self._system.R.size())
        return np.where(size > 0, size, 1.0)

    def _coarsen(self, A: Matrix, shape: Shape) -> None:
        """In time, each step is a node of its own to the transfers."""
        self._parts = A.parts
        layout, hierarchy = self._layout, coarsen(A, self._layout, self._geometric)
        operators, transfers = gathered(*hierarchy)
        graphs, last = [stiffness(A) for A in operators], None
        if not (layout.steps or layout.fields):
            places = [survey.places for survey in surveys(graphs, transfers, layout.places())]
            if found := shortened(*hierarchy, places, BOTTOM):
                transfers, last = found[0], found[1].places
                graphs = operators = [*operators[: len(transfers)], found[1].A]
        self._levels = assembled_levels(graphs, transfers, layout, shape, last)
        self._operators = [each.assembled for each in operators]
        self._transfers = [
            replace(t, prolongation=interleaved(t.prolongation, self._steps)) for t in transfers
        ]
        self._constant: dict[int, csr_array] = {}

    def _eliminate(self, system: KKT, whole: Block) -> tuple[Matrix, Array | None]:
        """The system without the matrix that ``coarsen`` took; and the share of each kept control
        that coarser levels may move."""
        comm, R, B, N = system.comm, system.R, system.B, system.N
        nodes = self._layout.control_nodes() if R.matrix else None
        kept = np.zeros(B.columns, bool)
        if R.matrix is not None and nodes is not None:
            kept = system.free & (R.matrix.row_sums > 0) & (nodes.column_sums > 0)
        self._compliance = Compliance(R, system.free & ~kept, self._layout, self._crosswise)
        compliance = self._compliance.diagonal
        self._nodes = nodes and nodes.scaled(columns=1.0 * kept)

        H, moving = system.H.assembled(comm), _of_columns(B, compliance * self._narrow(B, R))
        A = Matrix.from_diagonal(comm, whole.diagonal)
        if isinstance(whole.matrix, SpaceTime):
            A = A + whole.matrix.only_diagonals().assembled
        if N is not None:
            H = H + _of_columns(N, -compliance).times(N.transpose)
            A = A + moving.times(N.transpose)
        C = moving.scaled(np.full(B.rows, -1.0)).times(B.transpose)
        if self._nodes is None or R.matrix is None:
            return interleave([[H, A.transpose], [A, C]]), None
        onto = self._nodes.transpose
        mixed, action = N and N.times(onto), B.scaled(np.full(B.rows, -1.0)).times(onto)
        own = self._nodes.times(R.assembled(comm)).times(onto)
        blocks: list[list[Matrix | None]] = [
            [H, A.transpose, mixed],
            [A, C, action],
            [mixed and mixed.transpose, action.transpose, own],
        ]
        return interleave(blocks), self._nodes @ per_weight(R.matrix.diagonal, R.full_diagonal())

    def _narrow(self, B: Matrix, R: Block) -> Array:
        """Beside a field, a wide amplitude would fill the levels, and a tied one mislead them.
        Both are left to the Krylov method."""
        layout, lengths = self._layout, np.diff(B.transpose.csr().indptr)
        narrow = lengths <= WIDEST * self._steps * layout.degree**3
        if R.matrix is not None and not layout.amplitudes:
            narrow[layout.numbers()] &= R.matrix.row_sums[layout.numbers()] == 0
        return np.asarray(narrow | (layout.amplitudes and layout.plain))

    def _truncated(self, transfer: Transfer, rest: Matrix, weights: Array) -> Matrix:
        own = Matrix.from_csr(rest.comm, rest.csr()[2::3][:, 2::3], len(weights))
        return following(transfer.prolongation, own, weights)

    def _update(self, depth: int, rest: Matrix, fields: int) -> None:
        A = self._operators[depth]
        if depth not in self._constant:
            blocks: list[list[Matrix | None]] = [[None] * fields for _ in range(fields)]
            blocks[0][1], blocks[1][0] = A.transpose, A
            self._constant[depth] = interleave(blocks).csr()
        added = np.zeros((A.rows, fields))
        own = rest.diagonal.reshape(-1, fields)[:, 2:]
        added[:, 2:] = np.where(own == 0, 1, REGULAR * own)
        K = rest.like(
            rest.csr() + Matrix.from_diagonal(A.comm, added.ravel()).csr() + self._constant[depth]
        )
        self._levels[depth].update(K, fields)
