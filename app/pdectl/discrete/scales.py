"""Sizes that make controls and constraints of unlike units comparable, as the methods need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import ufl

from pdectl.discrete.base import Core, DiscreteProblem
from pdectl.discrete.quantities.series import Series
from pdectl.discrete.quantities.tie import Tie
from pdectl.runtime.parallel import Array, largest, maxima, norm1, smallest, total
from pdectl_forms.lagrangian import depends_on


@dataclass(frozen=True, eq=False)
class Scales:
    volume: float
    """In space and time. The weights of each constraint block add up to it."""
    units: list[float]
    """So much of each control acts as 1 of the first does. Powers of two keep its bounds exact."""
    gain: float
    """About how much state that makes."""
    probe: Array
    nudge: float
    """Another state and a change of the controls, for slopes that vanish at the first guess."""


def scales(discretization: DiscreteProblem, core: Core, lines: Array, observation: Array) -> Scales:
    comm, bounds = discretization.domain.comm, discretization.stated_bounds
    linear, seen = core.model.linearize(core.state, lines), total(comm, observation)
    known = np.concatenate([core.state, bounds.lower, bounds.upper])
    size = max(
        largest(comm, np.abs(known[np.isfinite(known)]), 0.0),
        seen and norm1(comm, linear.gradient) / seen,
    )
    x = discretization.state_places.T
    low, high = (np.array([[end(comm, axis)] for axis in x]) for end in (smallest, largest))
    hump = np.sin(np.pi * (x - low) / (high - low)).mean(axis=0)
    probe = core.state + 0.1 * (size or 1.0) * discretization.repeated(1 + hump) * ~core.fixed

    action = linear.B.column_sums
    if not core.model.quadratic:
        with np.errstate(all="ignore"):
            action = np.fmax(action, core.model.linearize(probe, lines).B.column_sums)
        discretization.equation.positivity.breach = None
    parts = discretization.controls.parts(action, discretization.steps)
    actions = [total(comm, np.nan_to_num(part, posinf=0)) for _, part in parts]
    operator = float(core.nodes.operators.sum())
    if len(actions) > 1:
        actions = list(np.maximum(actions, operator * _rivalry(discretization, probe, lines)))
    first = next(filter(None, actions), 0.0)
    units = [2.0 ** round(np.log2(first / each)) if each else 1.0 for each in actions]
    gain = first / operator or 1.0
    return Scales(total(comm, core.nodes.weights), units, gain, probe, 0.1 * (size or 1.0) / gain)


def _rivalry(discretization: DiscreteProblem, state: Array, lines: Array) -> Array:
    """How much state a unit of each control is worth in the bounded quantities that hold both."""
    problem, controls = discretization.problem, discretization.controls
    sizes = [len(part) for _, part in controls.parts(lines, discretization.steps)]
    owners, worth = np.repeat(np.arange(len(sizes)), sizes), np.zeros(len(sizes))
    for number, field in enumerate(controls.lumped, len(controls.chosen)):
        extreme = (quantity := problem.quantities[field.name]).kind in ("max", "min")
        series = Series(discretization, quantity) if extreme else Tie(discretization, field)
        with np.errstate(all="ignore"):
            slope = series.slopes(state, lines).by_state
        size = slope and largest(discretization.domain.comm, np.nan_to_num(slope.row_sums), 0.0)
        worth[number] = 1 / size if size else 0.0
    for quantity in problem.quantities.values():
        of, bounded = quantity.of, any(x is not None for x in quantity.bounds)
        if not (bounded and isinstance(of, ufl.classes.Expr)):
            continue
        if not (depends_on(of, [problem.state]) and depends_on(of, controls.functions)):
            continue
        with np.errstate(all="ignore"):
            slopes = Series(discretization, quantity).slopes(state, lines)
        if slopes.by_state and slopes.by_control:
            by_state = largest(discretization.domain.comm, slopes.by_state.row_sums, 0.0)
            rows = (slopes.by_control.absolute @ (1.0 * (owners == n)) for n in range(len(sizes)))
            own = [np.nan_to_num(x, posinf=0).max(initial=0) / (by_state or np.inf) for x in rows]
            worth = np.fmax(worth, own)
    return np.asarray(maxima(discretization.domain.comm, worth))
