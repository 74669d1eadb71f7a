"""A config's quantities, and the objective's terms in them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pdectl import config
from pdectl.geometry.points import interpolation
from pdectl.geometry.region import Region
from pdectl.model.control import Control
from pdectl.model.data import Data
from pdectl.problem import Goal, Quantity
from pdectl.runtime.errors import InputError, Key


def quantity(
    given: config.Quantity, key: Key, data: Data, controls: Mapping[str, Control], walls: Region
) -> Quantity:
    """``walls`` are the facets with a Dirichlet condition."""
    kind, mesh, value = given.kind, data.mesh, getattr(given, given.kind)
    of, measure, origin = value, None, None
    if kind == "total":
        kind, of = "integral", controls[value].total()
    elif kind == "flow":
        of, measure = walls.measure(mesh), data.regions(value, (*key, kind), "facets").measure(mesh)
        if given.origin is not None:
            origin = data.regions(given.origin, (*key, "from"), "cells").measure(mesh)
    elif kind == "point":
        try:
            interpolation(mesh.grid, np.array([value]))
        except InputError as error:
            raise InputError(str(error), (*key, kind)) from None
    else:
        region = data.regions(given.where, (*key, "where"))
        of, measure = data(value, (*key, kind), region, 0.0), region.measure(mesh)
        if kind in ("integral", "mean"):
            of = data.stand_ins.resolved(of * measure)
        elif len(pieces := data.stand_ins.split(of, region)) == 1:
            of = pieces[0][0]
        else:
            message = "holds a control on facets, so `where` must lie within one of its regions"
            raise InputError(message, (*key, kind))
    return Quantity(
        kind,  # type: ignore[arg-type]
        of,
        measure,
        bounds=(given.lower, given.upper),
        at_end=given.at is not None,
        over_time=given.over is not None,
        origin=origin,
        key=key,
    )


def goal(term: config.ObjectiveTerm, key: Key, data: Data) -> Goal:
    weight = config.constant(term.weight)
    assert term.goal is not None and weight is not None
    target = term.target and data(term.target, (*key, "target"), Region())
    return Goal(term.goal, -weight if term.maximize else weight, target, term.at is not None)
