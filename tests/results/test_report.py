import shutil

import numpy as np
import pytest

from pdectl.errors import InputError
from pdectl.results.folder import write_result
from pdectl.results.report.page import write_report
from pdectl.results.report.scenes import Stage
from pdectl.results.report.solution import read_solution
from pdectl.results.xdmf import Snapshot
from results.samples import snapshots, summary, unit_grid, write

HOSTILE = "<script>document.title='run'</script> $\\x$"


@pytest.fixture
def no_opengl(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setenv("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", "/none.json")
    monkeypatch.setenv("GALLIUM_DRIVER", "none")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_time_series_plays_in_a_browser(tmp_path):
    from playwright.sync_api import sync_playwright

    grid, times = unit_grid(n=8), [0.0, 0.5]
    figures = summary(times=times, amplitudes={HOSTILE: [0, 1]}, notes=[HOSTILE])
    write_result(tmp_path, grid, snapshots(grid, times), True, figures, f"# {HOSTILE}\n")
    address = write_report(tmp_path).as_uri()
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(address)

        assert page.inner_text("h1") == "Converged"
        assert "objective is 0.125. The state exceeds its bounds by" in page.inner_text("#verdict")
        assert HOSTILE in page.inner_text("pre") and page.title() != "run"
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 400)")
        state = page.locator("img[alt=State]:visible")
        last = state.get_attribute("src")
        page.click("button")
        page.wait_for_function("document.querySelector('output').value == 't = 0'")
        page.click("button")
        page.get_by_label("Time").fill("0")
        assert state.get_attribute("src") != last
        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 400
    assert not errors
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_3d_has_surfaces_and_slices_also_without_opengl(tmp_path, no_opengl):
    write(tmp_path, unit_grid("hexahedron"))
    page = write_report(tmp_path).read_text()
    assert "Pictures by matplotlib" in page
    for caption in ("State, surface", "Control, slices", "State at a bound", "The γ-path"):
        assert f'alt="{caption}"' in page


def test_a_flux_is_drawn_on_whole_faces_also_where_it_rests_at_zero(tmp_path):
    grid = unit_grid("tetrahedron", n=4)
    x, _, z = grid.points.T
    walls, off = (x == 1) | (z == 0), x < 0.3
    data = {"control": 1.0 * (walls & ~off), "control_active": -1.0 * (walls & off)}
    write_result(tmp_path, grid, [Snapshot(0, data, {})], False, summary(), None)
    solution = read_solution(tmp_path)
    (scene,) = Stage(solution).views(solution.fields["control"])["on its region"]
    assert scene.body.area == pytest.approx(2, abs=0.1)


def test_a_failed_1d_run_is_not_called_an_optimum(tmp_path):
    grid = unit_grid("interval")
    (snapshot,) = snapshots(grid)
    snapshot.point_data["state"][:] = float("nan")
    figures = summary("not-converged", objective=None, message="It stalled.", history=[], path=[])
    write_result(tmp_path, grid, [snapshot], False, figures, None)
    page = write_report(tmp_path).read_text()
    assert "<h1>Not converged</h1>" in page
    assert "It stalled. This page shows the last iterate" in page
    assert page.count("<img") == 2


def test_scales_suit_the_field(tmp_path):
    grid = unit_grid()
    x = grid.points[:, 0]
    data = {"state": 249 + 2 * x, "target": 250.0 * (x > 0.5), "control": x - 0.25}
    write_result(tmp_path, grid, [Snapshot(0, data, {})], False, summary(), None)
    solution = read_solution(tmp_path)
    scales = {name: solution.scale(field).ticks() for name, field in solution.fields.items()}
    assert scales["state"] == scales["target"] == ["249", "250", "251"]
    assert scales["control"] == ["-0.75", "0", "0.75"]


def test_a_small_cold_spot_does_not_flatten_the_scale(tmp_path):
    grid = unit_grid(n=8)
    state = np.where(grid.points.sum(axis=1) == 0, 20, 250 + 2 * grid.points[:, 0].round())
    write_result(tmp_path, grid, [Snapshot(0, {"state": state}, {})], False, summary(), None)
    solution = read_solution(tmp_path)
    assert solution.scale(solution.fields["state"]).ticks() == ["≤ 250", "251", "252"]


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
