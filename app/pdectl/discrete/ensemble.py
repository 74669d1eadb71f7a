"""The cases of a problem on one mesh, as the one Program that is solved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdectl.algebra import Matrix
from pdectl.discrete.discretize import Discretization
from pdectl.program import Iterate, Layout, Program
from pdectl.program.cases.joint import Joint
from pdectl.program.cases.rows import Kind
from pdectl.program.program import Ties
from pdectl.runtime.parallel import Array

LEAST_SHARE = 1e-30
"""A case without weight has this one, so that its multipliers can be divided by it."""


class Ensemble:
    """A problem without cases is its own only member, and its Program is used as it is."""

    def __init__(self, members: Sequence[Discretization], weights: Sequence[float] = (1,)) -> None:
        self.members, self.first, self.weight = members, members[0], sum(weights)
        self.shares = [max(weight / self.weight, LEAST_SHARE) for weight in weights]
        self.names = [member.problem.case for member in members]
        self._joint: Joint | None = None
        self.renew()

    @property
    def program(self) -> Program:
        return self._program if self._joint else self.first.program

    def renew(self) -> None:
        """Follow the members' programs, whose bounds may have been moved."""
        programs = [member.program for member in self.members]
        if self.names == [None]:
            return
        compositions = [member.composition for member in self.members]
        kinds = [
            [Kind(x.key, x.averaged, float(x.scale) if x.averaged else 1.0) for x in own.limits]
            for own in compositions
        ]
        roles = [own.roles for own in compositions]
        self._joint = joint = Joint(programs, self.shares, roles, kinds)
        self._program, guess = joint.program, joint.program.guess
        ties = [
            (place.index[own.ties.unknowns], [numbers[block] for block in own.ties.blocks])
            for own, place, numbers in zip(
                compositions, joint.controls, joint.rows.numbers, strict=True
            )
            if own.ties
        ]
        if ties:
            unknowns, blocks = (np.unique(np.concatenate(x)) for x in zip(*ties, strict=True))
            self._program = replace(self._program, ties=Ties(unknowns, blocks.tolist()))
        guess = replace(guess, control=self.tight(guess.state, guess.control))
        self._program = replace(self._program, guess=guess)

    def split(self, iterate: Iterate) -> list[Iterate]:
        """Each member's part, with the adjoint and the multipliers of its own objective."""
        return self._joint.model.split(iterate) if self._joint else [iterate]

    def join(self, iterates: Sequence[Iterate], *, tight: bool = False) -> Iterate:
        """The inverse. Unknowns that follow from all cases are kept, or made ``tight``."""
        if self._joint is None:
            return iterates[0]
        whole = self._joint.model.join(iterates)
        control = self.tight(whole.state, whole.control) if tight else whole.control
        return replace(whole, control=control)

    def controls(self, control: Array) -> list[Array]:
        """Each member's, in its units."""
        return [place(control) for place in self._joint.controls] if self._joint else [control]

    @property
    def indices(self) -> list[Array]:
        """Where each member's control unknowns stand among this rank's."""
        if self._joint is None:
            return [np.arange(len(self.program.control.weights))]
        return [place.index for place in self._joint.controls]

    def forces(self, on_controls: Array) -> list[Array]:
        """The forces on the controls that each member has, in its units."""
        if self._joint is None:
            return [on_controls]
        return [on_controls[place.index] / place.factors for place in self._joint.controls]

    def tight(self, state: Array, control: Array) -> Array:
        """With the unknown of each max at that max, and those of chance limits at their best."""
        if self._joint is None:
            return self.first.composition.tight(state, control)
        places, states = self._joint.controls, np.split(state, len(self.members))
        compositions = [member.composition for member in self.members]
        controls = [
            own.tight(y, place(control).copy())
            for own, y, place in zip(compositions, states, places, strict=True)
        ]
        for name in {name: 0 for own in compositions for name in own.pooled}:
            cases = [k for k, own in enumerate(compositions) if name in own.pooled]
            pooled = [compositions[k].pooled[name] for k in cases]
            values = [x.read(states[k], controls[k]) for k, x in zip(cases, pooled, strict=True)]
            level = pooled[0].level(np.array(values), np.take(self.shares, cases))
            for k, each, own in zip(cases, pooled, values, strict=True):
                each.write(controls[k], level, own)
        found = control.copy()
        for place, own in zip(places, controls, strict=True):
            moved = own != place(control)
            found[place.index[moved]] = (own / place.factors)[moved]
        return found

    def settled(self, iterate: Iterate) -> Iterate:
        """With the best values for the unknowns that the optimality test cannot see."""
        if self._joint is None:
            return self.first.settled(iterate)
        return replace(iterate, control=self.tight(iterate.state, iterate.control))

    def pulled(self, case: int, on_state: Array, on_control: Array) -> tuple[Array, Array]:
        """One member's forces, as forces on the whole program's state and control."""
        if self._joint is None:
            return on_state, on_control
        after, whole = len(self.members) - 1 - case, np.zeros(self._joint.controls[0].size)
        self._joint.controls[case].add(whole, on_control)
        return np.pad(on_state, (case * len(on_state), after * len(on_state))), whole

    def layout(self, on_nodes: Sequence[Matrix]) -> Layout:
        """``on_nodes`` are the grids' prolongations, from the finest down."""
        first = self.first.layout(on_nodes)
        if self._joint is None:
            return first
        return self._joint.layout(self.program, [first, *(x.layout([]) for x in self.members[1:])])
