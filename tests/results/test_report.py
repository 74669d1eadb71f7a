import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import pdectl
from pdectl.results.contents import read_summary
from pdectl.results.folder import write_result
from pdectl.results.report import panels
from pdectl.results.report.page import write_report
from pdectl.results.report.raster import Canvas, rasterize
from pdectl.results.report.solution import read_solution
from pdectl.results.report.views import Stage, _own_axes
from pdectl.results.units import Units, times_length, times_time
from pdectl.results.xdmf import Snapshot
from pdectl.runtime.errors import InputError
from results.samples import snapshots, summary, unit_grid, write

HOSTILE = "</text><script>document.title='run'</script>$\\x$"
UNIT = "<img src=//x>$温"
PANE = {
    "mesh": {"box": {"min": [0, 0, 0], "max": [0.4, 0.2, 0.004], "cells": [6, 4, 1]}},
    "boundary_conditions": [{"where": "zmax", "robin": 25, "ambient": 20}],
    "objective": {"target": "80 + 200*x", "where": "zmax"},
    "control": {"where": "zmin", "cost": 1e-9, "lower": 0},
    "state": {"where": "zmax", "upper": 140},
    "units": {"length": "m", "state": "°C", "control": "W/m²"},
}
WARMING = {
    "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 4}},
    "regions": {HOSTILE: {"cells": "x < 0.5"}, "_b": {"cells": "x > 0.5"}},
    "time": {"end": 2, "steps": 12},
    "objective": [{"target": 1, "where": HOSTILE}, {"points": [[1, 1]], "values": [2]}],
    "control": {"where": [HOSTILE, "_b"], "space": "amplitude", "cost": 1e-2},
    "state": {"where": HOSTILE, "upper": 1.1},
    "units": dict.fromkeys(("length", "time", "state", "control"), UNIT),
}


@pytest.fixture(scope="module")
def pane(tmp_path_factory):
    result, folder = pdectl.solve(PANE), tmp_path_factory.mktemp("pane")
    result.summary["warnings"] = [{"code": "ignored-input", "message": HOSTILE}]
    result.write(folder)
    return folder


def titled(folder):
    found = panels.of_fields(read_solution(folder), read_summary(folder), [0])
    return {panel.title: panel.draw for panel in found}


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_both_kinds_of_report_work_in_a_browser(pane, tmp_path):
    from playwright.sync_api import sync_playwright

    result = pdectl.solve(WARMING)
    result.summary |= {"axisymmetric": True, "accuracy": {"objective": 0.003}}
    result.summary["quantities"] = {HOSTILE: result.times, "energy": 4.5}
    result.write(tmp_path)
    addresses = [write_report(folder).as_uri() for folder in (pane, tmp_path)]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, requests, errors = browser.new_page(viewport={"width": 390, "height": 700}), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.append(message.text))

        page.goto(addresses[0])
        figures, answer = read_summary(pane), page.inner_text("#answer")
        assert f"missed by {figures['misfit'][0]['rms']:.3g} °C RMS" in answer
        assert f"supplies {figures['balance']['control']:.3g} W" in answer
        assert "goes to zmax" in answer and "the state's upper bound of 140 °C" in answer
        warnings = page.locator("#warnings")
        assert page.locator("#answer").bounding_box()["y"] < warnings.bounding_box()["y"] < 600
        assert HOSTILE in warnings.inner_text()
        assert page.evaluate("document.documentElement.scrollWidth") == 390

        page.goto(addresses[1])
        labels = page.locator("svg text").all_text_contents()
        for label in (f"r ({UNIT})", f"z ({UNIT})", f"t ({UNIT})", "upper bound", "target", "_b"):
            assert label in map(str.strip, labels)
        captions = page.locator("figcaption").all_inner_texts()
        assert {f"State in {HOSTILE}", f"Quantity {HOSTILE}", "Readings and fit"} <= {*captions}
        assert "estimated error is 0.003" in page.inner_text("#verdict")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 400)")
        state, slider = page.locator("img[alt=State]:visible"), page.get_by_label("Time")
        last = state.get_attribute("src")
        assert slider.get_attribute("max") == "12"
        slider.fill("3")
        assert state.get_attribute("src") != last and page.inner_text("output") == f"t = 0.5 {UNIT}"
        page.click("button")
        page.wait_for_function("document.querySelector('input').value != '3'")
        assert page.title() != "run" and page.locator("script").count() == 1
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert not errors
    assert [url for url in requests if not url.startswith("data:")] == addresses


def test_a_thin_part_has_faces_and_a_stretched_section(pane):
    pictures = titled(pane)
    (section,) = (title for title in pictures if title.startswith("State, section at y"))
    assert section.endswith("stretched 50 times")
    assert {"Control, at z = 0 m", "Miss on zmax, at z = 0.004 m"} <= pictures.keys()
    top, bottom = pictures["State, top face"], pictures["State, bottom face"]
    assert top.scale.high == pytest.approx(140) and bottom.scale.high > 145
    for face in (top, bottom):  # The hot end is on the right in both.
        row = np.array(face.image(0))[150, 20:-20].astype(int)
        assert row[-1] > row[0] + 20
    marks = pictures["State at a bound, seen along z"].view.body
    assert marks.points[:, 0].min() > 0.25 and np.all(marks.points[:, 2] == 0.004)


