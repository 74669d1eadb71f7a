"""What to show of a field in 2D and 3D: faces, sections and oblique views, cut by pyvista."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyvista

from pdectl.results.figures import rounded
from pdectl.results.report.solution import Array, Field, Solution
from pdectl.results.units import Units

VALUES, TAGS = "values", "tags"
THIN = 0.3
"""A body is thin if one of its extents is less than this share of the largest."""
FLAT = 1e-6
EYE = np.array([0.55, -1.0, 0.75])


@dataclass(frozen=True)
class View:
    caption: str
    directions: Array
    """The picture's right, up and outward directions, as rows."""
    labels: tuple[str, ...]
    """The coordinates along the first two. An oblique view names x, y and z instead."""
    body: Any
    """Triangles, or else points, that carry ``VALUES`` with a column for each time."""
    backdrop: Any = None
    """Triangles of the whole part, where the body is only some of it."""

    @property
    def is_section(self) -> bool:
        return self.caption.startswith("section")

    @property
    def is_oblique(self) -> bool:
        return len(self.labels) == 3


class Stage:
    """Cuts the views of one solution."""

    def __init__(self, solution: Solution, units: Units, *, axisymmetric: bool = False) -> None:
        self._units = units
        self._solution, self._points = solution, np.asarray(solution.mesh.points)
        self._mesh = solution.mesh.copy(deep=False)
        if solution.tags is not None and solution.tags.ndim == 1:
            self._mesh.cell_data[TAGS] = solution.tags
        self._axes = np.eye(3)
        self._names = ("r", "z", "") if axisymmetric else ("x", "y", "z")
        if solution.dim == 3 and (own := _own_axes(self._points)) is not None:
            self._axes, self._names = own, ("along", "across", "through")

    def views(self, field: Field) -> list[View]:
        if field.name == "state_active":
            return self._marks(field)
        whole, solid = field.region is None, field.region is None or field.region.ndim == 1
        body = self._carrying(field)
        skin = self._skin_of(field) if whole else _triangles(body)
        backdrop = None if whole else self._skin
        if self._solution.dim == 2:
            return [View("", np.eye(3), self._names[:2], skin, backdrop)]
        extents = self._extents(skin.points)
        normal, longest = int(np.argmin(extents)), int(np.argmax(extents))
        if not (extents[normal] < THIN * extents[longest] and _is_sheet(skin, self._axes[normal])):
            outside = replace(self._oblique(skin), backdrop=backdrop)
            cuts = [1, 2] if whole else [1] * solid
            return [outside, *(self._section(field, body, axis) for axis in cuts)]
        faces = [replace(self._face(skin, normal, side), backdrop=backdrop) for side in (1, -1)]
        if extents[normal] <= FLAT * extents[longest]:
            place = skin.points[0] @ self._axes[normal]
            return [replace(faces[0], caption=self._at(normal, place, extents[longest]))]
        section = [self._section(field, body, 3 - normal - longest)] if solid else []
        return [*faces[: 2 if whole or not solid else 1], *section]

    @cached_property
    def _skin(self) -> Any:
        return _triangles(self._mesh, numbered=True)

    def _skin_of(self, field: Field) -> Any:
        skin = self._skin.copy(deep=False)
        data = skin.cell_data if field.on_cells else skin.point_data
        data[VALUES] = field.frames.T[data["number"]]
        return skin

    def _carrying(self, field: Field) -> Any:
        """The cells or facets of the field's region."""
        region = field.region
        if region is not None and region.ndim == 2:
            if self._solution.dim == 2:
                return _ribbon(self._points, region, field.frames.T)
            order = [0, 1, 3, 2] if region.shape[1] == 4 else [0, 1, 2]
            nodes, faces = np.unique(region[:, order], return_inverse=True)
            facets = pyvista.PolyData.from_regular_faces(self._points[nodes], faces)
            facets.point_data[VALUES] = field.frames.T[nodes]
            return facets
        mesh = self._mesh.copy(deep=False)
        (mesh.cell_data if field.on_cells else mesh.point_data)[VALUES] = field.frames.T
        return mesh if region is None else mesh.extract_cells(np.flatnonzero(region))

    def _marks(self, field: Field) -> list[View]:
        """The nodes that ever reach a bound, seen through the part."""
        nodes = np.flatnonzero(np.nan_to_num(field.frames).any(axis=0))
        dots = pyvista.PolyData(self._points[nodes])
        dots.point_data[VALUES] = field.frames.T[nodes]
        if self._solution.dim == 2:
            return [View("", np.eye(3), self._names[:2], dots, self._skin)]
        thinnest, middle, _ = map(int, np.argsort(self._extents(self._points), kind="stable"))
        return [
            View(f"seen along {self._names[axis]}", *self._plane(axis), dots, self._skin)
            for axis in (thinnest, middle)
        ]

    def _at(self, axis: int, place: float, extent: float) -> str:
        shown = round(float(place), 3 - int(np.floor(np.log10(extent))))
        return f"at {self._names[axis]} = {self._units.after(rounded(shown, 6), 'length')}"

    def _extents(self, points: Array) -> Array:
        return np.asarray(np.ptp(np.asarray(points) @ self._axes.T, axis=0))

    def _plane(self, normal: int, side: int = 1) -> tuple[Array, tuple[str, ...]]:
        """Both faces have the same axes, so that a spot lies at the same place in both."""
        right, up = (axis for axis in range(3) if axis != normal)
        extents = self._extents(self._points)
        if extents[right] < THIN * extents[up]:
            right, up = up, right
        directions = self._axes[[right, up, normal]] * [[1], [1], [side]]
        return directions, (self._names[right], self._names[up])

    def _face(self, skin: Any, normal: int, side: int) -> View:
        name = self._names[normal]
        caption = f"{'+' if side > 0 else '−'}{name} face"
        if name in ("z", "through"):
            caption = "top face" if side > 0 else "bottom face"
        return View(caption, *self._plane(normal, side), skin)

    def _oblique(self, skin: Any) -> View:
        """From the side on which the body lies."""
        centre, (low, high) = np.array(skin.center), np.reshape(self._mesh.bounds, (3, 2)).T
        behind = (centre - (low + high) / 2) * np.sign(EYE) < -0.1 * (high - low)
        outward = np.where(behind, -EYE, EYE) / np.linalg.norm(EYE)
        right = np.cross([0, 0, 1], outward) / np.linalg.norm(outward[:2])
        directions = np.array([right, np.cross(outward, right), outward])
        return View("from below" if behind[2] else "surface", directions, ("x", "y", "z"), skin)

    def _section(self, field: Field, body: Any, normal: int) -> View:
        """Through the cell in which the field strays furthest from its median."""
        values = field.frames[-1]
        values = values if field.on_cells else values[self._solution.corners].mean(axis=1)
        values = values if field.region is None else np.where(field.region, values, np.nan)
        finite = np.flatnonzero(np.isfinite(values))
        cells = finite if len(finite) else np.arange(len(values))
        oddness = np.nan_to_num(np.abs(values[cells] - np.median(values[cells])))
        direction = self._axes[normal]
        places = (self._points @ direction)[self._solution.corners[cells]]
        # A cut that only grazes the part would show little of it.
        low, high = places.min(axis=1), places.max(axis=1)
        middles = 0.52 * low + 0.48 * high
        crossed = np.searchsorted(np.sort(low), middles) - np.searchsorted(np.sort(high), middles)
        central = 1 - np.abs(2 * (middles - low.min()) / np.ptp(places) - 1)
        ample = np.minimum(crossed / crossed.max(), 0.5) ** 2 * np.minimum(central, 0.4)
        place = middles[np.argmax((oddness / (oddness.max() or 1) + 0.1 * central) * ample)]
        cut, rest = (
            _triangles(x.slice(direction, origin=place * direction)) for x in (body, self._mesh)
        )
        caption = f"section {self._at(normal, place, np.ptp(places))}"
        return View(caption, *self._plane(normal), cut, None if field.region is None else rest)


