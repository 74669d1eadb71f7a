"""The finite-dimensional problem.

minimise    f(y, u) + the control blocks' terms
subject to  e(y, u) = 0,   the control blocks' bounds,   the constraint blocks
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdectl.program.constraints import Constraints
from pdectl.program.controls import Controls
from pdectl.program.gauge import Gauge
from pdectl.program.model import Iterate, Model, Stage
from pdectl.program.nodes import Nodes
from pdectl.program.partition import Partition
from pdectl.runtime.parallel import Array, Comm, anywhere, dot, norm1, total


class Ties(NamedTuple):
    """Unknowns among the controls that are not chosen: some constraint blocks determine them."""

    unknowns: Array
    blocks: Sequence[int]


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
    nodes: Nodes
    observation: Array
    """The lumped Hessian of f. With the rates it frees tolerances and parameters of units."""
    stages: Callable[[Array, Array], Iterator[Stage]]
    """For a state and a control, each time step's equation. It reads the states before it as they
    are when it is asked for."""
    steps: int = 1
    gauge: Gauge | None = None
    cancelling: Array | None = None
    """The diagonal of the matrix in f's Hessian. If it is a derivative's, its rounding counts."""
    periodic: bool = False
    """Whether the first step follows the last."""
    ties: Ties | None = None
    constrained: bool = False
    """Whether a field is a multiplier, as a pressure is."""
    affine: bool = False
    """Whether e is, whatever f and the constraints are."""
    invariant: bool = False
    """Whether its matrices are, moreover, the same at all times."""

    @cached_property
    def bounded(self) -> bool:
        """Whether a constraint has a finite bound."""
        return anywhere(self.comm, np.isfinite(self.bounds.lower) | np.isfinite(self.bounds.upper))

    @property
    def exact(self) -> bool:
        """Whether there are some that no penalty replaces."""
        return self.bounded and self.bounds.penalty is None

    @cached_property
    def holds_states(self) -> bool:
        """Whether a constraint has a row for each state in some region."""
        blocks = [block for block in self.bounds.blocks if block.at_states]
        return anywhere(self.comm, any(block.weights.any() for block in blocks))

    @cached_property
    def controls(self) -> Partition:
        """The control's unknowns, by block."""
        size = len(self.control.weights)
        ends = pairwise([*self.control.starts, size])
        return Partition(self.comm, size, [slice(*pair) for pair in ends])

    @cached_property
    def weights(self) -> Array:
        """The volume of each state unknown, in space and time."""
        return np.outer(self.nodes.volumes, self.nodes.durations).ravel()

    @cached_property
    def fields(self) -> Partition:
        """The state's unknowns, by field."""
        return self.nodes.fields.repeated(len(self.nodes.durations))

    @cached_property
    def observed(self) -> Array:
        """Each node's ``observation``, over all steps."""
        return self.nodes.norms(self.observation)

    @cached_property
    def first_sizes(self) -> Array:
        """The mean of |state| in each field, at the guess."""
        return self.nodes.means(self.guess.state)

    @cached_property
    def last_step(self) -> Program:
        """With the fields and the sizes of one time step's states. The rest stays that of all."""
        if self.steps == 1:
            return self
        nodes = replace(self.nodes, durations=self.nodes.durations[-1:])
        return replace(self, fixed=self.fixed[:: self.steps].copy(), nodes=nodes, periodic=False)

    @cached_property
    def cold(self) -> Iterate:
        """The guess. It is to lead a nonlinear equation to a solution within the bounds."""
        if self.model.quadratic or not self.exact or self.bounds.by_control is not None:
            return self.guess
        lower, upper = map(self.bounds.on_nodes, (self.bounds.lower, self.bounds.upper))
        return replace(self.guess, state=np.clip(self.guess.state, lower, upper))

    @cached_property
    def floating(self) -> bool:
        """Whether nothing sees the state's level, as between electrodes in an insulated body."""
        if (
            self.gauge
            or self.bounded
            or not self.model.quadratic
            or anywhere(self.comm, self.fixed)
        ):
            return False
        linear = self.model.linearize(self.guess.state, self.guess.control)
        H = self.model.hessian(self.guess, convex=True).H
        if H.matrix is None or not (linear.A.ignores_constants() and H.ignores_constants()):
            return False
        return abs(total(self.comm, linear.gradient)) <= 1e-12 * norm1(self.comm, linear.gradient)

    def penalized(self, gamma: float | None, shift: Array | None = None) -> Program:
        """With the Moreau–Yosida term for this γ in place of the constraints."""
        return replace(self, bounds=self.bounds.penalized(gamma, shift))

    def terms(self, iterate: Iterate) -> dict[str, float]:
        """The parts of the objective."""
        bounds, control, u, penalty = self.bounds, self.control, iterate.control, 0.0
        if bounds.soft:
            excess = bounds.excess(bounds.values(iterate.state, u) + bounds.offset)
            penalty = dot(self.comm, bounds.stiffness, excess**2) / 2
        return {
            "tracking": self.model.tracking(iterate.state, u),
            "control": sum(block.price(part) for block, part in control.parts(u)),
            "sparsity": dot(self.comm, control.sparsities * control.weights, np.abs(u)),
            "penalty": penalty,
        }
