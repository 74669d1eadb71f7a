"""Scenes to PNG files: by pyvista, or by matplotlib where there is no OpenGL."""

from __future__ import annotations

import io
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pyvista
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from PIL import Image

from pdectl.results.report.scenes import FACE_ON, SIZE, VALUES, Scene

INK, MISSING = "#667085", "#d0d5dd"


def render(scenes: list[Scene]) -> tuple[list[bytes], str]:
    """The pictures, and who drew them. Without OpenGL VTK crashes, so it gets its own process."""
    context = multiprocessing.get_context("spawn")
    try:
        with ProcessPoolExecutor(1, context, initializer=_hush) as pool:
            return pool.submit(_with_pyvista, scenes).result(), "pyvista"
    except (RuntimeError, OSError):
        return [_with_matplotlib(scene) for scene in scenes], "matplotlib"


def _hush() -> None:
    """VTK and the graphics drivers complain of each kind of display that they try in vain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def _with_pyvista(scenes: list[Scene]) -> list[bytes]:
    plotter = pyvista.Plotter(off_screen=True, window_size=SIZE)
    plotter.set_background("white")
    plotter.enable_parallel_projection()
    plotter.enable_anti_aliasing("msaa", multi_samples=4)
    pictures = []
    for scene in scenes:
        plotter.clear_actors()
        if scene.body.n_points:
            plotter.add_mesh(
                scene.body,
                scalars=VALUES,
                cmap=scene.scale.colours,
                clim=(scene.scale.low, scene.scale.high),
                nan_color=MISSING,
                show_scalar_bar=False,
                lighting=scene.eye != FACE_ON,
                ambient=0.55,
                diffuse=0.45,
                point_size=_dot_size(scene),
            )
        plotter.add_mesh(scene.outline, color=INK, line_width=1.5, lighting=False)
        centre, half_height = scene.window()
        _, up, outward = scene.axes()
        plotter.camera_position = [centre + 3 * scene.outline.length * outward, centre, up]
        plotter.camera.parallel_scale = half_height
        plotter.reset_camera_clipping_range()
        plotter.render()
        pixels = plotter.screenshot()
        if pixels.min() == pixels.max():
            raise RuntimeError("OpenGL drew nothing")
        Image.fromarray(pixels).save(file := io.BytesIO(), "png")
        pictures.append(file.getvalue())
    plotter.close()
    return pictures


def _dot_size(scene: Scene) -> float:
    return float(np.clip(300 / np.sqrt(max(1, scene.body.n_points)), 3, 9))


def _with_matplotlib(scene: Scene) -> bytes:
    """Project the triangles, and paint them from back to front."""
    figure = Figure(figsize=(SIZE[0] / 100, SIZE[1] / 100), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()

    def seen(points: Any) -> Any:
        return np.asarray(points) @ scene.axes().T

    ends = scene.outline.lines.reshape(-1, 3)[:, 1:]
    edges = list(seen(scene.outline.points)[ends, :2])
    axes.add_collection(LineCollection(edges, colors=INK, linewidths=1, zorder=0))
    colours = scene.scale.colours.with_extremes(bad=MISSING)
    style = {"cmap": colours, "clim": (scene.scale.low, scene.scale.high)}
    if len(scene.body.faces):
        body = scene.body.triangulate()
        corners = seen(body.points)[body.regular_faces]
        values = np.asarray(body[VALUES])
        if VALUES in body.point_data:
            values = values[body.regular_faces].mean(axis=1)
        order = np.argsort(corners[:, :, 2].mean(axis=1))
        faces = PolyCollection(corners[order, :, :2], antialiased=False, linewidths=0, **style)
        faces.set_array(values[order])
        axes.add_collection(faces)
    elif scene.body.n_points:
        x, y, _ = seen(scene.body.points).T
        axes.scatter(x, y, 0.5 * _dot_size(scene) ** 2, scene.body[VALUES], lw=0, **style)

    centre, half_height = scene.window()
    (x, y, _), half_width = seen(centre), half_height * SIZE[0] / SIZE[1]
    axes.set(xlim=(x - half_width, x + half_width), ylim=(y - half_height, y + half_height))
    figure.savefig(file := io.BytesIO(), format="png")
    return file.getvalue()
