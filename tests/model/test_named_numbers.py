"""How controls that are one number are shown, and the integral of a curve that is minimised."""

import pytest
from matplotlib.figure import Figure

import pdectl
from pdectl.results.figures import answer_figures
from pdectl.results.report import panels
from pdectl.results.report.sentences import answer
from pdectl.results.report.solution import read_solution
from pdectl.results.report.tables import tables
from support.stationary import box

NUMBER = {"space": "amplitude", "cost": 1}


def lump(scheme="backward-euler", **sections):
    """y′ = k + q = 2 + t, whose bounds leave the controls no choice."""
    return {
        "mesh": box(2, "interval"),
        "time": {"end": 2, "steps": 2, "scheme": scheme},
        "pde": {"source": "k"},
        "control": [
            NUMBER | {"name": "k", "type": "coefficient", "steady": True, "lower": 2, "upper": 9},
            NUMBER | {"name": "q", "lower": "t"},
        ],
        "quantities": {"y": {"mean": "state"}, "top": {"max": "state"}},
        "objective": {"minimize": "y"},
    } | sections


@pytest.fixture(scope="module")
def result():
    return pdectl.solve(lump())


def test_numbers_and_integrals_are_printed_by_their_names(result):
    rows = dict(answer_figures(result.summary))
    assert [rows[name] for name in ("k", "q", "q at the end")] == ["2", "1 to 2", "2"]
    assert [rows[f"y {figure}"] for figure in ("integrated over time", "at the end")] == ["10", "7"]
    assert not any("domain" in name for name in rows)


def test_a_number_is_drawn_and_listed_by_its_name(result, tmp_path):
    result.write(tmp_path)
    number, *fields = panels.of_fields(read_solution(tmp_path), result.summary, [0])
    number.draw(axes := Figure().subplots())
    assert [text.get_text() for text in axes.texts] == ["k = 2", "lower bound 2", "upper bound 9"]
    assert not any("Control" in panel.title for panel in fields)
    titles = [panel.title for panel in panels.along_time(result.summary)]
    assert titles[:3] == ["Control q", "Total of q", "Quantity y, with the integral 10"]
    assert tables(result.summary)["Controls"][1:] == [["k", "2"], ["q", "1 to 2; at the end 2"]]


@pytest.mark.parametrize(
    ("scheme", "term", "words"),
    [
        ("backward-euler", {"minimize": "top"}, "its integral over time is 10."),
        ("crank-nicolson", {"minimize": "y"}, "its integral over time is 5.5."),
        ("backward-euler", {"minimize": "y", "at": "end"}, "y is 7 at the end."),
    ],
)
def test_a_goal_tells_the_figure_that_is_minimised(scheme, term, words):
    summary = pdectl.solve(lump(scheme, objective=term)).summary
    assert dict(answer(summary))["Goal"].endswith(words)


def test_one_label_is_not_given_to_unlike_controls():
    units = {"units": {"control": "W/m"}}
    assert "control" not in pdectl.solve(lump(**units)).summary["units"]
    heaters = [NUMBER | {"name": name, "lower": 1} for name in "pq"]
    assert pdectl.solve(lump(control=heaters, pde={}, **units)).summary["units"]["control"] == "W/m"
