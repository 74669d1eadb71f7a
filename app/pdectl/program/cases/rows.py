"""The constraint blocks of all cases. Those of one kind become one block."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix, compact
from pdectl.algebra.stacking import Placement, Run, in_turn, stacked
from pdectl.program.constraints import Constraint, Constraints
from pdectl.program.program import Program
from pdectl.program.rows import CurvedRows, Rows, Slopes
from pdectl.program.state_bounds import StateBounds
from pdectl.runtime.parallel import Array, Comm, anywhere, summed


class Kind(NamedTuple):
    """What a constraint block is among the cases."""

    key: str
    averaged: bool
    """Whether it holds for the cases' weighted mean, and not in each."""
    scale: float
    """Of its rows, over the user's units."""


class _Member(NamedTuple):
    case: int
    number: int
    block: Constraint
    kind: Kind


class JointRows:
    """``places`` has each case's rows among all, and ``numbers`` where its blocks went."""

    def __init__(
        self,
        programs: Sequence[Program],
        kinds: Sequence[Sequence[Kind]],
        shares: Sequence[float],
        controls: Sequence[Placement],
    ) -> None:
        self._comm = comm = programs[0].comm
        self._programs, self._shares, self._controls = programs, shares, controls
        self._states = in_turn(comm, [len(program.fixed) for program in programs])
        members = [
            _Member(case, number, block, kind)
            for case, (program, own) in enumerate(zip(programs, kinds, strict=True))
            for number, (block, kind) in enumerate(zip(program.bounds.blocks, own, strict=True))
        ]
        runs = [[(0, len(x.weights), 0.0) for x in program.bounds.blocks] for program in programs]
        self.numbers = [[-1] * len(own) for own in runs]
        members = [x for x in members if anywhere(comm, x.block.weights > 0)]
        plain = [x for x in members if x.number == 0 and type(x.block) is StateBounds]
        plain = [x for x in plain if x.block.penalty == plain[0].block.penalty]
        blocks = [self._on_states(plain)]
        for member in plain:
            runs[member.case][0] = self._states[member.case].runs[0]
        groups: dict[tuple[str, bool], list[_Member]] = {}
        for member in (x for x in members if not any(x is other for other in plain)):
            group = groups.setdefault((member.kind.key, member.block.penalty is None), [])
            group += [] if group and self._repeats(member, group[0]) else [member]
        for group in groups.values():
            first, rows = sum(len(block.weights) for block in blocks), self._rows(group)
            for member, place in zip(group, rows, strict=True):
                at, count, factor = place.runs[0]
                runs[member.case][member.number] = first + at, count, factor
                self.numbers[member.case][member.number] = len(blocks)
            blocks.append(self._block(group, rows))
        self.bounds = Constraints(blocks)
        self.places = [Placement(comm, len(self.bounds.weights), own) for own in runs]

    def _on_states(self, members: Sequence[_Member]) -> Constraint:
        weights, lower, upper = np.outer([0.0, -1.0, 1.0], np.ones(self._states[0].size))
        lower, upper = np.inf * lower, np.inf * upper
        for case, _, block, _ in members:
            place, share = self._states[case], self._shares[case] if block.penalty else 1.0
            for whole, own in zip(
                (weights, lower, upper),
                (share * block.weights, block.lower, block.upper),
                strict=True,
            ):
                place.put(whole, own)
        penalty = members[0].block.penalty if members else None
        return StateBounds(compact(weights), compact(lower), compact(upper), penalty)

    def _rows(self, group: Sequence[_Member]) -> list[Placement]:
        sizes, first = [len(x.block.weights) for x in group], group[0].kind
        if not first.averaged:
            return in_turn(self._comm, sizes)
        runs: list[Run] = [
            (0, sizes[0], self._shares[x.case] * first.scale / x.kind.scale) for x in group
        ]
        return [Placement(self._comm, sizes[0], [run]) for run in runs]

    def _block(self, group: Sequence[_Member], rows: Sequence[Placement]) -> Constraint:
        states, controls = ([x[m.case] for m in group] for x in (self._states, self._controls))
        blocks, penalty = [member.block for member in group], group[0].block.penalty

        def joint(parts: Sequence[Array]) -> Array:
            whole = np.zeros(rows[0].size)
            for place, part in zip(rows, parts, strict=True):
                place.add(whole, part)
            return whole

        def values(state: Array, control: Array) -> Array:
            each = zip(blocks, states, controls, strict=True)
            return joint([block.values(y(state), u(control)) for block, y, u in each])

        def slopes(state: Array, control: Array) -> Slopes:
            each = zip(blocks, states, controls, strict=True)
            own = [_slopes(self._comm, block, y(state), u(control)) for block, y, u in each]
            return joint_slopes(own, rows, states, controls)

        weights = [
            x.block.weights * (self._shares[x.case] * x.block.penalty / penalty if penalty else 1)  # type: ignore[operator]
            for x in group
        ]
        sides = joint(weights), joint([x.lower for x in blocks]), joint([x.upper for x in blocks])
        if any(isinstance(block, CurvedRows) for block in blocks):
            return CurvedRows(*sides, penalty, values, slopes)
        return Rows(*sides, penalty, slopes(np.zeros(states[0].size), np.zeros(controls[0].size)))

    def _repeats(self, member: _Member, first: _Member) -> bool:
        """Whether it says the same as the ``first``, as a budget for a shared control does."""
        if member.block.at_states or member.block.penalty or member.kind.averaged:
            return False
        probe = np.random.default_rng(self._comm.rank).random(self._controls[0].size)
        found = []
        for case, _, block, kind in (member, first):
            guess = self._programs[case].guess
            slopes = _slopes(self._comm, block, guess.state, guess.control)
            if slopes.by_state and anywhere(self._comm, slopes.by_state.row_sums):
                return False
            values = block.values(guess.state, guess.control)
            change = slopes.times(0 * guess.state, self._controls[case](probe))
            found.append(
                np.array([change, values - block.lower, values - block.upper]) / kind.scale
            )
        return not anywhere(self._comm, not np.allclose(found[0], found[1], rtol=1e-10, atol=0))


def joint_slopes(
    slopes: Sequence[Slopes],
    rows: Sequence[Placement],
    states: Sequence[Placement],
    controls: Sequence[Placement],
) -> Slopes:
    """Those of several cases, with their rows at these places."""
    by_state = stacked([x.by_state for x in slopes], rows, states)
    by_control = stacked([x.by_control for x in slopes], rows, controls)
    sizes = states[0].size, controls[0].size
    curves = anywhere(rows[0].comm, len(rows[0].index) > 1)
    return Slopes(by_state, by_control, sizes, slopes[0].few, slopes[0].steps, curves)


def _slopes(comm: Comm, block: Constraint, state: Array, control: Array) -> Slopes:
    if isinstance(linear := block.at(state, control), Rows):
        return linear.slopes
    count, sizes, found = len(block.weights), (len(state), len(control)), []
    for (row, column, value), size in zip(
        linear.entries(comm, np.arange(count)), sizes, strict=True
    ):
        csr = csr_array((value, (row, column)), (count, summed(comm, size)))
        found.append(Matrix.from_csr(comm, csr, size) if anywhere(comm, value != 0) else None)
    return Slopes(found[0], found[1], sizes, few=False)
