"""Draw result folders for the manual, with the report's views and colour scales.

python docs/images/draw.py results/NAME ...    writes docs/images/NAME.png
"""

import io
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image, ImageChops

from pdectl.results.contents import read_summary
from pdectl.results.report.render import render
from pdectl.results.report.scenes import VALUES, Stage
from pdectl.results.report.solution import TITLES, Scale, read_solution


def report_views(solution):
    """Control, state, and where a bound is reached; with time, halfway through."""
    stage, fields = Stage(solution), solution.fields
    bounds = [name for name in ("state_active", "control_active") if np.any(fields[name].frames)]
    return {
        TITLES[name]: next(iter(stage.views(fields[name]).values()))[len(solution.times) // 2]
        for name in ["control", "state", *bounds[:1]]
    }


def hotplate_views(solution):
    """The heater in W/cm³, and the temperature with a quarter cut away."""
    control, state = list(report_views(solution).values())[:2]
    control.body[VALUES] = control.body[VALUES] / 1e6
    mesh = solution.mesh.copy()
    mesh[VALUES] = solution.fields["state"].frames[0]
    back, left = mesh.clip("y", origin=(0, 0, 0), invert=False), mesh.clip("y", origin=(0, 0, 0))
    cut = back.merge(left.clip("x", origin=(0, 0, 0))).extract_surface(algorithm="dataset_surface")
    degrees = Scale(244, 256, mpl.colormaps["inferno"], (True, False))
    edges = state.outline.clip_box((0, 1, -1, 0, -1, 1)).extract_surface(algorithm="geometry")
    return {
        "Optimal heater power, W/cm³": replace(control, scale=Scale(0, 3, control.scale.colours)),
        "Temperature, °C": replace(state, body=cut, outline=edges, scale=degrees),
    }


def cropped(png):
    image = Image.open(io.BytesIO(png)).convert("RGB")
    return image.crop(ImageChops.invert(image).getbbox())


def draw(folder):
    assert read_summary(folder)["status"] == "converged"
    solution = read_solution(folder)
    scenes = (hotplate_views if folder.name == "hotplate" else report_views)(solution)
    images = [cropped(png) for png in render(list(scenes.values()))[0]]
    aspect = max(image.height / image.width for image in images)
    width = min(9 / len(images), 2.4 / aspect) * (1.2 if folder.name == "hotplate" else 1)
    figure = Figure((width * len(images), width * aspect + 0.8), dpi=100, layout="constrained")
    figure.get_layout_engine().set(w_pad=0.1)
    panels = figure.subplots(2, len(images), height_ratios=[width * aspect, 0.1]).T
    for (title, scene), image, (axes, bar) in zip(scenes.items(), images, panels, strict=True):
        scale = scene.scale
        axes.imshow(image)
        axes.set_axis_off()
        axes.set_anchor("N")
        axes.set_title(title, fontsize=10)
        bar.set_axis_off()
        colours = ScalarMappable(Normalize(scale.low, scale.high), scale.colours)
        key = figure.colorbar(colours, bar.inset_axes((0.15, 0, 0.7, 1)), location="bottom")
        if "bound" in title:
            key.set_ticks([-1, 0, 1], labels=["lower", "free", "upper"], fontsize=8)
        else:
            key.set_ticks(np.linspace(scale.low, scale.high, 3), labels=scale.ticks(), fontsize=8)
    figure.savefig(file := io.BytesIO(), format="png")
    Image.open(file).convert("RGB").save(
        Path(__file__).with_name(f"{folder.name}.png"), optimize=True
    )


if __name__ == "__main__":
    for name in sys.argv[1:]:
        draw(Path(name))
