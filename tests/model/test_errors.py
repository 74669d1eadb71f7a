"""Faults that show only on the mesh name their line and their place, on every rank."""

import re

import pytest

import pdectl
from geometry.files.samples import SQUARE, gmsh22
from support.stationary import COMM

pytestmark = pytest.mark.two_ranks

SOUND = {
    "mesh": "{box: {min: [0, 0], max: [1, 1], cells: 4}}",
    "regions": "{nowhere: {cells: x > 2}}",
    "pde": "{}",
    "boundary_conditions": "[{where: xmin, dirichlet: 0}]",
    "objective": "{target: 1}",
    "control": "{cost: 1}",
    "state": "{}",
    "output": "{}",
}


@pytest.fixture
def case(tmp_path):
    folder = COMM.bcast(tmp_path)

    def write(**sections):
        if COMM.rank == 0:
            lines = (f"{key}: {value}\n" for key, value in (SOUND | sections).items())
            (folder / "case.yaml").write_text("".join(lines))
            triangles, edge = [(2, 1, 0, 1, 2), (2, 2, 0, 2, 3)], (1, 1, 0, 1)
            gmsh22(folder / "square.msh", SQUARE, [edge, *triangles])
        COMM.barrier()
        return folder / "case.yaml"

    return write


def assert_refused(file, section, message):
    with pytest.raises(pdectl.InputError) as caught:
        pdectl.solve(file)
    assert f"case.yaml:{list(SOUND).index(section) + 1}" in str(caught.value)
    assert re.search(message, str(caught.value))


@pytest.mark.parametrize(
    ("section", "value", "message"),
    [
        ("objective", "{target: sqrt(1.9 - x - y)}", r"target.* NaN at \(1, 1\)"),
        ("pde", "{source: 1/(x + y)}", r"source.* inf at \(0, 0\)"),
        ("state", "{upper: log(1.9 - x - y)}", r"upper.* nan at \(1, 1\)"),
        ("control", "{cost: 1, where: nowhere}", "`nowhere` is empty"),
        ("control", "{cost: 1, where: boundry}", "did you mean `boundary`"),
        ("control", "{cost: 1, lower: x + y, upper: 1.9}", r"bounds cross at \(1, 1\)"),
        ("state", "{lower: 0.1, upper: x + y}", r"bounds cross at \(0, 0\)"),
        (
            "pde",
            "{diffusion: 1.7 - x - y}",
            r"diffusion.* positive.* at \(0\.[89]\d*, 0\.[89]\d*\)",
        ),
        ("pde", "{diffusion: [[1, 2], [2, 1]]}", "diffusion.* positive"),
        ("mesh", "{box: {min: [0, 0], max: [1, 1], cells: 1000000}}", "nodes.* (GiB|index width)"),
        ("mesh", "{disc: {radius: 1, size: 0.5}, refine: 18}", "nodes.* (GiB|index width)"),
        ("objective", "{points: [[0.5, 1.5]], values: [1]}", r"\(0.5, 1.5\) is outside"),
        ("output", "{probes: [[-1, 0]]}", r"\(-1, 0\) is outside"),
    ],
)
def test_a_fault_names_its_line_and_place(case, section, value, message):
    assert_refused(case(**{section: value}), section, message)


def test_a_tag_of_both_cells_and_facets_shows_how_to_say_which(case):
    file = case(mesh="{file: square.msh}", control="{cost: 1, where: 1}")
    assert_refused(file, "control", r"\{cells: 1\}.*\{facets: 1\}")


def test_bounds_that_cross_by_rounding_alone_are_taken(case):
    result = pdectl.solve(case(control="{cost: 1, lower: -sin(pi*x), upper: sin(pi*(x + 2))}"))
    assert result.summary["violation"]["control"] == 0


def test_dirichlet_data_outside_the_state_bounds_are_infeasible_before_any_step(case):
    file = case(boundary_conditions="[{where: xmax, dirichlet: y}]", state="{upper: 0.9}")
    with pytest.raises(pdectl.Infeasible, match=r"Dirichlet.* by 0.1 at \(1, 1\)") as caught:
        pdectl.solve(file)
    assert caught.value.result.summary["levels"] == []
