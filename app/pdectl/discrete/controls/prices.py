"""A control's prices and bounds, as a block of the program."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl.algebra import Block, compact
from pdectl.algebra.spacetime import SpaceTime, Steps, Term
from pdectl.algebra.stencil import DIFFERENCE, SAME, Stencil
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.bounds import bounds_of, components
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.controls.joints import pinned
from pdectl.discrete.controls.variation import variation_of
from pdectl.problem import Time
from pdectl.program import ControlBlock
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, Comm, anywhere, dot, total
from pdectl_forms import optimality
from pdectl_forms.objective import distance, roughness
from pdectl_forms.quadrature import with_quadrature


def control_block(discretization: DiscreteProblem, field: ControlField) -> ControlBlock:
    """In the control's own units."""
    domain, stated, space = discretization.domain, field.stated, field.space
    problem, comm = discretization.problem, domain.comm
    time = problem.time if field.varies else None
    durations = time.durations if time else np.ones(1)

    def data(values: Callable[[], Array], source: Any) -> Array:
        if time is not None:
            return discretization.data(values, "control", source)
        discretization.clock.rewind()
        return values()

    def spanning(block: Block) -> Block:
        return _over_steps(comm, block, durations) if time else block

    form = effort_form(discretization, field)
    gradient = optimality.expand(optimality.gradient_row(form, field.function), field.function)
    mass = Assembler(domain, gradient.blocks[0], space, space).block()
    pull = data(Assembler(domain, gradient.constant, space).vector, stated.reference)
    lower, upper = map(compact, _bounds(discretization, field))
    block = ControlBlock(
        np.outer(np.ones(space.size) if stated.totals else field.weights, durations).ravel(),
        spanning(mass),
        stated.cost,
        compact(-stated.cost * (pull.reshape(-1, len(durations)) * durations).ravel()),
        stated.sparsity,
        lower,
        upper,
        partial(_integrated, discretization, field, Assembler(domain, form)),
        steps=len(durations),
    )
    if stated.variation:
        block = replace(block, variation=variation_of(discretization, field))
    if stated.smoothness:
        stiffness = spanning(_stiffness(discretization, field).scaled(stated.smoothness))
        block = replace(
            block, stiffness=stiffness, roughness=lambda u: dot(comm, u, stiffness @ u) / 2
        )
    if time and stated.rate and stated.rate.cost:
        prices = stated.rate.cost / intervals(time)
        prices[0] *= stated.rate.start is not None or time.periodic
        block = _with_rate(
            comm,
            block,
            mass,
            prices,
            rate_start(discretization, field),
            DIFFERENCE.closed(time.periodic),
        )
    return block


def intervals(time: Time) -> Array:
    """From each step's control back to the one before, or to t = 0."""
    return np.diff(time.running_times, prepend=time.periodic * (time.running_times[-1] - time.end))


def rate_start(discretization: DiscreteProblem, field: ControlField) -> Array:
    discretization.clock.set(0.0)
    return field.means(field.stated.rate and field.stated.rate.start)


def effort_form(discretization: DiscreteProblem, field: ControlField) -> ufl.Form:
    """½ ∫ |control − reference|²."""
    domain, parts = discretization.domain, components(field.function)
    references, form = components(field.stated.reference, len(parts)), ufl.Form([])
    for k, (part, reference, region) in enumerate(
        zip(parts, references, field.regions, strict=True)
    ):
        weight: Any = 1.0
        if field.stated.totals:
            measure = total(domain.comm, field.weights[field.space.component == k])
            weight = fem.Constant(domain.mesh, 1 / measure)
        reference = 0.0 if reference is None else reference
        form += distance(part, reference, weight, region.measure(domain.mesh))
    return with_quadrature(form, discretization.problem.mass)


def _integrated(
    discretization: DiscreteProblem, field: ControlField, form: Assembler, control: Array
) -> float:
    time, clock = discretization.problem.time, discretization.clock
    if time is None or not field.varies:
        clock.rewind()
        field.assign(control)
        return form.scalar()
    lines, each = control.reshape(-1, time.steps), []
    for step in clock.through(time.running_times):
        field.assign(lines[:, step])
        each.append(form.scalar())
    return float(time.durations @ each)


def _bounds(discretization: DiscreteProblem, field: ControlField) -> tuple[Array, Array]:
    """A steady control keeps those of all steps."""
    stated, steps = field.stated, discretization.steps
    limits = partial(
        bounds_of, discretization.domain, field.space, field.regions, stated.bounds, stated.key
    )
    lower, upper = discretization.data(lambda: np.array(limits()), "control", stated.bounds)
    if field in discretization.joints:
        lower, upper = pinned(field, discretization.joints[field], lower, upper)
    if field.varies:
        return lower, upper
    lower, upper = lower.reshape(-1, steps).max(axis=1), upper.reshape(-1, steps).min(axis=1)
    if anywhere(field.space.comm, lower > upper):
        raise InputError("No steady value keeps the bounds at all times.", (*stated.key, "upper"))
    return lower, upper


def _stiffness(discretization: DiscreteProblem, field: ControlField) -> Block:
    domain, u = discretization.domain, field.function
    pairs = zip(components(u), field.regions, strict=True)
    form = sum(roughness(part, region.measure(domain.mesh)) for part, region in pairs)
    form = optimality.block(optimality.gradient_row(with_quadrature(form, "consistent"), u), u)
    return Assembler(domain, form, field.space, field.space).block()


def _with_rate(
    comm: Comm, block: ControlBlock, mass: Block, prices: Array, start: Array, change: Stencil
) -> ControlBlock:
    """With ½ Σ pricesₙ ‖uₙ − uₙ₋₁‖² added."""
    steps = Steps.of(comm, [mass] * len(prices))
    term = Term(steps, change, change.scaled(prices))
    stiffness = Block(0 * block.weights, SpaceTime(comm, (len(start),) * 2, [term]))
    pull = block.pull.reshape(-1, len(prices)).copy()
    pull[:, 0] += prices[0] * (mass @ start)

    def price(control: Array) -> float:
        changes = change(control.reshape(-1, len(prices)), start)
        return block.roughness(control) + total(comm, prices * changes * steps.times(changes)) / 2

    whole = stiffness if block.stiffness is None else block.stiffness + stiffness
    return replace(block, pull=pull.ravel(), stiffness=whole, roughness=price)


def _over_steps(comm: Comm, block: Block, durations: Array) -> Block:
    diagonal = np.outer(block.diagonal, durations).ravel()
    if block.matrix is None:
        return Block(diagonal)
    term = Term(Steps((block.matrix,) * len(durations)), SAME, SAME.scaled(durations))
    return Block(diagonal, SpaceTime(comm, (len(block.diagonal),) * 2, [term]))
