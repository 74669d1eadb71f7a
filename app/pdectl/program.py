"""The discrete problem, as the methods see it: flat arrays of owned unknowns, and PETSc blocks.

minimise    f(y, u) + cost/2 uᵀMu − pullᵀu + sparsity Σ mᵢ|uᵢ|
subject to  e(y, u) = 0,   lower ≤ u ≤ upper,   lower ≤ y + mixing·u ≤ upper
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from pdectl.algebra import Block, Matrix, per_weight
from pdectl.parallel import Array, Comm, anywhere, smallest


@dataclass(frozen=True, eq=False)
class Iterate:
    state: Array
    control: Array
    adjoint: Array
    multiplier: Array
    """Of the state bounds: nodal forces, not densities. Positive at an upper bound."""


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


class Model(Protocol):
    """The smooth functions f and e."""

    @property
    def quadratic(self) -> bool:
        """Whether f is quadratic and e affine."""

    def linearize(self, state: Array, control: Array) -> Linearization: ...

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        """With ``convex``, curvature that may be negative is left out."""

    def tracking(self, state: Array, control: Array) -> float:
        """f."""

    def effort(self, control: Array) -> float:
        """½ ∫ |control − reference|²."""


@dataclass(frozen=True, eq=False)
class ControlTerms:
    weights: Array
    """m, by the vertex rule."""
    mass: Block
    """M."""
    cost: float
    pull: Array
    """cost · ∫ reference φᵢ."""
    sparsity: float
    lower: Array
    upper: Array

    @cached_property
    def curvature(self) -> Block:
        return self.mass.scaled(self.cost)

    def gradient(self, control: Array) -> Array:
        return self.curvature @ control - self.pull

    def clip(self, control: Array) -> Array:
        return np.minimum(np.maximum(control, self.lower), self.upper)

    def prox(self, trial: Array, stiffness: float) -> tuple[Array, Array]:
        """argmin stiffness/2 (u − trial)² + sparsity |u| in the bounds; and where it is smooth."""
        shrunk = trial
        if self.sparsity:
            shrunk = np.sign(trial) * np.maximum(np.abs(trial) - self.sparsity / stiffness, 0)
        free = (shrunk >= self.lower) & (shrunk <= self.upper) & (self.lower < self.upper)
        return self.clip(shrunk), free & (shrunk != 0) if self.sparsity else free

    def anchored(self, centre: Array, stiffness: float) -> ControlTerms:
        """With the proximal term stiffness/2 ‖u − centre‖² added."""
        pull = self.pull + stiffness * (self.mass @ centre)
        return replace(self, cost=self.cost + stiffness, pull=pull)


@dataclass(frozen=True, eq=False)
class StateBounds:
    weights: Array
    """By the vertex rule; where they are zero, the bounds are infinite."""
    lower: Array
    upper: Array
    penalty: float | None = None
    """γ. If set, the Moreau–Yosida term stands in for the bounds."""
    shift: Array | None = None
    """λ̄ in that term, as nodal forces."""
    mixing: Matrix | None = None
    """Lavrentiev's ε, from controls to nodes."""

    def without(self, fixed: Array) -> StateBounds:
        """Exact bounds are dropped where no step can change the value."""
        if self.penalty is not None:
            return self
        idle = fixed if self.mixing is None else fixed & (self.mixing.row_sums == 0)
        lower, upper = np.where(idle, -np.inf, self.lower), np.where(idle, np.inf, self.upper)
        return replace(self, weights=self.weights * ~idle, lower=lower, upper=upper)

    def values(self, state: Array, control: Array) -> Array:
        """What is bounded."""
        return state if self.mixing is None else state + self.mixing @ control

    def excess(self, values: Array) -> Array:
        """Positive above the upper bound, negative below the lower, zero between."""
        return values - np.minimum(np.maximum(values, self.lower), self.upper)

    def force(self, values: Array) -> Array:
        """The derivative of the Moreau–Yosida term: max(0, λ̄ + γm (values − upper)), and so on."""
        if self.shift is None:
            return self.stiffness * self.excess(values)
        return self.stiffness * self.excess(values + self.give)

    @cached_property
    def stiffness(self) -> Array:
        """γm."""
        return (self.penalty or 0.0) * self.weights

    @cached_property
    def give(self) -> Array:
        """λ̄ / γm: how far the shift moves the bounds."""
        if self.shift is None:
            return np.zeros_like(self.weights)
        return per_weight(self.shift, self.stiffness)


@dataclass(frozen=True, eq=False)
class Program:
    comm: Comm
    model: Model
    control: ControlTerms
    bounds: StateBounds
    guess: Iterate
    """Holds the Dirichlet values, which no step changes."""
    fixed: Array
    """Which states have one."""
    weights: Array
    """The volume of each state unknown."""
    rate: Array
    """About the smallest eigenvalue that A would have if all its rows were like this one."""
    observation: Array
    """The lumped Hessian of f. With ``rate`` it makes tolerances and parameters free of units."""

    @cached_property
    def bounded(self) -> bool:
        """Whether there are state bounds."""
        return anywhere(self.comm, np.isfinite(self.bounds.lower) | np.isfinite(self.bounds.upper))

    @property
    def exact(self) -> bool:
        """Whether there are state bounds that no penalty replaces."""
        return self.bounded and self.bounds.penalty is None

    @cached_property
    def least_rate(self) -> float:
        return smallest(self.comm, self.rate)

    @cached_property
    def inverse_rate(self) -> Array:
        return 1 / self.rate

    def penalized(self, gamma: float | None, shift: Array | None = None) -> Program:
        """With the Moreau–Yosida term for this γ in place of the state bounds."""
        return replace(self, bounds=replace(self.bounds, penalty=gamma, shift=shift))

    def terms(self, iterate: Iterate) -> dict[str, float]:
        """The parts of the objective."""
        excess = self.bounds.excess(self.bounds.values(iterate.state, iterate.control))
        size = self.control.weights @ np.abs(iterate.control)
        return {
            "tracking": self.model.tracking(iterate.state, iterate.control),
            "control": self.control.cost * self.model.effort(iterate.control),
            "sparsity": self.control.sparsity * self.comm.allreduce(float(size)),
            "penalty": self.comm.allreduce(float(self.bounds.stiffness @ excess**2)) / 2,
        }
