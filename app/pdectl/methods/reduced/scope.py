"""Which programs the reduced-space method takes, and for which it is the best choice."""

from __future__ import annotations

import numpy as np

from pdectl.algebra.spacetime import SpaceTime
from pdectl.linear.equation.kept import repays_factors
from pdectl.linear.low_rank.reduction import MOST_ENTRIES
from pdectl.linear.plan import is_small
from pdectl.linear.system import Layout
from pdectl.program import Program
from pdectl.runtime.parallel import anywhere, summed

FIELDS, WIDEST = 12, 450
"""About how many fields each control adds to the basis, and the most unknowns of a stage."""
FEW, SHARE = 8, 0.25
"""More controls that vary, if they are more than this share of the states, are a field."""
MOST_CONTROLS, ITERATIVE = 2000, 50
"""Without time: the size of the dense Hessian, and the most responses that multigrid finds."""


def obstacle(program: Program) -> str:
    """Why the method cannot take a program; empty if it can."""
    control = program.control
    if program.gauge or program.constrained:
        return "does not take a state with a multiplier, such as a pressure"
    kinks = (control.sparsities > 0) & (control.lower < 0) & (control.upper > 0)
    if anywhere(program.comm, kinks):
        return "takes `sparsity` only for a control whose bounds fix its sign"
    states, varying, steady = _counts(program)
    if program.steps == 1:
        return _stationary_obstacle(program, states, steady)
    if (
        min(states, FIELDS * (varying + steady) * len(program.fields.groups)) + varying + steady
        > WIDEST
    ):
        return f"does not take as many controls as {varying + steady} in each step"
    return ""


def _stationary_obstacle(program: Program, states: int, controls: int) -> str:
    A = program.model.linearize(program.guess.state, program.guess.control).A
    if isinstance(A.matrix, SpaceTime):
        return "needs two time steps or more"
    if controls > MOST_CONTROLS or controls * states > MOST_ENTRIES * program.comm.size:
        return f"does not take as many controls as {controls} on this mesh"
    return "needs an equation that fixes the state's level" * A.ignores_constants()


def has_few_controls(program: Program, layout: Layout | None) -> bool:
    """Whether the method can take a program, and beats those that keep all states as unknowns."""
    states, varying, steady = _counts(program)
    if program.steps > 1:
        return varying <= max(FEW, SHARE * states) and not obstacle(program)
    if layout is None or not program.affine or is_small(layout) or steady > SHARE * states:
        return False
    if (
        layout.plain
        and layout.components == 1
        and program.model.quadratic
        and not layout.amplitudes
    ):
        return False  # Point sweeps solve for such a field in a few cycles.
    return (steady <= ITERATIVE or repays_factors(layout, steady)) and not obstacle(program)


def _counts(program: Program) -> tuple[int, int, int]:
    """One step's states, its controls that vary, and the steady ones."""
    own = np.array([len(program.nodes.volumes), 0, 0])
    for block in program.control.blocks:
        own[1 + (block.steps == 1)] += len(block.weights) // block.steps
    states, varying, steady = summed(program.comm, own).tolist()
    return states, varying, steady
