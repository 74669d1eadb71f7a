"""PETSc nested matrices, and their blocks with scaled rows and columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pdectl.runtime.stack  # noqa: F401

# isort: split
from petsc4py import PETSc

from pdectl.algebra.matrix import Block, Matrix, as_vector
from pdectl.algebra.shells import shell_matrix
from pdectl.algebra.spacetime import SpaceTime
from pdectl.runtime.parallel import Array, Comm


def nest(blocks: Sequence[Sequence[Matrix | None]]) -> Any:
    """A PETSc nested matrix. A vector for it is this rank's share of each field in turn."""
    comm = next(block for block in blocks[0] if block).comm
    return PETSc.Mat().createNest([[b and b.petsc for b in row] for row in blocks], comm=comm)


@dataclass(frozen=True)
class ScaledBlocks:
    """Makes diag(rows) · block · diag(columns) as a PETSc matrix.

    Unless it is ``explicit``, a diagonal is stored as a vector, a transpose not at all, and an
    operator in time keeps only its spatial blocks.
    """

    comm: Comm
    explicit: bool = False

    def square(self, block: Block, weights: Array, added: Array | float = 0.0) -> Matrix:
        """A symmetric block, with ``added`` on its diagonal after the scaling."""
        diagonal, matrix = weights**2 * block.diagonal + added, block.matrix
        if self._implicit(matrix):
            assert matrix is not None
            return self.shell(
                len(weights), lambda x: diagonal * x + weights * (matrix @ (weights * x))
            )
        if matrix is None and not self.explicit:
            return Matrix(PETSc.Mat().createDiagonal(as_vector(self.comm, diagonal).copy()))
        return Block(diagonal, matrix and matrix.assembled.scaled(weights, weights)).assembled(
            self.comm
        )

    def pair(self, block: Block | Matrix, rows: Array, columns: Array) -> tuple[Matrix, Matrix]:
        """Any block, and its transpose."""
        if self._implicit(block.matrix if isinstance(block, Block) else block):
            shape = len(rows), len(columns)
            own = shell_matrix(self.comm, shape, lambda x: rows * (block @ (columns * x)))
            other = shell_matrix(
                self.comm, shape[::-1], lambda x: columns * block.transposed_times(rows * x)
            )
            return Matrix(own), Matrix(other)
        whole = block.assembled(self.comm) if isinstance(block, Block) else block.assembled.scaled()
        whole.petsc.diagonalScale(whole.vector(rows), whole.vector(columns))
        return whole, whole.transpose if self.explicit else Matrix(
            PETSc.Mat().createTranspose(whole.petsc)
        )

    def shell(self, size: int, action: Any) -> Matrix:
        """A square block that is known by its action."""
        return Matrix(shell_matrix(self.comm, (size, size), action))

    def _implicit(self, matrix: Matrix | None) -> bool:
        return isinstance(matrix, SpaceTime) and not self.explicit
