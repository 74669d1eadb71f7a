"""The smooth functions of a program: the objective f(y, u) and the equation e(y, u)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.newton_system import Border
from pdectl.program.rows import Slopes
from pdectl.runtime.parallel import Array


@dataclass(frozen=True, eq=False)
class Iterate:
    state: Array
    control: Array
    adjoint: Array
    multiplier: Array
    """Of the constraints: nodal forces, not densities. Positive at an upper bound."""
    tension: Array | None = None
    """The multiplier of the controls' total variation."""


@dataclass(frozen=True, eq=False)
class Linearization:
    """The rows of states with a fixed Dirichlet value are zero, but for the diagonal of A."""

    gradient: Array
    """f_y."""
    control_gradient: Array
    """f_u."""
    residual: Array
    """e."""
    load: Array
    """The size of the terms that cancel in each row of e."""
    A: Block
    """e_y."""
    B: Matrix
    """−e_u."""


@dataclass(frozen=True, eq=False)
class Hessian:
    """Of f + pᵀe, as [[H, N], [Nᵀ, R]]."""

    H: Block
    R: Block
    N: Matrix | None = None
    borders: tuple[Border, ...] = ()
    squares: tuple[tuple[Slopes, Array], ...] = ()
    """Terms DᵀWD of quantities that follow a target, each as D and the diagonal of W."""

    def __add__(self, other: Hessian) -> Hessian:
        N, borders = add(self.N, other.N), self.borders + other.borders
        squares = self.squares + other.squares
        return Hessian(self.H + other.H, self.R + other.R, N, borders, squares)

    def times(self, state: Array, control: Array) -> tuple[Array, Array]:
        """Its product with a step, by the state and by the control; without the borders."""
        on_state, on_control = self.H @ state, self.R @ control
        if self.N is not None:
            on_state += self.N @ control
            on_control += self.N.transposed_times(state)
        for slopes, weights in self.squares:
            more = slopes.transposed_times(weights * slopes.times(state, control))
            on_state, on_control = on_state + more[0], on_control + more[1]
        return on_state, on_control

    def multiplied_out(self) -> Hessian:
        """With its squares as parts of R, or as dense rows."""
        R, borders = self.R, self.borders
        for slopes, weights in self.squares:
            square = slopes.curvature(weights)
            R, borders = (
                R + Block(0 * R.diagonal + square.R, square.R_matrix),
                borders + square.borders,
            )
        return Hessian(self.H, R, self.N, borders)


class Equations(NamedTuple):
    """One time step's rows of a ``Linearization``, as a function of that step's state."""

    residual: Array
    load: Array
    A: Block


type Stage = Callable[[Array], Equations]


class Model(Protocol):
    """The smooth functions f and e."""

    @property
    def quadratic(self) -> bool:
        """Whether f is quadratic and convex, and e affine."""

    def linearize(self, state: Array, control: Array) -> Linearization: ...

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        """With ``convex``, curvature that may be negative is left out."""

    def tracking(self, state: Array, control: Array) -> float:
        """f."""
