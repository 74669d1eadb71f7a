"""A smooth Dirichlet control cannot jump to the fixed walls beside it."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import pdectl
from oracle.controls.problem import Problem
from support.stationary import COMM, box, by_position

pytestmark = pytest.mark.two_ranks

WALLS = [{"where": ["xmin", "xmax", "ymin"], "dirichlet": 0}]
LID = {"where": "ymax", "cost": 0, "smoothness": 0.1}
COEFFICIENT = LID | {"name": "lid", "type": "coefficient"}


def lid(cells=16, walls=WALLS, **control):
    return {
        "mesh": box(cells),
        "boundary_conditions": walls,
        "objective": {"target": 1},
        "control": LID | {"type": "dirichlet"} | control,
    }


def sine_series():
    """The least objective, with a lid of Σ aₙ sin(nπx) over the odd n."""
    k = np.pi * np.arange(1, 100, 2)
    mean = 2 / k * np.tanh(k / 2) / k
    square = (1 / np.tanh(k) / k - 1 / np.sinh(k) ** 2) / 4
    return 0.5 - np.sum(mean**2 / (square + LID["smoothness"] * k**2 / 2)) / 2


@pytest.mark.parametrize(
    "case",
    [
        lid(),
        lid(8) | {"discretization": {"degree": 2}},
        lid(walls=[*WALLS, {"where": "ymax", "dirichlet": "lid"}], **COEFFICIENT),
        lid(walls=[{"where": "boundary", "dirichlet": "lid"}], **COEFFICIENT),
    ],
)
def test_a_smooth_lid_has_the_optimum_of_a_sine_series(case):
    summary = pdectl.solve(case).summary
    assert summary["objective"] == pytest.approx(sine_series(), rel=1e-3)
    assert not summary["limits"]


def test_the_same_from_ufl():
    square = mesh.create_unit_square(COMM, 16, 16)
    space = fem.functionspace(square, ("P", 1))
    y, u, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    top = mesh.locate_entities_boundary(square, 1, lambda x: x[1] > 0.999)
    ds = ufl.ds(square, subdomain_data=mesh.meshtags(square, 1, top, 1))
    cold = fem.locate_dofs_geometrical(space, lambda x: x[0] * (1 - x[0]) * x[1] < 1e-9)
    problem = pdectl.Problem(
        state=y,
        control=pdectl.Control(u, cost=0, smoothness=0.1, measure=ds(1), dirichlet=u),
        equation=ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx,
        objective=0.5 * (y - 1) ** 2 * ufl.dx,
        bcs=[fem.dirichletbc(0.0, cold, space)],
    )
    assert pdectl.solve(problem).objective == pytest.approx(sine_series(), rel=1e-3)


def test_a_joint_follows_a_moving_wall_and_its_own_profile():
    case = lid(4, [{"where": "xmin", "dirichlet": "1 + t"}], profile="2 + x")
    result = pdectl.solve(case | {"time": {"end": 1, "steps": 2}})
    for t, control in zip(result.times[1:], result.control[1:], strict=True):
        points, values = by_position(control)
        assert values[(points == [0, 1, 0]).all(axis=1)] == pytest.approx((1 + t) / 2)


def test_a_wall_value_with_an_offset_agrees_with_the_oracle():
    walls = [{"where": "xmin", "dirichlet": 0.5}, {"where": "ymax", "dirichlet": "2*lid - 1"}]
    case = lid(4, walls, **COEFFICIENT)
    assert pdectl.solve(case).objective == pytest.approx(Problem(case).solve()[0], rel=1e-6)


def test_a_profile_that_vanishes_at_the_wall_leaves_the_control_free():
    result = pdectl.solve(lid(4, profile="sin(pi*x)", lower=0.1))
    points, values = by_position(result.control)
    assert values[points[:, 1] == 1].min() > 0.5


@pytest.mark.parametrize(
    ("control", "key"),
    [({"lower": 2}, "lower"), ({"upper": 0}, "upper"), ({"steady": True}, "steady")],
)
def test_a_control_that_cannot_meet_the_wall_is_refused(control, key):
    case = lid(2, [{"where": "xmin", "dirichlet": "t"}], **control)
    with pytest.raises(pdectl.InputError, match=rf"control.{key}: .*meets at \(0, 1\)"):
        pdectl.solve(case | {"time": {"end": 1, "steps": 2}})


@pytest.mark.parametrize("other", [{"smoothness": 0.1}, {"space": "amplitude"}])
def test_a_smooth_control_may_meet_another_only_at_a_fixed_wall(other):
    def case(where):
        side = {"name": "side", "type": "dirichlet", "where": where, "cost": 1} | other
        top = LID | {"name": "top", "type": "dirichlet"}
        return lid(2, [{"where": "xmin", "dirichlet": 0}]) | {"control": [top, side]}

    with pytest.raises(pdectl.InputError, match=r"smoothness: `top` meets .*`side` at \(1, 1\)"):
        pdectl.solve(case("xmax"))
    assert pdectl.solve(case(["xmin", "ymin"])).summary["status"] == "converged"
