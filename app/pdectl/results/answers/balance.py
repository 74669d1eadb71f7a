"""source + control = reaction + convection + stored + Σ walls.

The test functions add up to 1, so each total is the sum of a term's rows, and diffusion, given or
artificial, drops out. A Dirichlet wall takes what the rows of its nodes lack.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import ufl

from pdectl.algebra import per_weight
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.residual import Residual
from pdectl.geometry.region import Region
from pdectl.program import Iterate
from pdectl.results.answers.moments import moments
from pdectl.results.answers.subjects import Ledger
from pdectl.runtime.parallel import Array, anywhere, dot, total
from pdectl_forms.quadrature import with_quadrature

_CONTROL = ("control",)


def balance(discretization: Discretization, iterate: Iterate, ledger: Ledger) -> dict[str, Any]:
    comm = discretization.domain.comm
    fixed = {("walls", n): wall.facets for n, wall in ledger.walls.items() if wall.flux is None}
    own = discretization.states.component == ledger.component
    held = [*((_CONTROL, facets) for facets in ledger.steering), *fixed.items()]
    walls = [facets for _, facets in held]
    forms: dict[tuple[str, ...], ufl.Form] = {
        ("source",): ledger.source,
        _CONTROL: ledger.control,
        ("reaction",): ledger.reaction,
    }
    forms |= {("walls", n): wall.flux for n, wall in ledger.walls.items() if wall.flux is not None}

    leaving: dict[tuple[str, ...], float] = defaultdict(float)
    rows = own * _integrated(discretization, iterate, discretization.equation.pde)
    for key, form in forms.items():
        overridden = _rows(discretization, iterate, _on(discretization, form, walls))
        leaving[key] = total(comm, _rows(discretization, iterate, form) - overridden)
        rows -= overridden
    convection = total(comm, rows) - sum(leaving.values()) if ledger.convects else 0.0
    stored = np.zeros(len(rows))
    if discretization.problem.time is not None:
        stored = discretization.evolution.storage.value(iterate.state, iterate.control).sum(axis=1)
        stored *= own
    shares = _shares(discretization, walls)
    for (key, _), share in zip(held, shares, strict=True):
        leaving[key] -= dot(comm, share, rows + stored)
    return {
        "source": 0.0 - leaving["source",],
        "control": 0.0 - leaving[_CONTROL],
        "reaction": leaving["reaction",],
        "convection": convection,
        "stored": total(comm, stored),
        "walls": {name: leaving["walls", name] for name in ledger.walls},
    }


def contact_flows(discretization: Discretization, iterate: Iterate) -> dict[str, float]:
    """From the first part to the second, by the name. With time, over the whole span."""
    found: dict[str, float] = {}
    for joint in (x for x in discretization.equation.joints if x.stated.name):
        flows = sum(d * joint.flows(y, u).sum() for d, y, u in moments(discretization, iterate))
        name, fields = str(joint.stated.name), discretization.state_fields.items()
        field = next(n for n, x in fields if joint.stated.field in x.components)
        found[name if field == "state" else f"{name} ({field})"] = (
            discretization.domain.comm.allreduce(float(flows))
        )
    return found


def _rows(discretization: Discretization, iterate: Iterate, form: ufl.Form) -> Array:
    if form.empty():
        return np.zeros(discretization.states.size)
    term = Residual(with_quadrature(form, discretization.problem.mass), discretization.unknowns)
    return _integrated(discretization, iterate, term)


def _integrated(discretization: Discretization, iterate: Iterate, term: Residual) -> Array:
    steps = moments(discretization, iterate)
    return np.asarray(sum(duration * term.value(y, u) for duration, y, u in steps))


def _on(discretization: Discretization, form: ufl.Form, walls: Sequence[Region]) -> ufl.Form:
    """The fluxes that these Dirichlet walls override."""
    parts = []
    for integral in form.integrals():
        region = discretization.domain.region(integral)
        if region.of_facets:
            shared = region.without(reduce(Region.without, walls, region))
            if anywhere(
                discretization.domain.comm, len(shared.members(discretization.domain.grid)) > 0
            ):
                parts.append(integral.reconstruct(subdomain_data=shared))
    return ufl.Form(parts)


def _shares(discretization: Discretization, walls: Sequence[Region]) -> list[Array]:
    """Each Dirichlet wall's share of each node, by area. The later wall wins a facet."""
    states = discretization.states
    areas = [
        discretization.weights(
            states, [reduce(Region.without, walls[n:], facets)] * states.components
        )
        for n, facets in enumerate(walls, 1)
    ]
    return [per_weight(area, np.sum(areas, axis=0)) for area in areas]
