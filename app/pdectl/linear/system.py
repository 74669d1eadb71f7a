"""The Newton system that every method hands to every linear solver.

    [ H   N   Aᵀ ] [δstate  ]
    [ Nᵀ  R  −Bᵀ ] [δcontrol]  =  right side
    [ A  −B   0  ] [δadjoint]

Controls that are not ``free`` stay where they are: their rows and columns drop out. Penalties and
barriers only add to the diagonals of H and R.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from pdectl.algebra import Block, Matrix
from pdectl.parallel import Array, Comm
from pdectl.program import Program


class Triple(NamedTuple):
    state: Array
    control: Array
    adjoint: Array


@dataclass(frozen=True, eq=False)
class KKT:
    H: Block
    R: Block
    N: Matrix | None
    A: Block
    B: Matrix
    free: Array
    balance: float
    """The size of the adjoint over that of the state. It weighs residuals of unlike units."""

    def __matmul__(self, x: Triple) -> Triple:
        """With the rows and columns of all controls, free or not."""
        state = self.H @ x.state + self.A.transposed_times(x.adjoint)
        control = self.R @ x.control - self.B.transposed_times(x.adjoint)
        if self.N is not None:
            state += self.N @ x.control
            control += self.N.transposed_times(x.state)
        return Triple(state, control, self.A @ x.state - self.B @ x.control)

    def control_column(self, control: Array) -> Triple:
        """The product with a step in the control alone."""
        state = np.zeros(self.B.rows) if self.N is None else self.N @ control
        return Triple(state, self.R @ control, -(self.B @ control))


class Solution(NamedTuple):
    step: Triple
    iterations: int
    converged: bool


class LinearSolver(Protocol):
    """Made once for a mesh, updated for each Newton step, and then used for any right sides."""

    name: str

    def update(self, system: KKT) -> None: ...

    def solve(self, right: Triple, tolerance: float) -> Solution:
        """Reduce the residual by ``tolerance``. A failure is reported, never raised."""


@dataclass(frozen=True, eq=False)
class Layout:
    """What a solver may know about the problem and its mesh."""

    program: Program
    dim: int
    prolongations: Sequence[Matrix] = ()
    """Between the geometric levels, from the finest down."""
    components: int = 1
    near_kernel: Array | None = None
    """Rows that A nearly maps to zero, such as rigid-body modes. None: the constant."""
    note: Callable[[str], None] = field(default=lambda message: None)
    cross_section: Callable[[], float] = field(default=lambda: np.inf)
    """About how many nodes cut the mesh in two. Its cube is the work of a factorisation."""

    @property
    def comm(self) -> Comm:
        return self.program.comm
