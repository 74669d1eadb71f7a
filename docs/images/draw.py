"""Draw result folders for the manual, into docs/images.

python docs/images/draw.py results/NAME ...           NAME.png: the report's main pictures
python docs/images/draw.py --page results/NAME ...    NAME_report.png: its top, in Chromium
"""

import re
import shutil
import sys
from pathlib import Path

import pyvista
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from PIL import Image

from pdectl.results.contents import read_summary
from pdectl.results.report.page import write_report
from pdectl.results.report.panels import of_fields
from pdectl.results.report.solution import read_solution
from pdectl.results.report.style import styled


def pictures(folder, file):
    """Control, state, and where a bound is reached; with time, halfway through."""
    solution = read_solution(folder)
    first = {}
    for panel in of_fields(solution, read_summary(folder), [0]):
        if not hasattr(panel.draw, "aspect"):
            continue
        title = panel.title.partition(",")[0]
        first.setdefault(re.sub(r"^Control \w+( at a bound|$)", r"Control\1", title), panel)
    titles = ("Control", "State", "State at a bound", "Control at a bound")
    if "State" not in first:  # A mixed state's fields have their own names.
        fields = [title for title in first if "Control" not in title and "bound" not in title]
        held = [title for title in first if "bound" in title]
        titles = ("Control", fields[0], *held[:1], *fields[1:])
    if stresses := [title for title in first if "stress" in title]:
        titles = ("State", [*first][1], stresses[0])
    if read_summary(folder).get("thresholded"):
        titles = ("Control", stresses[0] if stresses else "State")
    shown = [first[title] for title in titles if title in first][:3]
    height = 0.8 + 2.3 * min(max(panel.draw.aspect for panel in shown), 1)
    with styled():
        figure = Figure((3.7 * len(shown), height), dpi=90, layout="constrained")
        for panel, axes in zip(
            shown, figure.subplots(1, len(shown), squeeze=False)[0], strict=True
        ):
            panel.draw.draw(axes, len(solution.times) // 2)
            axes.set_title(panel.title, size=10)
        figure.savefig(file)


def body(folder, file):
    """A design in 3D."""
    surface = pyvista.read(folder / "design.stl")
    figure = Figure((4.5, 4), dpi=90, layout="constrained")
    triangles = Poly3DCollection(
        surface.points[surface.regular_faces], shade=True, facecolors="peru"
    )
    figure.add_subplot(projection="3d").add_collection3d(triangles)
    figure.savefig(file)


def page(folder, file):
    """Down to the end of the first row of pictures."""
    from playwright.sync_api import sync_playwright

    address = write_report(folder).resolve().as_uri()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1060, "height": 1200})
        tab.goto(address)
        box = tab.locator("figure").first.bounding_box()
        bottom = box["y"] + box["height"] + 12
        tab.screenshot(path=file, clip={"x": 0, "y": 0, "width": 1060, "height": bottom})


if __name__ == "__main__":
    draw, suffix = (page, "_report") if "--page" in sys.argv else (pictures, "")
    for folder in (Path(name) for name in sys.argv[1:] if name != "--page"):
        assert read_summary(folder)["status"] == "converged"
        file = Path(__file__).with_name(f"{folder.name}{suffix}.png")
        (body if (folder / "design.stl").exists() else draw)(folder, file)
        Image.open(file).convert("RGB").save(file, optimize=True)
