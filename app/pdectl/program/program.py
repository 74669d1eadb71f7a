"""The finite-dimensional problem.

minimise    f(y, u) + the control blocks' terms
subject to  e(y, u) = 0,   the control blocks' bounds,   the constraint blocks
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdectl.parallel import Array, Comm, anywhere, dot, smallest
from pdectl.program.constraints import Constraints
from pdectl.program.controls import Controls
from pdectl.program.model import Iterate, Model


@dataclass(frozen=True, eq=False)
class Program:
    comm: Comm
    model: Model
    control: Controls
    bounds: Constraints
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
        """Whether a constraint has a finite bound."""
        return anywhere(self.comm, np.isfinite(self.bounds.lower) | np.isfinite(self.bounds.upper))

    @property
    def exact(self) -> bool:
        """Whether there are some that no penalty replaces."""
        return self.bounded and self.bounds.penalty is None

    @cached_property
    def least_rate(self) -> float:
        return smallest(self.comm, self.rate)

    @cached_property
    def inverse_rate(self) -> Array:
        return 1 / self.rate

    def penalized(self, gamma: float | None, shift: Array | None = None) -> Program:
        """With the Moreau–Yosida term for this γ in place of the constraints."""
        return replace(self, bounds=self.bounds.penalized(gamma, shift))

    def terms(self, iterate: Iterate) -> dict[str, float]:
        """The parts of the objective."""
        excess = self.bounds.excess(self.bounds.values(iterate.state, iterate.control))
        control, u = self.control, iterate.control
        return {
            "tracking": self.model.tracking(iterate.state, u),
            "control": sum(block.cost * block.effort(part) for block, part in control.parts(u)),
            "sparsity": dot(self.comm, control.sparsities * control.weights, np.abs(u)),
            "penalty": dot(self.comm, self.bounds.stiffness, excess**2) / 2,
        }
