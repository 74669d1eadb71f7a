"""The control blocks of all cases: once if they are shared, and otherwise for each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdectl.algebra import Block
from pdectl.algebra.stacking import Placement, Run
from pdectl.program.controls import ControlBlock, Controls
from pdectl.program.program import Program
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import anywhere


class Role(NamedTuple):
    """What a control block is among the cases."""

    name: str
    unit: float
    shared: bool


def joint_controls(
    programs: Sequence[Program], roles: Sequence[Sequence[Role]], shares: Sequence[float]
) -> tuple[Controls, list[Placement]]:
    """The blocks, and where each case's unknowns stand. A shared one has the first's prices."""
    comm, groups = programs[0].comm, defaultdict(list)
    for case, (program, own) in enumerate(zip(programs, roles, strict=True)):
        for number, (block, role) in enumerate(zip(program.control.blocks, own, strict=True)):
            priced = block.cost or block.sparsity or block.stiffness or block.variation
            apart = case if priced and not role.shared else -1
            groups[role.name, block.steps, apart].append((case, number, block, role))
    blocks: list[ControlBlock] = []
    runs: list[dict[int, Run]] = [{} for _ in programs]
    first = 0
    for group in groups.values():
        case, _, block, role = group[0]
        members, factors = [x[2] for x in group], [role.unit / x[3].unit for x in group]
        if role.shared:
            blocks.append(_shared(role.name, members, factors, programs))
        else:
            blocks.append(_side_by_side(members) if group[1:] else _weighted(block, shares[case]))
        at = first
        for (case, number, block, _), factor in zip(group, factors, strict=True):
            runs[case][number] = at, len(block.weights), factor if role.shared else 1.0
            at += len(block.weights) * (not role.shared)
        first += len(blocks[-1].weights)
    return Controls(blocks), [Placement(comm, first, [x[n] for n in sorted(x)]) for x in runs]


def _shared(
    name: str, blocks: Sequence[ControlBlock], factors: Sequence[float], programs: Sequence[Program]
) -> ControlBlock:
    """Within the bounds of every case."""
    comm, first = programs[0].comm, blocks[0]
    if len(blocks) < len(programs):
        raise InputError(f"The cases share `{name}`, but only some of them have or use it.")
    if anywhere(comm, any(not np.array_equal(x.weights > 0, first.weights > 0) for x in blocks)):
        raise InputError(f"The cases share `{name}`, but give it different regions or spaces.")
    lower = np.max([x.lower / factor for x, factor in zip(blocks, factors, strict=True)], axis=0)
    upper = np.min([x.upper / factor for x, factor in zip(blocks, factors, strict=True)], axis=0)
    if anywhere(comm, lower > upper):
        raise InputError(f"No value of `{name}` keeps its bounds in all cases.")
    return replace(first, lower=lower, upper=upper)


def _side_by_side(blocks: Sequence[ControlBlock]) -> ControlBlock:
    """Of blocks without prices."""
    whole = Controls(blocks)
    weights, bounds = whole.weights / len(blocks), (whole.lower, whole.upper)
    free = ControlBlock(weights, Block(weights), 0.0, 0 * weights, 0.0, *bounds, lambda _: 0.0)
    return replace(free, steps=blocks[0].steps)


def _weighted(block: ControlBlock, share: float) -> ControlBlock:
    return replace(
        block,
        cost=share * block.cost,
        pull=share * block.pull,
        sparsity=share * block.sparsity,
        stiffness=block.stiffness and block.stiffness.scaled(share),
        variation=block.variation and block.variation.scaled(share),
        roughness=lambda control: share * block.roughness(control),
    )
