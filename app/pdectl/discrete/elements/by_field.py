"""What a Problem states for each field of a mixed state, spelled out for each component."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from pdectl.discrete.bounds import components
from pdectl.discrete.space import Field, fields_of, size_of
from pdectl.problem import Contact, Control, Problem, Quantity, Sensors, StateBounds, Stream, Time
from pdectl.runtime.errors import InputError

SUFFIXES = ("", "_adjoint", "_multiplier", "_active")
"""The endings of a field's arrays in the output."""


def named_fields(problem: Problem) -> dict[str, Field]:
    """The state's fields by their names. A lone one is called `state`, by default."""
    space, names = problem.state.function_space, problem.fields
    if names is None and not space.ufl_element().is_mixed:
        return {"state": fields_of(space)[0]}
    fields = fields_of(space)
    names = [f"state_{k}" for k in range(len(fields))] if names is None else names
    words = isinstance(names, list | tuple) and all(isinstance(x, str) and x for x in names)
    if not words or len(names) != len(fields):
        raise InputError(f"`fields` must be a list of {len(fields)} names, one for each field.")
    arrays = [
        name + end for name in (*names, *(c.name for c in problem.controls)) for end in SUFFIXES
    ]
    if len({*arrays, "target"}) < len(arrays) + 1:
        raise InputError(
            "Each of `fields` needs a name of its own in the output: not `target`,"
            " a control's, or another's with an ending such as `_adjoint`."
        )
    return dict(zip(names, fields, strict=True))


def by_component(problem: Problem) -> Problem:
    """Spell out what names fields. Anything malformed stays as it is, for the checks to name."""
    fields = named_fields(problem)
    if isinstance(problem.quantities, dict):
        read = {name: _of_one_component(fields, name, x) for name, x in problem.quantities.items()}
        problem = replace(problem, quantities=read)
    if isinstance(stream := problem.stream, Stream) and not isinstance(stream.field, range):
        own = _field(fields, stream.field or "state", "the `field` of `stream`").components
        problem = replace(problem, stream=replace(stream, field=own))
    if not isinstance(problem.contacts, list | tuple) or not all(
        isinstance(x, Contact) for x in problem.contacts
    ):
        raise InputError("`contacts` must be a list of pdectl.Contact.")
    problem = replace(problem, contacts=[_across(fields, x) for x in problem.contacts])
    if not isinstance(problem.supports, dict) or not all(
        isinstance(x, ufl.Measure) and x.integral_type() in ("cell", "exterior_facet")
        for x in problem.supports.values()
    ):
        raise InputError("`supports` must be a dict from fields' names to measures such as dx(1).")
    for name in problem.supports:
        _field(fields, name, "`supports`")
    if [*fields] == ["state"]:
        return problem
    y = problem.state

    def flat(value: Any, what: str, default: Any = None) -> Any:
        return _flat(fields, value, what, components(default, size_of(y.function_space)))

    def bounded(entry: Any) -> Any:
        if isinstance(entry, StateBounds) and entry.of is not None:
            return entry
        if isinstance(entry, StateBounds):
            return replace(entry, lower=bounded(entry.lower), upper=bounded(entry.upper))
        return flat(entry, "a state bound")

    def on_wall(value: Any) -> Any:
        """A Dirichlet value for all fields. Those that it leaves out equal themselves."""
        if isinstance(value, list):
            return [on_wall(each) for each in value]
        if isinstance(value, Mapping):
            parts = flat(value, "a Dirichlet value", y)
            return ufl.as_vector(parts) if y.ufl_shape else parts[0]
        if value is not None and getattr(value, "ufl_shape", None) != y.ufl_shape:
            raise InputError("A Dirichlet value of a mixed state names its field: {name: value}.")
        return value

    def steering(control: Any) -> Any:
        own = isinstance(control, Control)
        return replace(control, dirichlet=on_wall(control.dirichlet)) if own else control

    time = problem.time
    if isinstance(time, Time):
        capacity = time.capacity
        if isinstance(capacity, Mapping):
            capacity = tuple(flat(capacity, "`capacity`", 0))
        time = replace(time, initial=flat(time.initial, "`initial`", 0.0), capacity=capacity)
    return replace(
        problem,
        control=_each(steering, problem.control),
        state_bounds=_each(bounded, problem.state_bounds),
        dirichlet_control=on_wall(problem.dirichlet_control),
        walls=[(on_wall(value), measure) for value, measure in problem.walls],
        sensors=_each(lambda group: _reading(fields, group), problem.sensors),
        time=time,
    )


