"""An iterate of one discretization as a guess for another, with all its multipliers."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from pdectl.algebra import Matrix, per_weight
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.limits.limit import Limit
from pdectl.discrete.transfer import Interpolator
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, joined, offset


class Carrier(ABC):
    """Controls and limits go by their names. What the source lacks keeps its first guess."""

    def __init__(self, source: Discretization, target: Discretization) -> None:
        self.source, self.target = source, target
        theirs, ours = source.controls.fields, target.controls.fields
        self._partners = {new: old for new in ours for old in theirs if new.name == old.name}
        if len(theirs) == len(ours) == 1:
            self._partners = {ours[0]: theirs[0]}

    @abstractmethod
    def states(self, values: Array, field: str) -> Array: ...

    @abstractmethod
    def control(self, old: ControlField, new: ControlField, lines: Array) -> Array | None: ...

    def __call__(self, iterate: Iterate) -> Iterate:
        source, target, program = self.source, self.target, self.target.program
        lines = dict(source.controls.parts(source.plain(iterate).control, source.steps))
        controls = []
        for new, guess in target.controls.parts(target.plain(program.guess).control, target.steps):
            old = self._partners.get(new)
            moved = self.control(old, new, lines[old]) if old else None
            controls.append(guess if moved is None else moved)
        pairs = zip(
            source.composition.limits, source.program.bounds.split(iterate.multiplier), strict=True
        )
        known = {limit.key: (limit, forces) for limit, forces in pairs}
        multipliers = [
            self._multiplier(*known[limit.key], limit)
            if limit.key in known
            else 0 * limit.block.weights
            for limit in target.composition.limits
        ]
        state, adjoint = (
            self.states(iterate.state, "state"),
            self.states(iterate.adjoint, "adjoint"),
        )
        return fitted(target, state, np.concatenate(controls), adjoint, np.concatenate(multipliers))

    def _multiplier(self, old: Limit, forces: Array, new: Limit) -> Array:
        density = per_weight(forces * old.scale, old.block.weights)
        moved: Array | None = None
        if old.home == new.home == "state":
            lines = np.zeros((self.source.states.size, old.width))
            lines[old.entries] = density.reshape(-1, old.width)
            moved = (
                self.states(lines.ravel(), "multiplier").reshape(-1, new.width)[new.entries].ravel()
            )
        elif isinstance(old.home, ControlField) and isinstance(new.home, ControlField):
            moved = self.control(old.home, new.home, density)
        elif old.home is None and new.home is None and len(density):
            ends = (np.linspace(0, 1, limit.width + 1)[1:] for limit in (new, old))
            moved = np.interp(*ends, density)  # type: ignore[call-overload]
        return np.asarray(new.block.weights * (0.0 if moved is None else moved / new.scale))


class Lift(Carrier):
    """From the next coarser mesh, by interpolation."""

    def __init__(self, coarse: Discretization, fine: Discretization, prolongation: Matrix) -> None:
        super().__init__(coarse, fine)
        self._prolongation = prolongation
        self._states = Interpolator(coarse.states, fine.states, [prolongation], [])

    def states(self, values: Array, field: str) -> Array:
        coarse, fine = self.source, self.target
        if field == "adjoint":
            # The multiplier of a row that a Dirichlet control replaces is proportional to h.
            values = values * coarse.repeated(np.where(coarse.equation.kept, 1.0, 0.5))
        return fine.refined(coarse, self._states, values, field)

    def control(self, old: ControlField, new: ControlField, lines: Array) -> Array | None:
        coarse, fine, comm, size = self.source, self.target, new.space.comm, new.space.size

        def amplitudes(values: Array) -> Array:
            return joined(comm, values)[offset(comm, size) :][:size]

        if new.space.kind == "real":
            return fine.refined(coarse, amplitudes, lines, "control")
        lift = Interpolator(old.space, new.space, [self._prolongation], [])
        cover = fine.repeated(lift(np.ones(old.space.size)))
        return per_weight(fine.refined(coarse, lift, lines, "control"), cover)


def fitted(
    target: Discretization, state: Array, lines: Array, adjoint: Array, multiplier: Array
) -> Iterate:
    """With the target's Dirichlet values and bounds."""
    program = target.program
    state = np.where(program.fixed, program.guess.state, state)
    bounded = np.isfinite(np.where(multiplier > 0, program.bounds.upper, program.bounds.lower))
    control = program.control.clip(target.packed(state, lines))
    return Iterate(state, control, adjoint * ~program.fixed, multiplier * bounded)
