"""One active-set step: guess the sets from  λ + c (value − bound),  and solve the problem that has
those bounds as equations and no others.

An active state is moved onto its bound and held there by a huge diagonal entry, as big-number
Dirichlet conditions are, so the system keeps the shape that all linear solvers know.
"""

from __future__ import annotations

import zlib
from dataclasses import replace

import numpy as np

from pdectl.algebra import per_weight
from pdectl.linear.system import KKT, Solution, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.hessian import descending
from pdectl.methods.newton import newton_system
from pdectl.methods.run import Run
from pdectl.methods.semismooth.step import Prediction, predict
from pdectl.papers.hintermueller_kunisch.sqp import move_to, origin_of
from pdectl.program import Iterate, Program
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, summed, total

PIN, MIXED_PIN = 1e12, 1e8
"""The holding weight over a node's own stiffness. Eliminating the control from a mixed bound
subtracts two such weights, which costs as many digits."""


def require_cost(program: Program, name: str) -> None:
    if len(program.bounds.blocks) > 1:
        raise InputError(
            f"`{name}` holds bounds at nodes only; "
            "for this problem use `auto`, `semismooth-newton` or `interior-point`",
            ("solver", "method"),
        )
    if not program.control.cost:
        raise InputError(
            f"`{name}` needs a positive `control.cost`; "
            "without one use `auto`, `semismooth-newton` or `interior-point`",
            ("solver", "method"),
        )


def admissible(point: Point) -> Point:
    """The iterates may break the control's bounds, but a result may not."""
    point = origin_of(point)
    control = point.program.control.clip(point.iterate.control)
    if not anywhere(point.comm, control != point.iterate.control):
        return point
    return Point(point.program, replace(point.iterate, control=control))


def own_stiffness(point: Point) -> Array:
    """About the force that moves one node's bounded value by one: the papers' c.

    For a Lavrentiev bound on a fine mesh it tends to  cost / ε².
    """
    program, comm, A = point.program, point.comm, point.linear.A
    diagonal = np.abs(A.diagonal if A.matrix is None else A.diagonal + A.matrix.diagonal)
    gain = (
        point.gain
        * program.nodes.rate.repeat(program.steps)
        * per_weight(program.weights, diagonal)
    )
    if program.bounds.by_control is not None:
        gain += program.bounds.by_control.row_sums
    cost = program.control.cost * total(comm, program.control.weights)
    share = program.weights / total(comm, program.weights)
    return total(comm, program.observation) * share + cost * per_weight(share, gain**2)


def predicted_set(program: Program, point: Point) -> Array:
    """1 where the upper state bound is taken as active, −1 where the lower is."""
    if not program.exact:
        return np.sign(program.bounds.force(point.values))
    bounds, multiplier = program.bounds, point.iterate.multiplier
    sides = np.sign(bounds.excess(point.values + multiplier / own_stiffness(point)))
    # A state that its bound pulls is let go, and not thrown onto the other: as if c were larger.
    nearer = np.where(point.values - bounds.lower < bounds.upper - point.values, -1, 1)
    return np.where((sides == nearer) | (bounds.lower == bounds.upper), sides, 0.0)


def full_set(point: Point) -> Array:
    """Every node that has one bound, and a control of its own that can hold it there."""
    program, control = point.program, point.program.control
    one_sided = np.isfinite(program.bounds.upper).astype(float) - np.isfinite(program.bounds.lower)
    unbounded = np.isinf(control.lower) & np.isinf(control.upper)
    enough = total(point.comm, unbounded) >= total(point.comm, np.abs(one_sided))
    return np.asarray(enough * one_sided * (point.linear.B @ unbounded.astype(float) != 0))


def pieces(controls: Prediction) -> Array:
    """For each control, a number that changes when it joins or leaves an active set."""
    return np.where(controls.free, np.inf, controls.control)


def fingerprint(
    program: Program, point: Point, sides: Array, controls: Prediction | None = None
) -> int:
    """The same number on every rank for the same active sets."""
    own = zlib.crc32(np.concatenate([sides, pieces(controls or predict(program, point))]) + 0.0)
    return summed(point.comm, hash((point.comm.rank, own)) % 2**32)


def step_on_sets(
    program: Program,
    point: Point,
    sides: Array,
    run: Run,
    tolerance: float,
    *,
    convex: bool,
    again: bool = False,
    controls: Prediction | None = None,
) -> Point | None:
    """Newton's step with these state bounds as equations, or under their penalty; None if it fails.

    ``again``: they are those of the step before, whose multiplier then takes the pins' load.
    """
    program = replace(program, model=point.program.model)
    convex = convex or program.model.quadratic
    iterate, bounds, control, active = point.iterate, program.bounds, program.control, sides != 0
    _, _, _, target, free = controls or predict(program, point)
    zero = np.zeros(len(sides))
    # The jump onto the bounds is known, so the right side is free of the huge weights.
    jump = Triple(zero, np.where(free, 0.0, target - iterate.control), zero)
    values = bounds.values(iterate.state, iterate.control + jump.control)
    gap = np.where(active, np.where(sides > 0, bounds.upper, bounds.lower) - values, 0.0)
    if program.exact:
        weight = (MIXED_PIN if bounds.by_control else PIN) * own_stiffness(point) * active
        jump = jump._replace(state=gap * ~program.fixed)
        force = again * active * iterate.multiplier - weight * gap * program.fixed
    else:
        weight = bounds.stiffness * active
        force = weight * (bounds.offset - gap)

    gradient = point.control_gradient(program, force)
    gradient += control.sparsities * control.weights * np.sign(target)
    before = Triple(point.state_gradient(force), gradient, point.linear.residual)

    def attempt(convex: bool) -> tuple[KKT, Solution]:
        change = newton_system(program, point, free, zero, convex=convex) @ jump
        system = newton_system(program, point, free, weight, convex=convex)
        run.form(system)
        return system, run.solve(Triple(*map(np.negative, before.plus(change))), tolerance)

    rest, _, converged = descending(attempt, run, convex=convex)[1]
    if not converged:
        return None
    force = force + weight * bounds.values(rest.state, rest.control)
    goal = Iterate(
        iterate.state + (jump.state + rest.state),
        np.where(free, iterate.control + rest.control, target),
        iterate.adjoint + rest.adjoint,
        force,
    )
    found = move_to(point, goal)
    if found is None or not program.exact:
        return found
    # λ is what the adjoint equation lacks. A Dirichlet node has none, and the pin's force serves.
    multiplier = np.where(program.fixed, force, -found.state_gradient(zero)) * active
    return Point(found.program, replace(found.iterate, multiplier=multiplier))
