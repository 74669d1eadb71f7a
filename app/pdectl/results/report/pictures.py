"""A view as a picture with axes and a colour bar. Only its pixels differ from time to time."""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from PIL import Image

from pdectl.results.figures import rounded, spanned
from pdectl.results.report.raster import Canvas, rasterize, relief
from pdectl.results.report.solution import Array, Scale
from pdectl.results.report.style import GREY, literal
from pdectl.results.report.views import TAGS, THIN, VALUES, View
from pdectl.results.units import Units

PIXELS, SHADES = 640, 33
SPECKS = 200
"""A body of fewer pixels, such as the wells in an aquifer, is shown by dots."""
STRETCHED = 0.5
"""The shape, as short side over long one, to which a thin picture is stretched."""
BACKDROP, NOTHING, BEHIND = "#eef0f3", 0, 1


class Picture:
    def __init__(
        self,
        view: View,
        scale_of: Callable[[Array], Scale],
        label: str,
        units: Units,
        names: Mapping[str, Sequence[float]],
    ) -> None:
        """``scale_of`` is given the values that show. ``names`` are written at their points."""
        self.view, self._label, self._units, self._names = view, label, units, names
        body = view.body
        self._canvas, self.stretch = _canvas(view)
        values = body.cell_data if VALUES in body.cell_data else body.point_data
        self._values = np.reshape(values[VALUES], (len(values[VALUES]), -1))
        self._base = np.zeros(self._canvas.shape, np.uint8)
        self._darkness = np.zeros(self._canvas.shape)
        if view.backdrop is not None:
            raster, darkness = self._rasterized(view.backdrop)
            self._base[raster.covered], self._darkness = BEHIND, 0.6 * darkness
        self._dots = not len(body.faces)
        if self._dots:
            self._mark(body.points)
        else:
            self._cover(body)
            if view.backdrop is not None and len(self._pixels) < SPECKS:
                self._mark((body.cell_centers() if VALUES in body.cell_data else body).points)
        shown = np.unique(np.linspace(0, self.frames - 1, 9).astype(int))
        self.scale = scale_of(np.array([self._at_pixels(frame) for frame in shown]))
        self._shades = min(self.scale.colours.N, SHADES)

    def _cover(self, body: Any) -> None:
        raster, darkness = self._rasterized(body)
        self._darkness = np.maximum(self._darkness * ~raster.covered, darkness)
        self._pixels = np.flatnonzero(raster.covered)
        self._sources, self._weights = raster.triangle[raster.covered][:, None], np.ones(1)
        if VALUES not in body.cell_data:
            self._sources = body.regular_faces[self._sources[:, 0]]
            self._weights = raster.weights[raster.covered]

    @property
    def caption(self) -> str:
        stretch = f"stretched {rounded(self.stretch, 2)} times" if self.stretch > 1 else ""
        span = self._units.after(spanned(*self.scale.extremes, digits=3), "state")
        whole = f"in all {span}" * any(self.scale.clipped)
        return ", ".join(filter(None, (self.view.caption, stretch, whole)))

    @property
    def frames(self) -> int:
        return int(self._values.shape[1])

    @property
    def aspect(self) -> float:
        return self._canvas.shape[0] / self._canvas.shape[1]

    def image(self, frame: int) -> Image.Image:
        scale, pixels, values = self.scale, self._pixels, self._at_pixels(frame)
        if self._dots:
            pixels, values = pixels[values != 0], values[values != 0]
        shade = (values - scale.low) / (scale.high - scale.low) * self._shades
        indices = self._base.copy()
        indices.flat[pixels] = np.nan_to_num(2 + np.clip(shade, 0, self._shades - 1), nan=BEHIND)
        colours = self._colours(np.arange(self._shades))[:, :3]
        image = Image.fromarray(indices)
        image.putpalette(
            (255 * np.vstack([(1, 1, 1), to_rgb(BACKDROP), colours])).astype(np.uint8).tobytes()
        )
        return image

    def png(self, frame: int) -> bytes:
        self.image(frame).save(file := io.BytesIO(), "png")
        return file.getvalue()

    def draw(self, axes: Any, frame: int | None = None) -> None:
        """Without a ``frame``, all but its pixels."""
        place = {"extent": self._canvas.extent, "aspect": "auto", "interpolation": "none"}
        if frame is not None:
            axes.imshow(
                self.image(frame).convert("RGB"), **place | {"interpolation": "antialiased"}
            )
        ink = np.zeros((*self._canvas.shape, 4), np.uint8)
        ink[..., 3] = np.round(self._darkness * 50) * 5
        axes.imshow(ink, **place | ({} if frame is None else {"interpolation": "antialiased"}))
        axes.set_box_aspect(self.aspect)
        axes.grid(False)
        if self.view.is_oblique:
            self._draw_edges(axes)
        else:
            x, y = (literal(self._units.title(name, "length")) for name in self.view.labels)
            axes.set(xlabel=x, ylabel=y)
            axes.locator_params("y", nbins=5)
            axes.locator_params("x", nbins=int(np.clip(5 / self.aspect, 2, 5)))
        for name, point in self._names.items():
            at = self.view.directions[:2, : len(point)] @ point
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "alpha": 0.75, "lw": 0}
            axes.annotate(
                literal(name, 24), at, (5, 5), textcoords="offset points", size=8, bbox=box
            )
        self._draw_bar(axes)

    def _at_pixels(self, frame: int) -> Array:
        values = self._values[:, min(frame, self.frames - 1)][self._sources]
        return np.asarray((values * self._weights).sum(axis=1))

    @property
    def _colours(self) -> Any:
        return self.scale.colours.resampled(self._shades)

    def _draw_bar(self, axes: Any) -> None:
        scale = self.scale
        colours = ScalarMappable(Normalize(scale.low, scale.high), self._colours)
        bar = axes.figure.colorbar(colours, cax=axes.inset_axes((1.03, 0, 0.035, 1)))
        if self._shades == 3:
            bar.set_ticks([-1, 0, 1], labels=["lower", "free", "upper"])
        else:
            bar.set_ticks(np.linspace(scale.low, scale.high, 3), labels=scale.ticks())
            bar.set_label(literal(self._label))
        bar.outline.set_visible(False)

    def _draw_edges(self, axes: Any) -> None:
        """Of the bounding box: the outermost along each axis, with its range."""
        axes.set_axis_off()
        box, directions = _box(self.view), self.view.directions[:2]
        corners = np.array(list(product(*box)))
        for axis, name in enumerate(self.view.labels):
            starts = corners[corners[:, axis] == box[axis, 0]]
            along = directions[:, axis] * np.ptp(box[axis])
            outward = np.array([along[1], -along[0]]) / np.linalg.norm(along)
            outward *= -np.sign(outward[int(axis < 2)])
            start = directions @ starts[np.argmax(starts @ directions.T @ outward)]
            arrow = {"arrowstyle": "->", "color": GREY, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", start + along, start, arrowprops=arrow)
            ends = np.round(box[axis], 3 - int(np.floor(np.log10(np.ptp(box[axis])))))
            text = f"{name}: {self._units.after(spanned(*ends), 'length')}"
            angle = (np.degrees(np.arctan2(along[1], along[0])) + 89) % 180 - 89
            style = {"ha": "center", "va": "center", "rotation": angle, "size": 9}
            middle = start + along / 2
            axes.annotate(literal(text), middle, 10 * outward, textcoords="offset points", **style)

    def _rasterized(self, triangles: Any) -> tuple[Any, Array]:
        corners = (np.asarray(triangles.points, float) @ self.view.directions.T)[
            triangles.regular_faces
        ]
        raster, shade = rasterize(self._canvas, corners), 0.45 * self.view.is_oblique
        return raster, relief(raster, corners, triangles.cell_data.get(TAGS), shade)

    def _mark(self, points: Array) -> None:
        """A disc round each point shows its value."""
        shape = self._canvas.shape
        middles = self._canvas.pixels(np.asarray(points) @ self.view.directions.T).round()
        radius = int(np.clip(60 / np.sqrt(len(points)), 2 if self._dots else 6, 8))
        square = np.array(list(product(range(-radius, radius + 1), repeat=2)))
        disc = square[np.hypot(*square.T) <= radius + 0.3]
        places = (middles[:, None].astype(int) + disc).reshape(-1, 2)
        self._pixels = np.asarray(np.ravel_multi_index(tuple(places.T[::-1]), shape, mode="clip"))
        self._sources = np.arange(len(points)).repeat(len(disc))[:, None]
        self._weights = np.ones(1)


def _box(view: View) -> Array:
    """(3, 2)."""
    return np.reshape((view.body if view.backdrop is None else view.backdrop).bounds, (3, 2))


def _canvas(view: View) -> tuple[Canvas, float]:
    """And how much its shorter side is stretched. It closes in on a body that would be a speck."""
    seen, around = (
        np.asarray(x.points) @ view.directions[:2].T
        for x in (view.body, view.body if view.backdrop is None else view.backdrop)
    )
    if view.is_oblique:
        around = np.array(list(product(*_box(view)))) @ view.directions[:2].T
    low, high = np.minimum(seen.min(0), around.min(0)), np.maximum(seen.max(0), around.max(0))
    if len(view.body.faces) and not view.is_oblique:
        reach = np.ptp(seen, axis=0) if view.is_section else np.ptp(seen, axis=0).max()
        small = reach < THIN * (high - low)
        low = np.where(small, np.maximum(low, seen.min(0) - reach), low)
        high = np.where(small, np.minimum(high, seen.max(0) + reach), high)
    sides = (high - low) / (high - low).max()
    stretch = STRETCHED / sides.min() if sides.min() < THIN and not view.is_oblique else 1.0
    sides[np.argmin(sides)] *= stretch
    border = 0.07 if view.is_oblique else 0.015
    margin = border * (high - low) / sides
    columns, rows = np.round(PIXELS * (sides + 2 * border)).astype(int)
    return Canvas(low - margin, high + margin, (int(rows), int(columns))), float(stretch)
