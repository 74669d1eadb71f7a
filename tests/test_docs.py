"""The manual's commands, configs and code do what it says, and its links lead somewhere."""

import json
import re
import shlex
import subprocess
import sys
from dataclasses import fields
from functools import partial
from pathlib import Path

import pytest

from pdectl import Problem, config, linear, methods, solve
from support.stationary import heating

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(str(page.relative_to(ROOT)) for page in ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
GMSH = "import gmsh, sys; gmsh.initialize(sys.argv, run=True)"


def text(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    return [code for kind, _, code in FENCE.findall(text(page)) if kind == language]


def summary(name):
    return json.loads(Path("results", name, "summary.json").read_text())


@pytest.fixture
def follow(pdectl):
    """Saves a page's titled blocks, and runs its pdectl commands in this process, on one rank."""

    def run(page):
        for _, title, code in FENCE.findall(text(page)):
            if title:
                Path(title).write_text(code, "utf-8")
        printed = ""
        for line in "".join(blocks(page, "sh")).splitlines():
            program, *args = shlex.split(re.sub(r"^mpirun -n \d+ ", "", line), comments=True)
            if program == "gmsh":
                subprocess.run([sys.executable, "-c", GMSH, *args], check=True, capture_output=True)
            elif program == "pdectl":
                done = pdectl(*args)
                assert done.returncode == 0, f"{line}\n{done.stderr}"
                printed += done.stdout
        return printed

    return run


def test_the_readme(follow):
    follow("README.md")
    assert min(summary("case")["active"].values()) > 0
    assert Path("results/case/report.html").exists()


def test_the_tutorial(follow, pdectl):
    pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    printed = follow("docs/tutorial.md")
    for line in blocks("docs/tutorial.md", "text")[0].splitlines()[1:]:
        label, shown = re.match(r" *(.*?)  +(\S+)", line).groups()
        found = re.search(rf"{re.escape(label)} +(\S+)", printed)[1]
        assert float(found) == pytest.approx(float(shown), rel=1e-3)
    assert re.search(r"1e-8 +16\.\d .*\n +1e-9 +2\.2", printed) and "falls by 18%" in printed

    degrees = partial(pytest.approx, abs=0.6)
    free, capped = summary("platen")["regions"], summary("capped")["regions"]
    assert [free["face"]["min"], free["face"]["max"]] == degrees([178, 182])
    assert free["seal"]["max"] == degrees(170)
    assert [capped["seal"]["max"], capped["face"]["min"]] == degrees([160, 167])
    too_cold = ["--set=state={where: seal, upper: 30}", "--set=mesh.refine=0"]
    assert pdectl("solve", "platen.yaml", *too_cold).returncode == 4


def test_the_commands_page(follow):
    Path("case.yaml").write_text(json.dumps(heating()))
    follow("docs/commands.md")
    simulated, solved = summary("case-simulation"), summary("cheap")
    assert simulated["terms"]["tracking"] == pytest.approx(solved["terms"]["tracking"])


def test_the_optimality_page(capsys):
    exec(blocks("docs/optimality.md", "python")[0], {})
    assert capsys.readouterr().out == "(3, 3) (289, 289)\n"


def test_the_recipes(follow):
    assert "0.502 ± 0.005" in follow("docs/recipes.md")
    assert summary("slab")["amplitudes"]["domain"] == pytest.approx(0.5)
    assert summary("fastest")["regions"]["xmax"]["min"][-1] == pytest.approx(200, abs=1e-3)
    assert summary("flux")["misfit"][0]["rms"] == pytest.approx(0.5, rel=0.01)
    assert summary("coolant")["quantities"]["supply"] == pytest.approx(40 - 6.15)
    assert summary("cure")["limits"]["cure.lower"]["excess"] == pytest.approx(0, abs=1e-6)
    assert summary("joule")["controls"]["U"]["max"] == pytest.approx(0.004**0.5)
    assert max(summary("supply")["quantities"]["power"]) == pytest.approx(1500)
    assert summary("duties")["limits"]["state.upper"]["case"] == "charge"
    assert 0 < summary("spread")["uncertainty"]["limits"]["state.upper"]["chance"] <= 0.1


def test_the_page_on_layouts(follow):
    follow("docs/layout.md")
    assert summary("least")["fields"]["state"]["max"] == pytest.approx([3], rel=1e-5)
    assert Path("results/least/design.svg").exists()
    assert summary("edge")["objective"] == pytest.approx(0.045, rel=0.01)


def test_the_page_on_time(follow):
    """Its code holds its own assertion."""
    follow("docs/time.md")
    exec(blocks("docs/time.md", "python")[0], {})


def test_the_controls_page():
    """Its code holds its own assertion."""
    exec(blocks("docs/controls.md", "python")[0], {})


def test_the_elements_page():
    """Its code holds its own assertion."""
    exec(blocks("docs/elements.md", "python")[0], {})


def test_the_gallery(follow):
    follow("docs/gallery.md")
    assert summary("state_bound")["regions"]["domain"]["max"] == pytest.approx(1.2)
    for example in ROOT.glob("configs/*.yaml"):
        assert f"`{example.stem}`" in text("docs/gallery.md")


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_python_page(mpirun, tmp_path, ranks):
    """Its code holds its own assertions."""
    (tmp_path / "page.py").write_text("\n".join(blocks("docs/python.md", "python")), "utf-8")
    done = mpirun(ranks, sys.executable, "-m", "mpi4py", "page.py", cwd=tmp_path, timeout=240)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert json.loads((tmp_path / "results/square/summary.json").read_text())["ranks"] == ranks


def test_the_python_page_has_every_keyword():
    assert [f.name for f in fields(Problem) if f"`{f.name}`" not in text("docs/python.md")] == []


def test_the_solver_on_the_architecture_page(follow, monkeypatch):
    follow("docs/architecture.md")
    monkeypatch.syspath_prepend(Path.cwd())
    expected = solve(heating(), linear="direct").objective
    # It takes the place of a solver whose name the config knows.
    monkeypatch.setitem(linear.SOLVERS, "fieldsplit", "block_jacobi:BlockJacobi")
    result = solve(heating(), linear={"name": "fieldsplit", "sweeps": 4})
    assert result.summary["linear"] == "block-jacobi"
    assert result.objective == pytest.approx(expected)


def test_the_config_names_each_method_and_solver():
    assert {*config.METHODS} == {*methods.METHODS}
    assert {*config.LINEAR_SOLVERS} == {*linear.SOLVERS}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCE.sub("", text(page))):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings], link
