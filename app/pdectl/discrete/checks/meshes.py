"""Refuse tags and Functions of another mesh. DOLFINx would read them by this one's numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import ufl
from dolfinx import fem
from dolfinx.mesh import MeshTags
from ufl.algorithms import extract_type

from pdectl.problem import PARTS, Problem
from pdectl.runtime.errors import InputError

REMEDY = "of another mesh than the state's. Make them on that mesh; a builder does so in each call."


def check_meshes(problem: Problem) -> None:
    mesh = problem.state.function_space.mesh
    for name, part in _parts("", vars(problem)):
        if isinstance(part, ufl.Measure | ufl.Integral):
            tags = part.subdomain_data()
            if (
                isinstance(tags, MeshTags)
                and tags._cpp_object.topology is not mesh.topology._cpp_object
            ):
                raise InputError(f"`{name}` has a measure with tags {REMEDY}")
            if part.ufl_domain() not in (None, mesh.ufl_domain()):
                raise InputError(f"`{name}` has measures {REMEDY}")
        if isinstance(part, ufl.Integral | ufl.classes.Expr):
            fields = extract_type(part, (ufl.Coefficient, ufl.classes.GeometricQuantity))
            if any(ufl.domain.extract_unique_domain(f) is not mesh.ufl_domain() for f in fields):
                raise InputError(f"`{name}` holds Functions or coordinates {REMEDY}")
        if isinstance(part, fem.DirichletBC):
            space = getattr(part._cpp_object.value, "function_space", None)
            if space is not None and space.mesh is not mesh._cpp_object:
                raise InputError(f"`{name}` take their values from Functions {REMEDY}")


def _parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Each with the name of the argument that holds it."""
    if isinstance(value, PARTS):
        value = vars(value)
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _parts(key, item)
    elif isinstance(value, list | tuple | ufl.Form):
        for item in value.integrals() if isinstance(value, ufl.Form) else value:
            yield from _parts(name, item)
    else:
        yield name, value
