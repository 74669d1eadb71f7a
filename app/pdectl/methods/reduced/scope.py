"""Which programs the reduced-space method takes, and for which it is the best choice."""

from __future__ import annotations

import numpy as np

from pdectl.program import Program
from pdectl.runtime.parallel import anywhere, summed

FIELDS, WIDEST = 12, 450
"""About how many fields each control adds to the basis, and the most unknowns of a stage."""
FEW, SHARE = 8, 0.25
"""More controls that vary, if they are more than this share of the states, are a field."""


def obstacle(program: Program) -> str:
    """Why the method cannot take a program; empty if it can."""
    control = program.control
    if program.steps == 1:
        return "needs `time`, with two steps or more"
    if program.gauge or program.constrained:
        return "does not take a state with a multiplier, such as a pressure"
    kinks = (control.sparsities > 0) & (control.lower < 0) & (control.upper > 0)
    if anywhere(program.comm, kinks):
        return "takes `sparsity` only for a control whose bounds fix its sign"
    states, varying, steady = _counts(program)
    if (
        min(states, FIELDS * (varying + steady) * len(program.fields.groups)) + varying + steady
        > WIDEST
    ):
        return f"does not take as many controls as {varying + steady} in each step"
    return ""


def has_few_controls(program: Program) -> bool:
    """Whether the method can take a program, and beats those that keep all states as unknowns."""
    if obstacle(program):
        return False
    states, varying, _ = _counts(program)
    return varying <= max(FEW, SHARE * states)


def _counts(program: Program) -> tuple[int, int, int]:
    """One step's states, its controls that vary, and the steady ones."""
    own = np.array([len(program.nodes.volumes), 0, 0])
    for block in program.control.blocks:
        own[1 + (block.steps == 1)] += len(block.weights) // block.steps
    states, varying, steady = summed(program.comm, own).tolist()
    return states, varying, steady
