"""A config's elastic field."""

from __future__ import annotations

from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
import ufl

from pdectl import config
from pdectl.config.expression import FIELD
from pdectl.discrete.elements.operator import rigid_body_modes
from pdectl.geometry.region import Region, union
from pdectl.model.data import Data, is_zero, uses_unknowns
from pdectl.model.fields import Part
from pdectl.model.walls import Walls
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, at_largest
from pdectl_forms import elasticity


class Solid:
    """It gives `stress` and `mises` their meaning at once, so other equations may use them."""

    def __init__(self, part: Part, settings: config.Field, data: Data) -> None:
        assert settings.elasticity is not None
        self.part, self._settings, self._data = part, settings, data
        self._key = key = ("fields", part.name, "elasticity")
        given, cells, dim = settings.elasticity, part.cells, data.mesh.grid.dim
        if given.plane == "stress" and (dim == 3 or data.domain.axisymmetric):
            raise InputError("is for a flat mesh in 1D or 2D", (*key, "plane"))

        def read(name: str, gaps: float | None = None) -> Any:
            value = data(getattr(given, name), (*key, name), cells, gaps)
            return data.stand_ins.split(value, cells)[0][0]

        young, poisson = read("young"), read("poisson")
        data.require_in_cells(given.young, young, cells, "must be positive", (*key, "young"))
        room, demand = (1 + poisson) * (0.5 - poisson), "must lie above -1 and below 0.5"
        data.require_in_cells(given.poisson, poisson, cells, demand, (*key, "poisson"), room)
        self.positive = (
            {f"Young's modulus of {part.name}": young} if uses_unknowns(given.young) else {}
        )
        loaded = dim if given.plane == "stress" else 3
        self.stress = elasticity.stress(
            self._strain(part.value), young, poisson, read("strain", 0.0), loaded
        )
        self.mises = elasticity.von_mises(self.stress)
        data.define(f"{FIELD}{part.name}.mises", self.mises)
        for i, j in combinations_with_replacement(range(3), 2):
            data.define(f"{FIELD}{part.name}.stress.{i}{j}", self.stress[i, j])

    def equation(self, walls: Walls) -> ufl.Form:
        data, part, settings = self._data, self.part, self._settings
        assert settings.elasticity is not None
        mesh, v, loads = data.mesh, part.test, []
        if not is_zero(force := settings.elasticity.force):
            loads.append((data(force, (*self._key, "force"), part.cells, 0.0), part.cells))
        for number, wall in enumerate(settings.boundary_conditions):
            key = ("fields", part.name, "boundary_conditions", number)
            facets = data.facets(wall, key, part)
            if not is_zero(wall.traction):
                loads.append((data(wall.traction, (*key, "traction"), facets, 0.0), facets))
            if not is_zero(wall.pressure):
                pressure = data(wall.pressure, (*key, "pressure"), facets, 0.0)
                loads.append((-pressure * ufl.FacetNormal(mesh), facets))
            self._support(wall.dirichlet, (*key, "dirichlet"), facets, walls)
        self._hold(walls, loaded=bool(loads))
        form = elasticity.equilibrium(self.stress, self._strain(v), part.cells.measure(mesh))
        rule = {"quadrature_degree": 2 * data.domain.degree}
        work = (-ufl.dot(load, v) * at.measure(mesh, rule) for load, at in loads)
        return form + data.stand_ins.resolved(sum(work, ufl.Form([])))

    def _strain(self, u: Any) -> Any:
        return elasticity.strain(u, axisymmetric=self._data.domain.axisymmetric)

    def _support(self, given: Any, key: Key, facets: Region, walls: Walls) -> None:
        dim = len(self.part.components)
        values = given if isinstance(given, tuple) else (given,) * dim
        if len(values) != dim:
            raise InputError(f"needs one entry for each of the {dim} axes", key)
        for axis, value in enumerate(values):
            if value is not None:
                walls.add(self.part, axis, value, (*key, axis), facets)

    def _hold(self, walls: Walls, *, loaded: bool) -> None:
        """Keep the axis in place, and stop the rigid motions that the walls leave free.

        Without loads, as many single supports as there are such motions carry no force.
        """
        data, part, grid = self._data, self.part, self._data.mesh.grid
        comm, points = grid.comm, data.domain.nodes.points[: data.domain.nodes.owned]
        vertices = data.domain.space(data.nodal).node_dofs(0, 1)

        def marked(regions: list[Region]) -> Array:
            found = np.zeros(len(points), bool)
            if regions:
                found = data.domain.means(data.domain.space(data.nodal), [union(regions)], 1.0) > 0
            return found

        low, high = data.regions.bounding_box
        names, modes = _rigid_motions((points - (low + high) / 2) / np.max(high - low))
        pins = np.zeros((grid.dim, len(points)), bool)
        if data.domain.axisymmetric:
            names, modes = names[1:2], modes[..., 1:2]
            pins[0] = points[:, 0] <= 1e-9 * high[0]
        held = modes[np.array([marked(walls.held[k]) for k in part.components])]
        sizes, directions = np.linalg.eigh(comm.allreduce(held.T @ held))
        free = directions[:, sizes <= 1e-13 * max(sizes[-1], 1.0)]
        if loaded and free.size:
            raise InputError(
                f"nothing stops the loaded body from {names[np.abs(free).sum(axis=1).argmax()]};"
                " hold it with a `dirichlet`, as on a plane of symmetry",
                ("fields", part.name, "boundary_conditions"),
            )
        usable = marked([part.cells]) & np.isin(np.arange(len(points)), vertices)
        motions = modes @ free * usable[:, None]
        # Ties between corners break in the same way on every mesh.
        order = (
            1
            + 1e-6 * (points - low) / np.max(high - low) @ 0.1 ** np.arange(grid.dim)
            + 1e-9 * np.arange(grid.dim)[:, None]
        )
        for _ in range(free.shape[1]):
            reach = np.linalg.norm(motions, axis=2) * order
            at = np.unravel_index(reach.argmax(), reach.shape) if reach.size else None
            own = (float(reach[at]), (comm.rank, motions[at].tolist())) if at else (0.0, (-1, []))
            rank, row = at_largest(comm, *own)[1]
            if rank == comm.rank:
                pins[at] = True
            motions = motions - np.multiply.outer(motions @ row, row) / np.dot(row, row)
        walls.pins |= dict(zip(part.components, pins, strict=True))


def _rigid_motions(points: Array) -> tuple[list[str], Array]:
    """Their names, and their values as (axes, points, motions)."""
    dim = points.shape[1]
    names = [f"moving along {axis}" for axis in "xyz"[:dim]]
    names += [f"turning about {'xyz'[3 - a - b]}" for a, b in combinations(range(dim), 2)]
    modes = rigid_body_modes(points.repeat(dim, axis=0), dim)
    return names, modes.reshape(len(names), -1, dim).T