def test_a_control_is_drawn_on_its_whole_region_also_where_it_is_zero(tmp_path):
    cube = {"box": {"min": [0, 0, 0], "max": [1, 1, 1], "cells": 2, "cell": "hexahedron"}}
    control = {"where": ["xmax", "zmin"], "cost": 1, "profile": "where(y > 0.6, 1, 0)"}
    walls = [{"where": "xmin", "dirichlet": 0}]
    config = {"mesh": cube, "boundary_conditions": walls, "control": control}
    pdectl.solve(config | {"objective": {"target": 1}}).write(tmp_path)
    solution = read_solution(tmp_path)
    (view,) = Stage(solution, Units({})).views(solution.fields["control"])
    assert view.body.area == pytest.approx(2)
    assert ">x: 0 to 1</text>" in write_report(tmp_path).read_text()


def test_a_slanted_plate_gets_its_own_axes():
    turn = np.array([[1, 0, 0], [0, 0.8, 0.6], [0, -0.6, 0.8]])
    plate = unit_grid("hexahedron").points * [2, 1, 0.01]
    assert _own_axes(plate) is None
    assert np.abs(_own_axes(plate @ turn)) == pytest.approx(np.abs(turn), abs=1e-9)


def test_the_nearer_triangle_shows_and_is_interpolated():
    flat = np.array([[0, 0, 0], [2, 0, 0], [0, 2, 0.0]])
    tilted = np.array([[0, 0, -1], [2, 0, 3], [0, 2, -1]])
    raster = rasterize(Canvas(np.zeros(2), np.ones(2), (4, 4)), np.array([flat, tilted]))
    assert raster.triangle.tolist() == [[0, 0, 1, 1]] * 4
    assert raster.weights[0, 1] @ flat == pytest.approx([0.375, 0.875, 0])


def test_a_failed_1d_run_is_not_called_an_optimum(tmp_path):
    grid = unit_grid("interval")
    (snapshot,) = snapshots(grid)
    snapshot.point_data["state"][:] = float("nan")
    figures = summary("not-converged", objective=None, message="It stalled.", history=[], path=[])
    write_result(tmp_path, grid, [snapshot], False, figures, None)
    page = write_report(tmp_path).read_text()
    assert "<h1>Not converged</h1>" in page
    assert "It stalled. This page shows the best iterate" in page
    assert re.findall("<figcaption>(.*)<", page) == ["Control", "Miss", "State"]


def test_scales_suit_the_field(tmp_path):
    grid = unit_grid(n=8)
    x = grid.points[:, 0]
    state = np.where(grid.points.sum(axis=1) <= 0.13, 20, 250 + 2 * x.round())
    data = {"state": state, "target": 251.0 * (x > 0.6), "control": x - 0.25}
    write_result(tmp_path, grid, [Snapshot(0, data, {})], False, summary(), None)
    ticks = {title: picture.scale.ticks() for title, picture in titled(tmp_path).items()}
    assert ticks["State, in all 20 to 252"] == [
        "≤ 250",
        "251",
        "252",
    ]  # A small cold spot does not flatten it.
    assert (ticks["Control"], ticks["Miss"]) == (["-0.75", "0", "0.75"], ["-1", "0", "1"])


def test_what_is_not_a_whole_result_is_refused(tmp_path):
    with pytest.raises(InputError, match="no summary.json"):
        write_report(tmp_path)
    write(tmp_path, unit_grid())
    (tmp_path / "solution.h5").write_text("cut")
    with pytest.raises(InputError, match="cannot be read"):
        write_report(tmp_path)
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        write_report(tmp_path)


@pytest.mark.two_ranks
def test_a_notebook_shows_a_table_and_a_plot():
    result = pdectl.solve(WARMING)
    table, figure = result._repr_html_(), result.plot(time=1)
    assert "miss on &lt;/text&gt;" in table and "<script" not in table and "<img" not in table
    with pytest.raises(InputError, match="runs from 0 to 2"):
        result.plot(time=3)
    if figure is not None:
        assert isinstance(figure, Figure) and "State" in [axes.get_title() for axes in figure.axes]
        assert Image.open(io.BytesIO(figure._repr_png_())).width > 1000


def test_the_terminal_leads_with_the_answer_and_units_convert_nothing(pdectl):
    Path("case.yaml").write_text(json.dumps(PANE))
    lines = pdectl("solve", "case.yaml", "-o", "a").stdout.partition("\n\n")[2].splitlines()
    words = "status miss control total in out limit objective KKT mesh solver plan time output"
    assert [line.split()[0] for line in lines] == words.split()
    assert "°C RMS" in lines[1] and lines[3].endswith(" W")
    pdectl("solve", "case.yaml", "-o", "b", "--set=units={length: mm, state: K}")
    assert read_summary(Path("a"))["balance"] == read_summary(Path("b"))["balance"]


def test_units_of_totals_follow_from_the_others():
    cases = [("W/m³", 3), ("W/m^3", 2), ("W/m2", 2), ("W/mm²", 2), ("K/s", 1), ("W/m²", 0)]
    found = [times_length(unit, "m", power) for unit, power in cases]
    assert found == ["W", "W/m", "W", "W/mm²·m²", "K/s·m", "W/m²"]
    cases = [("kW/m", "s"), ("g/s", "s"), ("W", "h")]
    assert [times_time(*case) for case in cases] == ["kJ/m", "g", "W·h"]
