"""Time in a Problem that is written in UFL."""

import numpy as np
import pytest
import ufl

import pdectl.runtime.stack  # isort: skip
from dolfinx import fem, mesh

import pdectl
from support.stationary import COMM
from support.transient import SCHEMES, chase

CELLS, STEPS = 8, 8


def build(domain, scheme, **changes):
    space = fem.functionspace(domain, ("Lagrange", 1))
    y, u, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    x, t, source = ufl.SpatialCoordinate(domain), fem.Constant(domain, 0.0), fem.Function(space)
    spot = ufl.exp(-30 * ((x[0] - 0.25 - t) ** 2 + (x[1] - 0.5) ** 2))
    walls = fem.locate_dofs_geometrical(space, lambda x: np.isclose(abs(x[:2] - 0.5).max(0), 0.5))
    time = {
        "t": t,
        "update": lambda now: source.interpolate(lambda x: now * x[1]),
        "initial": x[0] * (1 - x[0]),
        "capacity": 2.0,
        "terminal": 0.5 * (y - 0.1) ** 2 * ufl.dx,
    }
    return pdectl.Problem(
        state=y,
        control=u,
        equation=(ufl.inner(ufl.grad(y), ufl.grad(v)) + (y**3 - u - source) * v) * ufl.dx,
        objective=0.5 * (y - spot) ** 2 * ufl.dx,
        cost=1e-3,
        bcs=[fem.dirichletbc(0.0, walls, space)],
        control_bounds=(0.0, 3 + t),
        time=pdectl.Time(0.5, STEPS, scheme=scheme, **time | changes),
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_problem_has_the_optimum_of_the_same_config(scheme):
    case = chase(CELLS, STEPS, scheme, control={"cost": 1e-3, "lower": 0, "upper": "3 + t"})
    case["pde"] = {"capacity": 2, "source": "t*y", "nonlinearity": "state^3"}
    case["time"]["initial"] = "x*(1 - x)"
    case["objective"] = [case["objective"], {"target": 0.1, "at": "end"}]
    problem = build(mesh.create_unit_square(COMM, CELLS, CELLS), scheme)
    result = pdectl.solve(problem)
    assert len(result.state) == len(result.control) == len(result.times) == STEPS + 1
    assert result.objective == pytest.approx(pdectl.solve(case).objective, rel=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t": 0.0}, "`t` must be a dolfinx.fem.Constant"),
        ({"update": 1}, "`update` must be a function"),
        ({"capacity": -1}, "`capacity` must be finite and positive"),
        ({"terminal": 1.0}, "`terminal` must be a functional"),
        ({"initial": (0, 0)}, "1 components, and `initial` 2"),
    ],
)
def test_a_malformed_time_is_refused_by_name(changes, message):
    problem = build(mesh.create_unit_square(COMM, 4, 4), "backward-euler", **changes)
    with pytest.raises(pdectl.InputError, match=message):
        pdectl.solve(problem)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_taylor_test_covers_all_steps(scheme):
    orders = pdectl.check_derivatives(build(mesh.create_unit_square(COMM, 4, 4), scheme))
    assert orders.passed
    assert (orders.gradient, orders.A) == pytest.approx((2, 2), abs=0.1)
