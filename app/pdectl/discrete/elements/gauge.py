"""Fields that the equation fixes only up to a constant, as the pressure in a closed vessel.

Such a field keeps the mean of its first guess, and the objective sees it with that mean. One of
its rows then follows from the others, unless a control can move their sum, as by blowing through a
wall: then that sum binds the control.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdectl.algebra import Block, per_weight
from pdectl.algebra.newton_system import Border
from pdectl.discrete.base import DiscreteProblem
from pdectl.program import Hessian, Iterate, Linearization, Model, Partition, Program
from pdectl.program.gauge import Gauge
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, count, dot, largest, norm1, offset, total

CANCELLED = 1e-10
"""A sum with no more than this share of its terms is zero."""


def gauged(discretization: DiscreteProblem, program: Program, lines: Array) -> Program:
    """The program with its fields told apart, and with a gauge for those whose level is open.

    Args:
        lines: The controls' first guess.
    """
    states, steps, comm = discretization.states, discretization.steps, program.comm
    if len(states.fields) == 1:  # Its level is no gauge: the objective chooses it.
        return program
    nodes = replace(program.nodes, fields=Partition.by_number(comm, states.field))
    program = replace(
        program, nodes=nodes, constrained=anywhere(comm, discretization.equation.constraining)
    )
    state, lines = _probe(program, program.guess.state), _shaken(program, lines)
    names, masks, on_A, on_H = [], [], *np.zeros((2, states.size))
    for name, own, pin, redundant in _floating(discretization, state[::steps], lines[::steps]):
        (on_A if redundant else on_H)[own] = pin[own]
        names.append(name)
        masks.append(discretization.repeated(own))
    if not names:
        return program
    pins = (discretization.integrated(each) for each in (on_A, on_H))
    means = [program.weights * mask for mask in masks]
    gauge = Gauge(comm, names, masks, means, program.guess.state, steps, *pins)
    probe = replace(program.guess, state=state, control=_shaken(program, program.guess.control))
    noise = np.random.default_rng(comm.rank).random(len(program.bounds.weights))
    forces = program.bounds.at(state, probe.control).on_state(noise * program.bounds.weights)
    for name, mask in zip(names, masks, strict=True):
        if _feels(program, mask * forces):
            raise InputError(
                f"A bound depends on the level of `{name}`, which the equation leaves open. Bound a"
                f" difference, or give `{name}` a level: by an open boundary or a Dirichlet value."
            )
    gradient = program.model.linearize(state, probe.control).gradient
    seen = any(_feels(program, mask * gradient) for mask in masks)
    return replace(
        program, gauge=gauge, model=Levelled(program.model, gauge) if seen else program.model
    )


@dataclass(frozen=True)
class Levelled:
    """f(Π y), where Π moves each such field to its mean. The Hessian ΠᵀHΠ is H with two borders."""

    model: Model
    gauge: Gauge

    @property
    def quadratic(self) -> bool:
        return self.model.quadratic

    def linearize(self, state: Array, control: Array) -> Linearization:
        linear = self.model.linearize(self.gauge.levelled(state), control)
        return replace(linear, gradient=self.gauge.balanced(linear.gradient))

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        levelled = replace(iterate, state=self.gauge.levelled(iterate.state))
        hessian, comm, borders = self.model.hessian(levelled, convex=convex), self.gauge.comm, []
        for level, mean in self.gauge.levels():
            if stiffness := dot(comm, level, force := hessian.H @ level):
                rows = ((mean - force / stiffness, stiffness), (force / stiffness, -stiffness))
                borders += [Border.of(row, 0 * iterate.control, w) for row, w in rows]
        return replace(hessian, borders=(*hessian.borders, *borders))

    def tracking(self, state: Array, control: Array) -> float:
        return self.model.tracking(self.gauge.levelled(state), control)


def _floating(
    discretization: DiscreteProblem, state: Array, control: Array
) -> Iterator[tuple[str, Array, Array, bool]]:
    """Each such field's name, unknowns and pin, and whether one of its rows is redundant."""
    states, equation, comm = (
        discretization.states,
        discretization.equation,
        discretization.domain.comm,
    )
    discretization.clock.rewind()
    discretization.unknowns.assign(state, control)
    with np.errstate(all="ignore"):
        residual, _, A, B = equation.linearize(state, control)
    equation.positivity.breach = None
    assert A.matrix is not None
    sizes = Block(np.abs(A.diagonal), A.matrix.absolute)
    held = ~equation.kept
    if discretization.problem.time:
        held = held | (discretization.evolution.capacity() > 0)
    for name, field in discretization.state_fields.items():
        level = 1.0 * (own := states.component == field.components[0])
        if len(field.components) > 1 or anywhere(comm, own & held):
            continue
        terms = sizes @ level
        if count(
            comm, np.abs(A @ level) <= CANCELLED * (terms + 1e-3 * largest(comm, terms))
        ) < count(comm, level == level):
            continue
        # The sum of its rows, less what those of the steered walls say.
        steered = ~equation.kept & ~equation.fixed
        rows = level - steered * per_weight(A.transposed_times(level), A.full_diagonal())
        terms = sizes.transposed_times(np.abs(rows))
        redundant = norm1(comm, A.transposed_times(rows)) <= CANCELLED * total(comm, terms)
        lever = B.transposed_times(rows)
        reach = B.absolute.transposed_times(
            np.abs(rows) + steered * per_weight(terms, A.full_diagonal())
        )
        redundant = redundant and norm1(comm, lever) <= CANCELLED * total(comm, reach)
        net, size = dot(comm, rows, residual), norm1(comm, rows * residual)
        if redundant and abs(net) > CANCELLED * size:
            raise InputError(
                f"The equation has no solution: the rows of `{name}` add up to {net:.6g} whatever"
                " the state and the control are. In a closed vessel, what the Dirichlet values let"
                " in must equal what they let out."
            )
        yield name, own, _pin(A, own, equation.diagonal), redundant


def _pin(A: Block, own: Array, sizes: Array) -> Array:
    """At the field's first unknown: its pivot's size, with the sign that adds to that pivot."""
    assert A.matrix is not None
    comm, diagonal = A.matrix.comm, A.full_diagonal()
    first = 1.0 * (own & (np.cumsum(own) + offset(comm, int(own.sum())) == 1))
    schur = -total(comm, per_weight((A @ first) * A.transposed_times(first), diagonal))
    return np.asarray(np.copysign(sizes, dot(comm, first, diagonal) or schur) * first)


def _probe(program: Program, state: Array) -> Array:
    """Away from the first guess, at which a term may vanish by chance."""
    probe = state.copy()
    for field in program.fields.groups:
        probe[field] = _shaken(program, state[field])
    return np.where(program.fixed, state, probe)


def _shaken(program: Program, values: Array) -> Array:
    size = largest(program.comm, np.abs(values), 0.0) or 1.0
    return np.asarray(
        values + 0.1 * size * np.random.default_rng(program.comm.rank).random(len(values))
    )


def _feels(program: Program, forces: Array) -> bool:
    return abs(total(program.comm, forces)) > CANCELLED * norm1(program.comm, forces)
