"""The dual-weighted residual in the unknowns of a finer mesh. It takes any element and form.

With the coarse optimum lifted to the finer mesh, r and s the residuals of the state and of the
adjoint p there, and δ the state's change when that mesh simulates the same control,

    change of the Lagrangian  ≈  s·δ + p·r − what a finer control would gain.

The coarse hat functions share this out among the nodes (Richter and Wick, Variational
localizations of the dual weighted residual estimator).
"""

from __future__ import annotations

import numpy as np

from pdectl.algebra import per_weight
from pdectl.assess.real_part.pair import Pair
from pdectl.assess.real_part.response import Response
from pdectl.discrete.discretize import Discretization
from pdectl.geometry.level import Level
from pdectl.methods.certificates.optimality import Point
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, total


def state_shares(pair: Pair, level: Level, coarse: Iterate, lifted: Point) -> Array:
    """Of the coarse nodes. The pair has the same steps, and ``level`` is its finer mesh."""
    fine, steps = pair.fine.discretization, pair.fine.discretization.steps
    change = pair.fine.iterate.state - lifted.iterate.state
    pulls = lifted.state_gradient(lifted.iterate.multiplier) - _across(fine, lifted.iterate.adjoint)
    weighted = _at_vertices(fine, pulls * change)
    residual = lifted.linear.residual + _across(fine, change)
    residual = pair.lift.transposed(residual.reshape(-1, steps)).ravel()
    assert level.prolongation is not None
    own = _at_vertices(pair.coarse.discretization, residual * coarse.adjoint)
    return np.asarray(level.prolongation.transposed_times(weighted) + own)


def _across(fine: Discretization, values: Array) -> Array:
    """The terms of joints whose meshes do not match, on these values.

    A lifted field jumps there. That puts huge terms into s·δ and p·r, which cancel only in the sum.
    """
    lines, time, free = values.reshape(-1, fine.steps), fine.problem.time, ~fine.equation.fixed
    total, idle = np.zeros(lines.shape), np.zeros(fine.controls.size)
    for joint in (x for x in fine.equation.joints if x.affine and not x.matching):
        total += joint.matrix(0.0 * free, idle) @ (free[:, None] * lines)
    return np.ravel(free[:, None] * total * (time.durations if time else 1.0))


def slack_shares(optimum: Response) -> Array:
    """What it costs, at degree 2, that bounds hold for the coefficients and not just the values.

    If an edge's coefficient is at the bound, and its ends keep a and b, it keeps ab / (a + b).
    """
    own, iterate, states = optimum.discretization, optimum.iterate, optimum.discretization.states
    shares, forces = np.zeros(own.domain.grid.owned), own.program.bounds.split(iterate.multiplier)
    if states.degree < 2:
        return shares
    probe = np.random.default_rng(optimum.comm.rank).random(states.size)
    at_vertex = (states.to_values(probe) == probe)[:, None]
    for limit, force in zip(own.composition.limits, forces, strict=True):
        block, shape = limit.block, (states.size, limit.width)
        for sign, bound in ((-1, block.lower), (1, block.upper)) * (limit.home == "state"):
            gaps, pressed = np.full(shape, np.inf), np.zeros(shape)
            gaps[limit.entries] = (block.values(iterate.state, iterate.control) - bound).reshape(
                -1, limit.width
            )
            pressed[limit.entries] = np.maximum(sign * force, 0).reshape(-1, limit.width)
            inverses = states.to_values((at_vertex / (np.abs(gaps) + 1e-100)).ravel())
            shares -= _at_vertices(own, per_weight((pressed * ~at_vertex).ravel(), 4 * inverses))
    return shares


def control_gain(fine: Discretization, lifted: Point) -> float:
    """What the controls with a cost gain on the finer mesh, each unknown by itself."""
    program, u = fine.program, lifted.iterate.control
    control, gains = program.control, [0.0]
    slope = lifted.control_gradient(program, lifted.iterate.multiplier)
    bend = np.where(np.asarray(control.costs) > 0, control.costs, 1.0) * control.weights
    best = control.prox(u - slope / bend, bend / control.weights)[0]
    step, kink = best - u, control.sparsities * control.weights * (np.abs(best) - np.abs(u))
    for field, block, part in fine.each_control(-(slope + bend * step / 2) * step - kink):
        stated = field.stated
        if block.cost and field.space.kind != "real" and not (stated.smoothness or stated.rate):
            gains.append(total(program.comm, part))
    return sum(gains)


def _at_vertices(discretization: Discretization, values: Array) -> Array:
    """The sum over the steps and the components, with that of an edge shared by its ends."""
    states, sums = discretization.states, values.reshape(-1, discretization.steps).sum(axis=1)
    for joint in discretization.equation.joints:  # What cancels across it is no error.
        sums = sums - joint.jump.transposed_times(sums)
    found = np.zeros(states.grid.owned)
    for degree, own, _ in states.fields:
        nodal = (states.gather(own) @ sums).reshape(-1, len(own)).sum(axis=1)
        found += nodal if degree == 1 else discretization.domain.elevation.transposed_times(nodal)
    return found
