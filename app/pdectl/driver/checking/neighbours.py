"""Simulate an optimum's control on the meshes and steps around its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from pdectl.algebra import per_weight
from pdectl.assess.real_part.pair import Pair
from pdectl.assess.real_part.response import Response
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.transfer import Interpolator, inheritance
from pdectl.driver.held import held
from pdectl.driver.levels import Hierarchy
from pdectl.geometry.hierarchy import finer_levels
from pdectl.geometry.level import Level
from pdectl.geometry.region import Region
from pdectl.methods.run import Run
from pdectl.methods.simulation import simulation
from pdectl.runtime import doubts
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, joined, offset

type NewRun = Callable[[list[Level], Discretization], Run]


class Unchecked(Exception):
    """The control cannot be simulated there."""


class Unsolved(Unchecked):
    """The equation has no solution there that Newton's method finds."""


class Neighbours:
    """A mesh is named by the index of its level. Those beyond the finest are refinements of it."""

    def __init__(self, hierarchy: Hierarchy, optimum: Response, new_run: NewRun) -> None:
        self._hierarchy, self._optimum, self._new_run = hierarchy, optimum, new_run
        self._levels, self.own = list(hierarchy.levels), len(hierarchy.levels) - 1
        self.response = cache(self._response)

    def levels(self, index: int) -> list[Level]:
        """Up to that one."""
        if index >= len(self._levels):
            degree, own = self._optimum.discretization.domain.degree, self.own
            self._levels[own + 1 :] = finer_levels(self._levels[own], index - own, degree)
        return self._levels[: index + 1]

    def pair(self, coarse: int, fine: int, split: int = 1) -> Pair:
        """The second has each step cut into ``split``."""
        first, second = self.response(coarse, 1), self.response(fine, split)
        states = first.discretization.states, second.discretization.states
        return Pair(first, second, Interpolator.through(self.levels(fine)[coarse:], *states))

    def alike(self, index: int) -> Pair:
        """A coarser mesh and the finest, both with what the coarser one can hold of the control."""
        pair, own = self.pair(index, self.own), self._optimum.discretization
        if all(field.space.kind == "real" for field in own.controls.fields):
            return pair
        way = _Way(self.levels(self.own)[index:], pair.coarse.discretization, own)
        lines, guess = way.controls(pair.coarse.plain.control), self._optimum.iterate
        return replace(pair, fine=self._simulated(own, self.own, lines, guess.state))

    def recut(self, index: int, name: str, region: Region) -> Pair:
        """The second has other cells in one region."""
        first, second = self.response(index, 1), self._response(index, 1, {name: region})
        states = first.discretization.states, second.discretization.states
        return Pair(first, second, Interpolator.through([], *states))

    def _response(self, index: int, split: int, recut: dict[str, Region] | None = None) -> Response:
        optimum, own = self._optimum, self._optimum.discretization
        if (index, split, recut) == (self.own, 1, None):
            return optimum
        try:
            with doubts.collecting():  # What another mesh misses is no doubt on the result.
                other = self._hierarchy.variant(self.levels(index), split, recut)
                way = _Way(self.levels(max(index, self.own))[min(index, self.own) :], own, other)
                other.first_control = lines = way.controls(optimum.plain.control)
                if other.problem.time is None:  # The equation may have several solutions.
                    other.first_state = way.states(optimum.iterate.state)
                found = self._simulated(other, index, lines, other.program.guess.state)
        except InputError as error:
            raise Unchecked(str(error).rstrip(".")) from None
        finally:
            own.clock.set(own.clock.now)
        if index < self.own and split == 1:
            found.forces = {
                label: way.forces(forces) if optimum.priced[label].limit.home else forces
                for label, forces in optimum.forces.items()
                if label in found.priced
            }
        return found

    def _simulated(self, other: Discretization, index: int, lines: Array, state: Array) -> Response:
        program = replace(other.program, guess=replace(other.program.guess, state=state))
        run = self._new_run(self.levels(index), other)
        outcome = simulation(program, other.packed(state, lines), run)
        if outcome.status != "converged":
            raise Unsolved("its equation is not solved there")
        iterate = outcome.point.iterate
        return Response(
            other, replace(iterate, control=other.composition.tight(iterate.state, iterate.control))
        )


class _Way:
    """Between two discretizations at the ends of some levels, in either direction."""

    def __init__(self, levels: list[Level], source: Discretization, target: Discretization) -> None:
        self._levels, self._source, self._target = levels, source, target
        self._up = target.domain.grid.cell_count >= source.domain.grid.cell_count
        self._nested = all(x.refined and x.cell_prolongation is None for x in levels[1:])
        """Whether each cell's children follow one another, on its rank."""
        spaces = (source.states, target.states)[:: 1 if self._up else -1]
        self._states = Interpolator.through(levels, *spaces)

    def states(self, values: Array) -> Array:
        if self._up:
            return self._states(values)
        volumes, down = self._source.volumes, self._states.transposed
        return per_weight(down(volumes * values), down(volumes))

    def forces(self, lines: Array) -> Array:
        """Down."""
        return self._states.transposed(lines)

    def controls(self, values: Array) -> Array:
        """As lines. Up each is the same function, and down its mean; in time it is held."""
        source, target, found = self._source, self._target, []
        olds = source.controls.parts(values, source.steps)
        for (old, own), new in zip(olds, target.controls.fields, strict=True):
            lines = self._in_space(old, own.reshape(-1, source.steps), new)
            if source.problem.time and target.problem.time:
                lines = held(lines, np.cumsum(source.problem.time.durations), target.problem.time)
            found.append(lines.ravel())
        return np.concatenate(found)

    def _in_space(self, old: ControlField, lines: Array, new: ControlField) -> Array:
        comm, size = new.space.comm, new.space.size
        if new.space.kind == "real":
            return joined(comm, lines)[offset(comm, size) :][:size]
        if not self._up:
            down = Interpolator.through(self._levels, new.space, old.space).transposed
            return per_weight(down(old.weights[:, None] * lines), down(old.weights)[:, None])
        up = Interpolator.through(self._levels, old.space, new.space)
        found = per_weight(up(lines), up(np.ones(old.space.size))[:, None])
        if new.space.kind == "cellwise" and self._nested:
            parents = inheritance(old.space, new.space, by_side=new.in_pieces)
            found = np.where(parents.row_sums[:, None] > 0, parents @ lines, found)
        return found
