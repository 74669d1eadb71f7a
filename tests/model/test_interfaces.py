"""The inner facets between two regions: their data, their walls and the flows through them."""

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import pdectl
from support.stationary import COMM

pytestmark = pytest.mark.two_ranks


@pytest.fixture
def wall(tmp_path):
    """The state on the joint at x = 1 is (5 + control) / 5; without bounds the control is 5."""
    path = COMM.bcast(tmp_path / "wall.msh")
    if COMM.rank == 0:
        points = np.array([[x, y, 0.0] for x in range(3) for y in range(3)])
        squares = [[a, a + 3, a + 4, a + 1] for a in (0, 1, 3, 4)]
        tags = [[1, 1, 2, 2], [3, 3]]
        meshio.Mesh(
            points,
            [("quad", squares), ("line", [[3, 4], [4, 5]])],
            cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        ).write(path, "gmsh22")
    COMM.barrier()
    return {
        "mesh": {"file": str(path), "refine": 1},
        "pde": {"diffusion": {1: 4, 2: 1}},
        "boundary_conditions": [
            {"where": ["xmin", "xmax"], "dirichlet": 0},
            {"where": 3, "neumann": {1: 5, 2: 5}, "inner": True},
        ],
        "objective": {"target": 3, "where": 3},
        "control": {"where": 3, "cost": 0.04},
    }


def on_joint(case):
    return pdectl.solve(case).summary["regions"]["3"]["mean"]


@pytest.mark.parametrize("side", [1, 2])
def test_the_tighter_bound_holds_from_either_side(wall, side):
    assert on_joint(wall | {"state": {"where": 3, "upper": {side: 1.5}}}) == pytest.approx(
        1.5, 1e-5
    )
    for space in ("nodal", "cellwise", "amplitude"):
        control = wall["control"] | {"space": space, "lower": {side: 10, "default": 6}}
        assert on_joint(wall | {"control": control}) == pytest.approx(3)


@pytest.mark.parametrize("side", [1, 2])
def test_other_data_must_agree_on_both_sides(wall, side):
    wall["boundary_conditions"][1]["neumann"] = {side: 5}
    with pytest.raises(pdectl.InputError, match="neumann: differs on the two sides"):
        pdectl.solve(wall)


@pytest.fixture
def heated(wall):
    """The left half makes 6 · 2 of heat, which leaves on the right."""
    return wall | {
        "pde": {"diffusion": {1: [[4, 0], [0, 1]], 2: 1}, "source": {1: 6}},
        "boundary_conditions": [{"where": "xmax", "robin": 3}],
        "control": {"where": 3, "space": "amplitude", "cost": 1, "lower": 0, "upper": 0},
        "quantities": {side: {"flow": 3, "from": side} for side in (1, 2)},
    }


def flows(case):
    return list(pdectl.solve(case).summary["quantities"].values())


@pytest.mark.parametrize("rule", [{}, {"mass": "consistent"}, {"degree": 2}])
def test_a_flow_through_an_inner_face_leaves_the_region_that_it_is_from(heated, rule):
    assert flows(heated | {"discretization": rule}) == pytest.approx([12, -12])


