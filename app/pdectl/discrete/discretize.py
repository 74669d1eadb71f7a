"""A Problem on its mesh, made into a Program."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from pdectl.algebra import Matrix, interleaved
from pdectl.algebra.matrix import picking
from pdectl.discrete.base import Core, DiscreteProblem
from pdectl.discrete.composition import Composition
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.controls.joints import joint_values
from pdectl.discrete.elements.operator import (
    constrains,
    hats,
    prolongations,
    rigid_body_modes,
    solver_fields,
)
from pdectl.discrete.functions import Equation, StationaryModel
from pdectl.discrete.limits.limit import Limit
from pdectl.discrete.limits.state import state_limits
from pdectl.discrete.quantities.crossing import Crossing
from pdectl.discrete.space import Field
from pdectl.program import ControlBlock, Controls, Iterate, Layout, Program
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere
from pdectl_forms.lagrangian import depends_on


class Discretization(DiscreteProblem):
    """A stationary problem's Program, and the way from its iterates back to fields.

    A ``plain`` iterate has each control at each step in its own units, and the multiplier of the
    first state bounds only.
    """

    @cached_property
    def composition(self) -> Composition:
        return Composition(self)

    @cached_property
    def joints(self) -> dict[ControlField, Array]:
        found = {field: joint_values(self, field) for field in self.controls.fields}
        return {field: values for field, values in found.items() if values is not None}

    def is_joint(self, field: ControlField) -> Array:
        """As lines: where a fixed wall, and no bound of the user's, holds the control."""
        if field not in self.joints:
            return np.broadcast_to(False, field.space.size * self.steps)
        return np.asarray(~np.isnan(self.joints[field]))

    @property
    def program(self) -> Program:
        return self.composition.program

    def core(self, control: Array, bounds: tuple[Array, Array]) -> Core:
        state, fixed = self.with_dirichlet_values(self.first_state)
        return Core(self.step_model(state, control, fixed), state, fixed, self.nodes(self.rate()))

    def plain(self, iterate: Iterate) -> Iterate:
        lines = self.composition.packing.lines(iterate.control)
        return replace(iterate, control=lines, multiplier=iterate.multiplier[: len(iterate.state)])

    def packed(self, state: Array, lines: Array) -> Array:
        """The program's control, for a plain one."""
        return self.composition.tight(state, self.composition.packing.packed(lines))

    def each_control(self, values: Array) -> Iterator[tuple[ControlField, ControlBlock, Array]]:
        """Each control with its block in its own units, and its share of the program's vector."""
        parts = self.program.control.split(values)
        return zip(self.controls.fields, self.composition.blocks, parts, strict=False)

    def step_model(self, state: Array, control: Array, fixed: Array) -> StationaryModel:
        self.unknowns.assign(state, control)
        self.equation = Equation(self.problem, self.unknowns, fixed)
        if not (positivity := self.equation.positivity).holds():
            raise InputError(
                f"At the first guess, with its Dirichlet values, {positivity.breach}.",
                ("pde", "diffusion"),
            )
        for quantity in self.problem.quantities.values():
            if quantity.kind == "flow":  # Refuse it before the solve, even if it is only reported.
                Crossing(self, quantity)
        return StationaryModel(self.problem, self.unknowns, self.equation)

    def settled(self, iterate: Iterate) -> Iterate:
        """Give the controls that act on nothing, as on a fixed wall, their cheapest values.

        At a small cost, any value of theirs would pass the optimality test.
        """
        problem, program, functions = self.problem, self.program, self.controls.functions
        u = self.composition.tight(iterate.state, iterate.control)
        forms = filter(None, (problem.objective, self.equation.pde.remainder))
        limits = [block.by_control or number for number, block in enumerate(program.bounds.blocks)]
        tied = (
            problem.goals
            or problem.contacts
            or any(limits)
            or (problem.time and self.initial.controlled)
        )
        if tied or any(depends_on(form, functions) for form in forms):
            return replace(iterate, control=u)
        if not anywhere(self.domain.comm, idle := idle_at(program, iterate)):
            return iterate
        best = []
        for (field, block, part), unit in zip(
            self.each_control(u), self.composition.packing.units, strict=True
        ):
            own, diagonal = Controls([block]), block.curvature.diagonal
            if block.stiffness or (block.cost and block.mass.matrix):
                best.append(part)
            elif block.cost:
                best.append(own.prox(block.pull / diagonal, diagonal / block.weights)[0] / unit)
            else:
                reference = field.stated.reference
                lines = self.data(partial(field.means, reference), "control", reference)
                lines = lines[:: 1 if field.varies else self.steps] * (not block.sparsity)
                best.append(own.clip(lines) / unit)
        return replace(iterate, control=np.where(idle, np.concatenate(best), u))

    def from_series(self, series: Array, times: Array | None) -> Array:
        """The unknowns, from the (times, unknowns) values of an earlier result."""
        return np.asarray(series[-1])

    def frames(self, iterate: Iterate) -> Iterator[Iterate]:
        """The fields at each time of the output, with the clock at that time."""
        yield iterate

    def per_step(self, values: Array) -> list[Array]:
        """For each time of the output, the values of the step that ends there."""
        return [values]

    def layout(self, on_nodes: Sequence[Matrix]) -> Layout:
        """``on_nodes`` are the grids' prolongations, from the finest down."""
        program, states, dim = self.program, self.states, self.domain.grid.dim
        modes, fields, transfers, shapes = None, [], [], None
        if states.interleaved:
            transfers = prolongations(self.domain, states, on_nodes)
            if states.components > 1:
                modes = rigid_body_modes(self.state_places, states.components)
                modes *= ~self.equation.fixed
        else:
            constraining = self.equation.constraining
            fields = solver_fields(self.domain, states, self.state_places, constraining, on_nodes)
            if any(field.laplacian for field in fields):
                shapes = partial(hats, self.domain, states, constraining)
        width, nodes = self.domain.grid.cross_section, np.mean(np.power(states.degrees, dim - 1))
        steps = self.steps if self.problem.time else None
        return Layout(
            program,
            dim,
            transfers,
            states.components,
            modes,
            cross_section=lambda: nodes * width(),
            places=lambda: self.state_places,
            control_nodes=cache(self._control_nodes),
            amplitudes=all(field.space.kind == "real" for field in self.controls.fields),
            steps=steps,
            degree=self.domain.degree,
            fields=fields,
            hats=shapes,
            ramps=cache(lambda: self._unknowns_of(lambda f: f.stated.rate).reshape(-1, self.steps)),
            numbers=cache(lambda: self._unknowns_of(lambda f: f.space.kind == "real")),
        )

    @cached_property
    def state_limits(self) -> list[Limit]:
        return state_limits(self)

    def refined(
        self, coarse: Discretization, spatial: Callable[[Array], Array], values: Array, field: str
    ) -> Array:
        """The values of a coarser mesh, with ``spatial`` applied to each step's."""
        return spatial(values)

    def _acted_on(self, control: ControlField) -> range:
        """The components of the field of the state that suits the control best."""
        states, own, comm = self.states, control.space, self.domain.comm
        if len(states.fields) == 1:
            return states.fields[0].components
        guess = self.program.guess
        B = self.program.model.linearize(guess.state, guess.control).B
        mine = next(
            part for field, _, part in self.each_control(np.arange(B.columns)) if field is control
        )
        pushed = (
            (B.absolute @ np.isin(np.arange(B.columns), mine)).reshape(-1, self.steps).any(axis=1)
        )

        def fit(field: Field) -> tuple[bool, bool, bool]:
            rows = np.isin(states.component, field.components)
            room = field.degree >= own.degree and len(field.components) >= own.components
            multiplier = constrains(states, field.components, self.equation.constraining)
            return room, not multiplier, anywhere(comm, rows & pushed)

        return max(states.fields, key=fit).components

    def _unknowns_of(self, chosen: Callable[[ControlField], object]) -> Array:
        controls = self.each_control(np.arange(len(self.program.control.weights)))
        return np.concatenate([np.zeros(0, int), *(at for f, _, at in controls if chosen(f))])

    def _control_nodes(self) -> Matrix | None:
        """Of one nodal control, if possible one that is not priced node by node.

        A steady one is taken to the states of the first step.
        """
        comm, size = self.domain.comm, len(self.program.control.weights)
        controls = list(self.each_control(np.arange(size)))
        controls.sort(key=lambda each: not (each[1].stiffness or each[0].stated.rate))
        for field, _, entries in controls:
            if (nodes := field.at_nodes(self.states, self._acted_on(field))) is not None:
                nodes = interleaved(nodes, self.steps)
                if not field.varies:
                    firsts = picking(comm, np.arange(0, nodes.columns, self.steps), nodes.columns)
                    nodes = nodes.times(firsts.transpose)
                return nodes.times(picking(comm, entries, size))
        return None


def idle_at(program: Program, iterate: Iterate) -> Array:
    """Which of the program's controls have no effect on the equation."""
    B = program.model.linearize(iterate.state, iterate.control).B
    return np.asarray(B.transposed_times(np.random.default_rng(0).random(B.rows)) == 0)