def _each(change: Any, given: Any) -> Any:
    if isinstance(given, list | tuple):
        changed = type(given)(map(change, given))
        # The checks tell a keyword's default from a value by what it is.
        return given if all(a is b for a, b in zip(given, changed, strict=True)) else changed
    return change(given)


def _flat(fields: dict[str, Field], value: Any, what: str, defaults: list[Any]) -> Any:
    if isinstance(value, list | tuple) and len(value) == len(fields):
        value = dict(zip(fields, value, strict=True))
    if not isinstance(value, Mapping):
        return value
    parts = list(defaults)
    for name, given in value.items():
        own = _field(fields, name, what).components
        if len(listed := components(given, len(own))) != len(own):
            raise InputError(f"`{name}` has {len(own)} components, but {what} has {len(listed)}.")
        for component, part in zip(own, listed, strict=True):
            parts[component] = parts[component] if part is None else part
    return parts


def _of_one_component(fields: dict[str, Field], name: str, quantity: Any) -> Any:
    """A flow or a point, with the number of the component that it reads for its ``field``."""
    if not isinstance(quantity, Quantity) or isinstance(quantity.field, int):
        return quantity
    if quantity.kind not in ("flow", "point"):
        if quantity.field is not None:
            raise InputError(f"The quantity `{name}` has a `field`, but is no flow or point.")
        return quantity
    if quantity.kind == "point" and isinstance(quantity.field, ufl.classes.Expr):
        return quantity
    given = quantity.field or "state"
    own = _components(fields, given, f"the `field` of the quantity `{name}`")
    if len(own) != 1:
        field = given[0] if isinstance(given, tuple) else given
        raise InputError(
            f"The quantity `{name}` needs a scalar state, or one of the"
            f' {len(fields[field].components)} components of `{field}`, as in field=("{field}", 0).'
        )
    return replace(quantity, field=own[0])


def _across(fields: dict[str, Field], contact: Contact) -> Contact:
    """With the number of its component."""
    if isinstance(contact.field, int):
        return contact
    if not all(
        isinstance(x, ufl.Measure) and x.integral_type() == "exterior_facet"
        for x in (contact.first, contact.second)
    ):
        raise InputError("The sides of a Contact must be measures of outer facets, such as ds(1).")
    dim = contact.first.ufl_domain().geometric_dimension
    if contact.motion is not None and np.shape(contact.motion) != (dim, dim + 1):
        raise InputError(f"The `motion` of a Contact must be a ({dim}, {dim + 1}) array, [R t].")
    if len(own := _components(fields, contact.field or "state", "a Contact")) != 1:
        raise InputError('A Contact needs a scalar field, or a component, as in field=("u", 0).')
    return replace(contact, field=own[0])


def _components(fields: dict[str, Field], given: Any, what: str) -> range:
    """Of a field's name, or of that with a component's number."""
    name, index = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
    own = _field(fields, name, what).components
    return own if index is None else own[index : index + 1] if isinstance(index, int) else own[:0]


def _reading(fields: dict[str, Field], group: Any) -> Any:
    """Sensors with a value for each component of the state, and the range of those that count."""
    if not isinstance(group, Sensors) or not isinstance(group.field, str | tuple):
        return group
    own, count = (
        _components(fields, group.field, "`sensors`"),
        len(np.atleast_2d(group.points)),
    )
    if np.size(group.values) != count * len(own):
        raise InputError(f"Sensors need one value for each point and component of `{group.field}`.")
    values = np.zeros((count, sum(len(field.components) for field in fields.values())))
    values[:, own] = np.reshape(group.values, (count, -1))
    return replace(group, values=values, field=own)


def _field(fields: dict[str, Field], name: Any, what: str) -> Field:
    if name not in fields:
        raise InputError(f"{what} names `{name}`, but the fields are {', '.join(fields)}.")
    return fields[name]