def _own_axes(points: Array) -> Array | None:
    """Those of a thin part that lies at a slant."""
    axes = np.linalg.eigh(np.cov(points.T))[1].T[::-1]
    axes = axes * np.sign(axes[range(3), np.abs(axes).argmax(axis=1)])[:, None]
    own, given = np.ptp(points @ axes.T, axis=0), np.ptp(points, axis=0)
    return axes if own[2] < THIN * own.max() and own[2] < 0.5 * given.min() else None


def _is_sheet(skin: Any, normal: Array) -> bool:
    """Whether a good part of it shows from that side, as a plate's rim alone would not."""
    a, b, c = np.asarray(skin.points)[skin.regular_faces].transpose(1, 0, 2)
    areas = np.cross(b - a, c - a)
    return bool(np.abs(areas @ normal).sum() > 0.2 * np.linalg.norm(areas, axis=1).sum())


def _triangles(mesh: Any, *, numbered: bool = False) -> Any:
    if numbered:
        mesh = mesh.copy(deep=False)
        mesh.point_data["number"] = np.arange(mesh.n_points)
        mesh.cell_data["number"] = np.arange(mesh.n_cells)
    if not isinstance(mesh, pyvista.PolyData):
        mesh = mesh.extract_surface(algorithm="dataset_surface")
    return mesh.triangulate()


def _ribbon(points: Array, edges: Array, values: Array) -> Any:
    """Edges as strips that are wide enough to show a colour, also in a stretched picture."""
    extent = np.ptp(points, axis=0)
    unit = np.where(extent < THIN * extent.max(), 3 * extent, extent.max())[:2]
    ends = points[edges]
    along = (ends[:, 1, :2] - ends[:, 0, :2]) / unit
    side = along[:, ::-1] * [1, -1] / np.linalg.norm(along, axis=1, keepdims=True)
    offset = np.pad(0.012 * side * unit, ((0, 0), (0, 1)))[:, None]
    corners = np.concatenate([ends - offset, (ends + offset)[:, ::-1]], axis=1).reshape(-1, 3)
    ribbon = pyvista.PolyData.from_regular_faces(corners, np.arange(len(corners)).reshape(-1, 4))
    ribbon.point_data[VALUES] = values[edges[:, [0, 1, 1, 0]].ravel()]
    return ribbon