def test_what_an_inner_face_takes_or_gives_is_the_difference_of_its_flows(heated):
    heated["boundary_conditions"] += [{"where": 3, "robin": 0.75, "inner": True}]
    heated["quantities"] |= {"lost": {"flow": 3}, "all": {"flow": [3, "boundary"], "from": 2}}
    assert flows(heated) == pytest.approx([12, -6, 6, 0], abs=1e-6)
    heated["boundary_conditions"][1] = {"where": 3, "dirichlet": 1, "inner": True}
    assert flows(heated) == pytest.approx([12, -1.5, 10.5, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("capacity", "enthalpy", "scheme"),
    [(2, "2*state", "bdf2"), ("1 + 2*state", "state + state^2", "crank-nicolson")],
)
def test_a_region_stores_what_does_not_flow_out_of_it(heated, capacity, enthalpy, scheme):
    heated["pde"] |= {"capacity": {1: capacity, 2: 7}}
    heated["boundary_conditions"] += [
        {"where": "ymin", "robin": 2},
        {"where": "ymax", "dirichlet": 0},
    ]
    heated["quantities"] = {
        "inner": {"flow": 3, "from": 1, "over": "time"},
        "outer": {"flow": "boundary", "from": 1, "over": "time"},
        "stored": {"integral": enthalpy, "where": 1, "at": "end"},
    }
    found = flows(heated | {"time": {"end": 1, "steps": 3, "scheme": scheme}})
    assert sum(found) == pytest.approx(12) and min(found) > 1


@pytest.mark.parametrize("time", [None, {"end": 1, "steps": 4}])
def test_a_flow_through_an_inner_face_may_be_bounded(heated, time):
    """A heater on the face drives heat into the right half."""
    heated["control"] |= {"cost": 1e-3, "upper": 100}
    heated["objective"] = {"target": 100}
    heated["quantities"] = {"q": {"flow": 3, "from": 2, "lower": -20}}
    summary = pdectl.solve(heated | {"time": time}).summary
    assert summary["quantities"]["q"] == pytest.approx([-20] * 5 if time else -20, rel=1e-5)
    assert np.isfinite(summary["accuracy"]["objective"])


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        ({"flow": 3}, "needs a direction"),
        ({"flow": 3, "from": "domain"}, "on both sides"),
        ({"flow": "xmin", "from": 2}, "lies apart"),
        ({"mean": "state", "from": 2}, "goes with `flow`"),
    ],
)
def test_a_flow_without_a_direction_is_refused(heated, flow, words):
    with pytest.raises(pdectl.InputError, match=f"quantities.q.from: .*{words}"):
        pdectl.solve(heated | {"quantities": {"q": flow}})


@pytest.mark.parametrize("kind", ["robin", "neumann", "dirichlet", "nonlinearity"])
def test_a_wall_inside_the_part_is_refused_unless_it_is_meant(heated, kind):
    heated["boundary_conditions"] = [
        {"where": ["xmax", 3], kind: "state" if kind == "nonlinearity" else 1}
    ]
    with pytest.raises(
        pdectl.InputError, match=r"`3` has facets inside.*`inner: true`.*`contacts`"
    ):
        pdectl.solve(heated)


@pytest.mark.parametrize("ghosts", [mesh.GhostMode.none, mesh.GhostMode.shared_facet])
def test_a_flow_through_an_inner_face_from_ufl(ghosts):
    cube = mesh.create_unit_cube(COMM, 4, 2, 2, ghost_mode=ghosts)

    def measure(kind, dim, marker):
        tags = mesh.meshtags(cube, dim, mesh.locate_entities(cube, dim, marker), 1)
        return kind(cube, subdomain_data=tags)(1)

    left = measure(ufl.dx, 3, lambda x: x[0] < 0.51)
    middle = measure(ufl.ds, 2, lambda x: np.isclose(x[0], 0.5))
    space = fem.functionspace(cube, ("P", 1))
    y, u, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    cold = fem.locate_dofs_geometrical(space, lambda x: x[0] > 0.99)

    def solved(wall=0, measure=middle, **flow):
        problem = pdectl.Problem(
            state=y,
            control=pdectl.Control(u, cost=1, bounds=(3, 3)),
            equation=(ufl.dot(ufl.grad(y), ufl.grad(v)) - u * v) * ufl.dx + wall,
            bcs=[fem.dirichletbc(0.0, cold, space)],
            quantities={"q": pdectl.Quantity("flow", measure=measure, **flow)},
        )
        return pdectl.solve(problem).summary["quantities"]["q"]

    assert solved(origin=left) == pytest.approx(1.5)
    inner = ufl.dS(cube, subdomain_data=middle.subdomain_data())(1)
    assert solved(measure=inner, origin=left) == pytest.approx(1.5)
    with pytest.raises(pdectl.InputError, match=r"needs a direction.*`origin`"):
        solved()
    with pytest.raises(pdectl.InputError, match="ds skips them"):
        solved(y * v * middle, origin=left)
