"""A config's quantities, and the objective's terms in them."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from pdectl import config
from pdectl.geometry.points import interpolation
from pdectl.geometry.region import Region
from pdectl.model.control import Control
from pdectl.model.data import Data
from pdectl.model.fields import STATE
from pdectl.problem import Goal, Quantity
from pdectl.runtime.errors import InputError, Key


def quantity(
    given: config.Quantity,
    key: Key,
    data: Data,
    controls: Mapping[str, Control],
    walls: Callable[[str], Region],
) -> Quantity:
    """``walls`` gives the facets on which a field has a Dirichlet condition."""
    kind, mesh, value = given.kind, data.mesh, getattr(given, given.kind)
    of, measure, origin, field = value, None, None, None
    if kind == "total":
        kind, of = "integral", controls[value].total()
    elif kind == "flow":
        field = min((given.of or STATE).fields)
        facets = data.supported(given.of, data.regions(value, (*key, kind), "facets"), (*key, kind))
        of, measure = walls(field).measure(mesh), facets.measure(mesh)
        if given.origin is not None:
            origin = data.regions(given.origin, (*key, "from"), "cells").measure(mesh)
    elif kind in ("value", "rate"):
        of = data.number(value)
    elif kind == "point":
        try:
            interpolation(mesh.grid, np.array([value]))
        except InputError as error:
            raise InputError(str(error), (*key, kind)) from None
        cells = data.supported(given.of, Region(), (*key, "of"))
        field, measure = (
            data.on_one_piece(given.of or STATE, (*key, "of"), cells),
            cells.measure(mesh),
        )
    else:
        region = data.supported(value, data.regions(given.where, (*key, "where")), (*key, "where"))
        of, measure = data(value, (*key, kind), region, 0.0), region.measure(mesh)
        if kind in ("integral", "mean"):
            of = data.stand_ins.resolved(of * measure)
        else:
            of = data.on_one_piece(value, (*key, kind), region)
    return Quantity(
        kind,  # type: ignore[arg-type]
        of,
        measure,
        bounds=(given.lower, given.upper),
        at_end=given.at is not None,
        over_time=given.over_time,
        over_cases=given.over_cases,
        case=given.case,
        chance=given.chance,
        origin=origin,
        field=field,
        initial=given.initial,
        key=key,
    )


def is_steady(name: str, settings: config.Settings) -> bool:
    """Whether a quantity's name stands for one number. That of a `rate` is always its curve."""
    given = settings.quantities[name]
    if given.at or given.over_time or given.value is None:
        return bool(given.at or given.over_time) and given.rate is None
    varying = {control.name for control in settings.controls.values() if not control.steady}
    moves = "t" in given.value.names or given.value.controls & varying
    return not moves and all(is_steady(other, settings) for other in given.value.quantities)


def goal(term: config.ObjectiveTerm, key: Key, data: Data) -> Goal:
    weight = config.constant(term.weight)
    assert term.goal is not None and weight is not None
    target = term.target and data(term.target, (*key, "target"), Region())
    return Goal(term.goal, -weight if term.maximize else weight, target, term.at is not None)
