"""What to show of a field in 2D and 3D. Cutting surfaces and slices needs no OpenGL."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyvista

from pdectl.results.report.solution import Array, Field, Scale, Solution

VALUES = "values"
ABOVE, BELOW, FACE_ON = (0.55, -1.0, 0.75), (0.55, -1.0, -0.75), (0.0, 0.0, 1.0)
SIZE = (880, 620)


@dataclass(frozen=True)
class Scene:
    """One picture, for either renderer."""

    body: Any
    """Polygons, or else points, that carry ``VALUES``."""
    outline: Any
    scale: Scale
    eye: tuple[float, float, float]
    """The direction from the object to the camera."""

    def axes(self) -> Array:
        """The picture's right, up and outward directions, as rows."""
        outward = np.array(self.eye) / np.linalg.norm(self.eye)
        right = np.array([1.0, 0, 0]) if self.eye == FACE_ON else np.cross([0, 0, 1], outward)
        right /= np.linalg.norm(right)
        return np.array([right, np.cross(outward, right), outward])

    def window(self) -> tuple[Array, float]:
        """The point to look at, and half the height that fits the outline into the picture."""
        seen = self.outline.points @ self.axes().T
        low, high = seen.min(axis=0), seen.max(axis=0)
        width, height, _ = high - low
        return (low + high) / 2 @ self.axes(), 0.53 * max(height, width * SIZE[1] / SIZE[0])


class Stage:
    """Cuts the views of one solution."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._skin = _surface(solution.mesh)
        # Neighbours that are numbered in opposite senses would look like a sharp edge.
        outline = self._skin.compute_normals(consistent_normals=True).extract_feature_edges(
            35, non_manifold_edges=False, manifold_edges=False
        )
        self._outline = outline if outline.n_points else self._skin.outline()

    def views(self, field: Field) -> dict[str, list[Scene]]:
        """For each view's caption, its scene at each time."""
        scale, frames = self._solution.scale(field), field.frames
        if field.name == "target" and not scale.low <= 0 <= scale.high:
            frames = [np.where(frame == 0, np.nan, frame) for frame in frames]

        def scenes(cut: Any, eye: tuple[float, float, float]) -> list[Scene]:
            return [Scene(cut(field, frame), self._outline, scale, eye) for frame in frames]

        if self._solution.dim == 2:
            return {"": scenes(self._dots if self._is_thin(field) else self._on_skin, FACE_ON)}
        eye = self._eye(field)
        if field.is_active_set:
            return {"": scenes(self._dots, eye)}
        centre = self._focus(field)
        slices = scenes(partial(self._slices, centre=centre), ABOVE)
        if field.has_region and 0 < self._region(field).mean() < 1:
            return {"on its region": scenes(self._support, eye), "slices": slices}
        return {"surface": scenes(self._on_skin, ABOVE), "slices": slices}

    def _is_thin(self, field: Field) -> bool:
        """Whether the field lives on lines or points, which a coloured surface would hide."""
        alive = np.nan_to_num(field.frames).any(axis=0)
        if field.on_cells or not field.has_region or not alive.any():
            return False
        whole_cells = alive[self._solution.mesh.cell_connectivity].reshape(
            self._solution.mesh.n_cells, -1
        )
        return bool(whole_cells.all(axis=1).sum() < 0.1 * alive.sum())

    def _places(self, field: Field) -> Array:
        mesh = self._solution.mesh
        return np.asarray((mesh.cell_centers() if field.on_cells else mesh).points)

    def _eye(self, field: Field) -> tuple[float, float, float]:
        """Look from below at what lies on the bottom alone."""
        heights = self._places(field)[np.nan_to_num(field.frames).any(axis=0), 2]
        return BELOW if len(heights) and heights.max() <= self._skin.bounds[4] else ABOVE

    def _focus(self, field: Field) -> Array:
        """Slices meet at the centre of the field's variation, so that they cut a small region."""
        weight = np.abs(np.nan_to_num(field.frames)).max(axis=0)
        weight = weight - weight.min() + 1e-9 * (weight.max() or 1)
        places = self._places(field)
        centre = np.average(places, axis=0, weights=weight / weight.max())
        low, high = np.reshape(self._skin.bounds, (3, 2)).T
        # A plane through a layer of nodes would be cut twice or not at all.
        return np.asarray(centre + 1e-4 * (low + 0.51 * (high - low) - centre))

    def _with(self, field: Field, values: Array) -> Any:
        mesh = self._solution.mesh.copy(deep=False)
        (mesh.cell_data if field.on_cells else mesh.point_data)[VALUES] = values
        return mesh

    def _on_skin(self, field: Field, values: Array) -> Any:
        skin = self._skin.copy(deep=False)
        if field.on_cells:
            skin.cell_data[VALUES] = values[skin.cell_data["vtkOriginalCellIds"]]
        else:
            skin.point_data[VALUES] = values[skin.point_data["vtkOriginalPointIds"]]
        return skin

    def _slices(self, field: Field, values: Array, centre: Array) -> Any:
        mesh = self._with(field, values)
        return _joined([mesh.slice(normal, origin=centre) for normal in "xyz"])

    def _dots(self, field: Field, values: Array) -> Any:
        chosen = np.nan_to_num(values) != 0
        dots = pyvista.PolyData(self._places(field)[chosen])
        if dots.n_points:
            dots.point_data[VALUES] = values[chosen]
        return dots

    def _region(self, field: Field) -> Array:
        """Where the field is ever not zero, or at a bound: that bound may be zero."""
        bounded = self._solution.fields.get(f"{field.name}_active")
        frames = field.frames + (bounded.frames if bounded else [])
        return np.asarray(np.nan_to_num(frames).any(axis=0))

    def _support(self, field: Field, values: Array) -> Any:
        """The cells, or else the outer faces, or else the points that make up its region."""
        region, mesh = self._region(field), self._with(field, values)
        if field.on_cells:
            return _surface(mesh.extract_cells(np.flatnonzero(region)))
        skin = self._on_skin(field, values)
        for whole, inside in ((mesh, region), (skin, region[skin["vtkOriginalPointIds"]])):
            if inside.any():
                part = whole.extract_points(np.flatnonzero(inside), adjacent_cells=False)
                # Along an edge, a few cells have all their corners on the outer faces.
                if part.n_points >= 0.9 * region.sum():
                    return _surface(part)
        return self._dots(field, values)


def _surface(mesh: Any) -> Any:
    return mesh.extract_surface(algorithm="dataset_surface")


def _joined(parts: list[Any]) -> Any:
    filled = [part for part in parts if part.n_cells]
    return filled[0].append_polydata(*filled[1:]) if filled else pyvista.PolyData()
