"""Put the model, the controls, the limits and the goals together as one Program."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import ufl

from pdectl.algebra import Block, zeros
from pdectl.algebra.pointwise import Pointwise
from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.bounds import components
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.controls.packing import PackedModel, Packing
from pdectl.discrete.controls.prices import control_block
from pdectl.discrete.elements.gauge import gauged
from pdectl.discrete.elements.walls import within_bounds
from pdectl.discrete.limits.ceiling import Ceiling
from pdectl.discrete.limits.chance import Chance
from pdectl.discrete.limits.limit import Limit
from pdectl.discrete.limits.quantity import SIDES, Bounded, Extreme
from pdectl.discrete.limits.rate import rate_limit
from pdectl.discrete.quantities.goals import Aim, Measured, Pursuing
from pdectl.discrete.quantities.lumped import takes_symbol
from pdectl.discrete.quantities.series import Series
from pdectl.discrete.quantities.tie import Tie
from pdectl.discrete.scales import Scales, scales
from pdectl.problem import Goal, Quantity
from pdectl.program import (
    Constraints,
    ControlBlock,
    Controls,
    Iterate,
    Model,
    Program,
    Stage,
    StateBounds,
)
from pdectl.program.cases.controls import Role
from pdectl.program.program import Ties
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, joined, offset, total


class Composition:
    def __init__(self, discretization: DiscreteProblem) -> None:
        self._discretization, self._comm = discretization, discretization.domain.comm
        problem, controls, comm = discretization.problem, discretization.controls, self._comm
        self.blocks = [control_block(discretization, field) for field in controls.fields]
        """Each control's, in its own units."""
        own, steps = Controls(self.blocks), discretization.steps
        plain = Packing(comm, controls, steps)
        self._lines = plain.lines(own.clip(plain.packed(discretization.first_control)))
        bounds = plain.lines(own.lower), plain.lines(own.upper)
        self._core = core = discretization.core(self._lines, bounds)
        walls = discretization.states, core.state, core.fixed, discretization.stated_bounds
        self._core = core = core._replace(state=within_bounds(*walls))
        zero = zeros(len(core.state))
        guess = Iterate(core.state, self._lines, zero, zero)
        H = core.model.hessian(guess, convex=True).H
        self._observation = discretization.observation(H)
        self._cancelling = None if H.matrix is None else H.matrix.diagonal

        goals = [(goal, self._quantity(goal)) for goal in problem.goals if goal.weight]
        extra = sum(self._count(quantity) for _, quantity in goals if quantity.kind in SIDES)
        bounded: list[Any] = [*problem.all_state_bounds, *problem.quantities.values()]
        extra += 2 * sum(each.chance is not None for each in bounded)
        units = self._scales.units if len(self.blocks) > 1 else None
        self.packing = packing = Packing(comm, controls, steps, units, extra * (comm.rank == 0))
        self._guess = replace(guess, control=packing.packed(self._lines))
        self.limits = [self._packed(limit) for limit in discretization.state_limits]
        """One for each constraint block."""
        self._curved: list[tuple[Measured, Callable[[Array], Array]]] = []
        self.pieces: dict[Limit, Measured] = {}
        """What the limits on quantities bound."""
        self._extremes: list[Extreme] = []
        self.pooled: dict[str, Extreme | Chance] = {}
        """By name, the unknowns that follow from all cases together."""
        self.roles = [
            Role(x.name, unit, self._is_shared(x))
            for x, unit in zip(controls.fields, packing.units, strict=True)
        ]
        """One for each control block."""
        self._extras: list[tuple[Ceiling, float]] = []
        """The unknowns that are no control's, each with its lower bound."""
        self._prices = np.zeros(packing.size)
        self._offset = offset(comm, packing.size)
        self._ties: dict[str, Ties] = {}
        self._add_limits()
        self._add_lumped()
        self.ties = _together(self._ties.values())
        """All of them. The program has those that this case can solve for alone."""
        self.goals = [(pair[0], self._pursue(number, *pair)) for number, pair in enumerate(goals)]
        """Those with a weight, each with its aim."""
        self._stated = self.limits
        self._require_convex()
        self.aims = [aim for _, aim in self.goals if aim]
        self.program = gauged(discretization, self._program(self.aims), self._lines)

    def tighten(self, margins: Mapping[str, Array]) -> None:
        """Move the bounds in from where they are stated, as ``Limit.tightened`` does."""
        moved = [limit.tightened(margins) for limit in self._stated]
        pairs = zip(self.limits, moved, strict=True)
        self.pieces = {new: self.pieces[old] for old, new in pairs if old in self.pieces}
        self.limits = moved
        self.program = replace(self.program, bounds=Constraints([each.block for each in moved]))

    def tight(self, state: Array, control: Array) -> Array:
        """With the unknown of each max at that max."""
        control = control.copy() if self._extremes else control
        for extreme in self._extremes:
            extreme.ceiling.put(control, extreme.read(state, control))
        return control

    @cached_property
    def _scales(self) -> Scales:
        return scales(self._discretization, self._core, self._lines, self._observation)

    def _program(self, aims: list[Aim]) -> Program:
        core, comm, packing = self._core, self._comm, self.packing
        model: Model = core.model if packing.plain else PackedModel(core.model, packing)
        if aims or self._extremes or self._curved:
            model = Pursuing(comm, model, aims, self._prices, self._curved)
        bounds = Constraints([limit.block for limit in self.limits])
        control = self.tight(core.state, self._guess.control)
        guess = replace(self._guess, control=control, multiplier=zeros(len(bounds.weights)))
        observation = reduce(np.add, (aim.observation(guess) for aim in aims), self._observation)
        controls = Controls(self._control_blocks())
        sizes = core.fixed, core.nodes, observation

        def stages(state: Array, control: Array) -> Iterator[Stage]:
            return core.model.stages(state, packing.lines(control))

        program = Program(comm, model, controls, bounds, guess, *sizes, stages)
        steps, affine = self._discretization.steps, core.model.affine
        time, quantities = (problem := self._discretization.problem).time, problem.quantities
        program = replace(
            program,
            steps=steps,
            periodic=bool(time and time.periodic),
            cancelling=self._cancelling,
            affine=affine,
            ties=_together(x for name, x in self._ties.items() if not quantities[name].pooled),
        )
        return replace(program, invariant=affine and self._discretization.equation.invariant)

    def _control_blocks(self) -> list[ControlBlock]:
        """All with the total weight of the first."""
        measures = [total(self._comm, block.weights) for block in self.blocks]
        triples = zip(self.blocks, self.packing.units, measures, strict=True)
        blocks = [
            block.rescaled(unit, measures[0] / measure) if number or unit != 1 else block
            for number, (block, unit, measure) in enumerate(triples)
        ]
        for ceiling, lower in self._extras:
            zero = np.zeros(ceiling.count * (self._comm.rank == 0))
            weights, bounds = zero + measures[0] / ceiling.count, (zero + lower, zero + np.inf)
            free = ControlBlock(weights, Block(weights), 0.0, zero, 0.0, *bounds, lambda _: 0.0)
            blocks.append(replace(free, steps=ceiling.count))
        return blocks

    def _packed(self, limit: Limit) -> Limit:
        block = limit.block
        assert isinstance(block, StateBounds)
        if block.by_control is not None and not self.packing.plain:
            block = replace(block, epsilon=self.packing.columns(block.by_control))  # type: ignore[call-arg]
        return replace(limit, block=block.without(self._core.fixed))

    def _add_limits(self) -> None:
        discretization = self._discretization
        for field in discretization.controls.fields:
            limit = field.stated.rate and rate_limit(
                discretization, field, self.packing, self._scales
            )
            self.limits += [limit] if limit else []
        for number, entry in enumerate(discretization.problem.all_state_bounds):
            if entry.of is not None or entry.chance is not None:
                of = discretization.problem.state if entry.of is None else entry.of
                nodal = Quantity("max", of, entry.measure, key=entry.key)
                bounded = self._bounded(entry.name, nodal, Series(discretization, nodal))
                rows = bounded.pointwise(f"formula/{number}", entry)
                self._add_with_chance([rows], entry.chance, bounded.slope)
        for name, quantity in discretization.problem.quantities.items():
            if any(bound is not None for bound in quantity.bounds) and self._has(quantity):
                bounded = self._bounded(name, quantity)
                limits = list(bounded.limits(f"quantity/{name}"))
                self._add_with_chance(limits, quantity.chance, bounded.slope)

    def _add_with_chance(
        self, limits: list[tuple[Limit, Measured]], probability: float | None, slope: float
    ) -> None:
        if probability is None:
            return self._add(limits)
        name, unit = limits[0][0].key, slope * self._scales.gain
        threshold = self._extra(Role(f"{name}/threshold", unit, shared=True), 1)
        excess = self._extra(Role(f"{name}/excess", unit, shared=False), 1, lower=0.0)
        sizes = len(self._guess.state), self.packing.size
        self.pooled[name] = chance = Chance(probability, threshold, excess, sizes)
        self._add((side, piece) for limit, piece in limits for side in chance.eased(limit))
        return self.limits.append(chance.budget(name, self._scales.volume))

    def _add_lumped(self) -> None:
        discretization = self._discretization
        for field, unit, unknowns in self._lumped():
            name, key = field.name, f"lumped/{field.name}"
            if not self._has(quantity := discretization.problem.quantities[name]):
                continue
            if quantity.kind not in SIDES:
                self._ties[name] = Ties(unknowns, [len(self.limits)])
                self._add(self._bounded(name, quantity, Tie(discretization, field)).limits(key))
                continue
            first = int(joined(self._comm, unknowns + self._offset)[0])
            ceiling = Ceiling(self._comm, first, self._count(quantity), unit)
            extreme = Extreme(self._bounded(name, quantity), ceiling)
            self._add(extreme.bounded.limits(key, ceiling))
            if quantity.pooled:
                self.pooled[name] = extreme
            else:
                self._extremes.append(extreme)

    def _extra(self, role: Role, count: int, lower: float = -np.inf) -> Ceiling:
        """More unknowns, which rank 0 has after its controls."""
        first = self._comm.bcast(self.packing.acting) + sum(x.count for x, _ in self._extras)
        self._extras.append((ceiling := Ceiling(self._comm, first, count, role.unit), lower))
        self.roles.append(role)
        return ceiling

    def _has(self, quantity: Quantity) -> bool:
        """Whether it is this case's."""
        return quantity.case in (None, self._discretization.problem.case)

    def _is_shared(self, field: ControlField) -> bool:
        quantities = self._discretization.problem.quantities
        return quantities[field.name].pooled if field.stated.lumped else not field.stated.by_case

    def _lumped(self) -> Iterator[tuple[ControlField, float, Array]]:
        """Each with its unit, and its unknowns in the program."""
        parts = Controls(self.blocks).split(np.arange(self.packing.acting))
        each = zip(self._discretization.controls.fields, self.packing.units, parts, strict=True)
        return (x for x in each if x[0].stated.lumped)

    def _require_convex(self) -> None:
        """The unknown of a max lies anywhere above it, so nothing may gain from its rise."""
        quantities, guess = self._discretization.problem.quantities, self._guess
        uses = [
            (
                goal.quantity,
                aim.measured,
                (goal.weight, 1, -1)[: 3 if aim.targets is not None else 1],
            )
            for goal, aim in self.goals
            if aim
        ]
        for limit, piece in self.pieces.items():
            for name in limit.stated.keys() & quantities.keys():
                sides = zip((-1, 1), quantities[name].bounds, strict=True)
                uses.append((name, piece, tuple(sign for sign, x in sides if x is not None)))
        for field, _, unknowns in self._lumped():
            if not (side := SIDES.get(kind := quantities[field.name].kind)):
                continue
            control = self.tight(guess.state, guess.control)
            for name, piece, signs in uses:
                slope = piece.slopes(guess.state, control).by_control
                rise = (
                    slope @ (side * 1.0 * np.isin(np.arange(len(control)), unknowns))
                    if slope
                    else 0.0
                )
                if anywhere(self._comm, np.multiply.outer(signs, rise) < 0):
                    raise InputError(
                        f"This asks for a {'larger' if side > 0 else 'smaller'} `{field.name}`, but"
                        f" it is a {kind}: any node could be the one.",
                        quantities[name].key or None,
                    )

    def _add(self, limits: Iterable[tuple[Limit, Measured]]) -> None:
        for limit, piece in limits:
            if not piece.affine:
                self._curved.append((piece, _forces(self.limits, limit)))
            self.limits.append(limit)
            self.pieces[limit] = piece

    def _bounded(self, name: str, quantity: Quantity, series: Series | None = None) -> Bounded:
        return Bounded(
            self._discretization,
            name,
            quantity,
            self.packing,
            self._scales,
            self._guess,
            series=series,
        )

    def _pursue(self, number: int, goal: Goal, quantity: Quantity) -> Aim | None:
        """A max or a min needs no aim: its unknowns have a price."""
        discretization, owner = self._discretization, self._comm.rank == 0
        if quantity.kind not in SIDES:
            series = Series(discretization, quantity, integrated=True)
            targets = None
            if goal.target is not None:
                target = Pointwise(ufl.as_ufl(goal.target))
                times = discretization.clock.through(series.times)
                targets = np.array([target(_nowhere).get((), 0.0) for _ in times]).repeat(owner)
            weights = (goal.weight * series.durations).repeat(owner)
            return Aim(Measured(series, self.packing), weights, targets)
        bounded, count = self._bounded(goal.quantity, quantity), self._count(quantity)
        role = Role(f"goal/{number}", bounded.slope * self._scales.gain, shared=False)
        self._extremes.append(Extreme(bounded, ceiling := self._extra(role, count)))
        self._add(bounded.limits(f"goal/{number}", ceiling))
        curve = not (quantity.at_end or quantity.over_time)
        if owner:
            durations = bounded.pieces[0].series.durations if curve else 1.0
            self._prices[ceiling.first :][:count] = goal.weight * ceiling.unit * durations
        return None

    def _quantity(self, goal: Goal) -> Quantity:
        quantity = self._discretization.problem.quantities[goal.quantity]
        if takes_symbol(goal, quantity):
            once = quantity.at_end or quantity.over_time
            quantity = Quantity("value", components(quantity.symbol)[0], at_end=once)
        return replace(quantity, at_end=True) if goal.at_end else quantity

    def _count(self, quantity: Quantity) -> int:
        return 1 if quantity.at_end or quantity.over_time else self._discretization.steps


def _together(ties: Iterable[Ties]) -> Ties | None:
    if not (parts := list(ties)):
        return None
    return Ties(np.concatenate([x.unknowns for x in parts]), [n for x in parts for n in x.blocks])


def _forces(before: list[Limit], limit: Limit) -> Callable[[Array], Array]:
    first = sum(len(each.block.weights) for each in before)
    return lambda multiplier: limit.scale * multiplier[first : first + len(limit.block.weights)]


def _nowhere(field: object, component: int) -> Array:
    raise InputError("The target of a goal must not depend on the place.")
