"""An expression that jumps with the state. Its derivatives do not see the jump."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_type

from pdectl.algebra.pointwise import Pointwise
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.vertex_rule import Sites
from pdectl.program import Iterate
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, largest, smallest
from pdectl_forms.lagrangian import depends_on

SITES = 32
SCAN = np.sinh(np.linspace(-8, 8, 161))
"""Trial states, in ranges of the state from its middle."""
HALVINGS = 45


def check(discretization: Discretization, iterate: Iterate) -> None:
    problem, comm = discretization.problem, discretization.domain.comm
    low, high = smallest(comm, iterate.state), largest(comm, iterate.state)
    trials = (low + high) / 2 + (max(high - low, 0.01 * abs(high)) or 1.0) * SCAN
    terminal = problem.time.terminal if problem.time else None
    forms = [
        ("equation", problem.equation),
        ("objective", problem.objective),
        ("objective", terminal),
    ]
    for name, form in forms:
        for integral in form.integrals() if form is not None else ():
            if len(levels := _jumps(discretization, integral, trials)):
                level = levels[np.abs(levels - (low + high) / 2).argmin()]
                doubt(
                    "not-smooth",
                    f"A term of the {name} jumps where the state is {round(level, 12) + 0:.6g}."
                    " The optimality test does not see the jump, so a much better control may"
                    " exist. Round it off, as with `tanh`, or bound the state to one side.",
                    name,
                )


def _jumps(discretization: Discretization, integral: ufl.Integral, trials: Array) -> Array:
    """The states at which the integrand jumps, at some of this rank's sites."""
    domain, y = discretization.domain, discretization.problem.state
    comparisons = extract_type(integral, (classes.LT, classes.LE, classes.GT, classes.GE))
    switches = [
        Pointwise(a - b) for a, b in (c.ufl_operands for c in comparisons if depends_on(c, [y]))
    ]
    if not switches or integral.integral_type() not in ("cell", "exterior_facet"):
        return np.zeros(0)
    integrand = expand_derivatives(integral.integrand())
    slopes = extract_type(integrand, (classes.Grad, classes.FacetNormal, classes.Argument))
    term = Pointwise(
        ufl.replace(
            integrand,
            {
                x: ufl.as_tensor(np.ones(x.ufl_shape).tolist())
                if x.ufl_shape
                else classes.FloatValue(1.0)
                for x in slopes
            },
        )
    )
    if not all(map(domain.can_evaluate, [term, *switches])):
        return np.zeros(0)
    sites = domain.sites(domain.region(integral), term.coefficients)
    some = np.unique(np.linspace(0, len(sites.nodes) - 1, min(SITES, len(sites.nodes))).astype(int))
    site, states = np.repeat(some, len(trials)), np.tile(trials, len(some))
    value = partial(_evaluated, discretization, sites)
    levels = [np.zeros(0)]
    for switch in switches:
        above = value(switch, site, states) > 0
        before = np.flatnonzero((above[1:] != above[:-1]) & (site[1:] == site[:-1]))
        at, gap = site[before], states[before + 1] - states[before]
        level = _bisected(partial(value, switch, at), states[before], gap)
        tiny, small, wide = (
            np.abs(value(term, at, level + share * gap) - value(term, at, level - share * gap))
            for share in (1e-10, 1e-6, 1.0)
        )
        levels.append(level[(tiny > small / 2) & (tiny > 1e-4 * np.nan_to_num(wide, posinf=0))])
    return np.concatenate(levels)


def _bisected(function: Callable[[Array], Array], start: Array, gap: Array) -> Array:
    side = function(start) > 0
    for _ in range(HALVINGS):
        gap = gap / 2
        start = start + gap * ((function(start + gap) > 0) == side)
    return start


def _evaluated(
    discretization: Discretization, sites: Sites, expression: Pointwise, site: Array, states: Array
) -> Array:
    domain = discretization.domain
    at = Sites(sites.nodes[site], sites.cells[site], sites.weights[site], sites.points[site])

    def lookup(field: Any, component: int) -> Array:
        return (
            states if field is discretization.problem.state else domain.lookup(at, field, component)
        )

    return np.broadcast_to(expression(lookup).get((), 0.0), states.shape)
