"""What is not supported is refused by name, on every rank."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI

# isort: split
import basix.ufl
from dolfinx import fem, mesh

import pdectl
from api.square import LEFT, Square, unit_square

pytestmark = pytest.mark.two_ranks


def field(s, element, **keywords):
    return fem.Function(fem.functionspace(s.mesh, element), **keywords)


def submesh_field(s):
    part = mesh.create_submesh(s.mesh, 2, s.dx.subdomain_data().find(LEFT))[0]
    return fem.Function(fem.functionspace(part, ("P", 1)))


def foreign_condition(s):
    other = s.u.function_space
    return fem.dirichletbc(0.0, fem.locate_dofs_topological(other, 1, s.wall), other)


LINEAR = basix.ufl.element("P", "triangle", 1)
CHANGES = {
    "state must be a continuous Lagrange field": lambda s: {"state": field(s, ("P", 3))},
    "control must be a continuous Lagrange field": lambda s: {"control": field(s, ("DG", 1))},
    "must not be mixed": lambda s: {"control": field(s, basix.ufl.mixed_element([LINEAR] * 2))},
    "not be part of a larger": lambda s: {"control": field(s, ("P", 1, (2,))).sub(0)},
    "must hold float64": lambda s: {"state": field(s, ("P", 1), dtype=np.complex128)},
    "not on a submesh": lambda s: {"control": submesh_field(s)},
    "must be a dolfinx.fem.Function": lambda s: {"state": ufl.TrialFunction(s.V)},
    "two different Functions": lambda s: {"control": s.y},
    "not a TrialFunction": lambda s: {"equation": ufl.TrialFunction(s.V) * s.v * ufl.dx},
    "control does not act": lambda s: {"equation": s.laplace},
    "no PDE": lambda s: {"equation": (s.y - s.u) * s.v * ufl.dx},
    "must be a functional": lambda s: {"objective": s.y * s.v * ufl.dx},
    "of another mesh": lambda s: {"objective": (s.y - submesh_field(s)) ** 2 * s.dx},
    "tag 3 but no subdomain_data": lambda s: {"objective": s.y**2 * ufl.dx(3)},
    "needs tags of dimension 1": lambda s: {
        "state_measure": ufl.ds(LEFT, subdomain_data=s.dx.subdomain_data())
    },
    "control's region is empty": lambda s: {"control_measure": s.dx(7)},
    "state bounds is empty": lambda s: {"state_measure": s.ds(7), "state_bounds": (0, 1)},
    "interior_facet is not supported": lambda s: {"state_measure": ufl.dS},
    "must be a measure": lambda s: {"control_measure": LEFT},
    "list of DirichletBC": lambda s: {"bcs": foreign_condition(s)},
    "on the state's space": lambda s: {"bcs": [foreign_condition(s)]},
    "must be a pair": lambda s: {"state_bounds": 1.0},
    "a state bound has 2": lambda s: {"state_bounds": (None, [1, 2])},
    "function cannot be a control bound": lambda s: {"control_bounds": (lambda x: x[0], None)},
    "must not appear in a control bound": lambda s: {"control_bounds": (None, 2 * s.y)},
    "Functions of degree 0 or 1": lambda s: {"state_bounds": (None, field(s, ("P", 2)))},
    "bounds cross": lambda s: {"control_bounds": (s.x[0], 0.9)},
    "`cost` must be a number": lambda s: {"cost": fem.Constant(s.mesh, 1.0)},
    "0 only with two finite": lambda s: {"cost": 0, "control_bounds": (0, None)},
    "linear in the control": lambda s: {"dirichlet_control": s.u**2, "control_measure": ufl.ds},
    "one value for each point": lambda s: {"sensors": [pdectl.Sensors([[0.5, 0.5]], [1, 2])]},
    "finite points and values": lambda s: {"sensors": [pdectl.Sensors([[0.5, 0.5]], [np.nan])]},
}


@pytest.mark.parametrize("message", CHANGES)
def test_a_problem_is_refused(message):
    s = Square()
    with pytest.raises(pdectl.InputError, match=message):
        pdectl.solve(s.problem(**CHANGES[message](s)))


def build(square):
    return Square(square).problem()


CALLS = {
    "needs `mesh`": lambda: pdectl.solve(build, refine=1),
    "To refine, pass a function": lambda: pdectl.solve(build(None), refine=1),
    "must return a Problem": lambda: pdectl.solve(lambda square: None, mesh=unit_square()),
    "mesh that it is given": lambda: pdectl.solve(lambda _: build(None), mesh=unit_square()),
    "takes a path, a dict": lambda: pdectl.solve(3),
    "tolerence": lambda: pdectl.solve(build(None), tolerence=1e-6),
    "Single precision": lambda: pdectl.solve(
        build, mesh=mesh.create_unit_square(MPI.COMM_WORLD, 2, 2, dtype=np.float32)
    ),
    "prism": lambda: pdectl.solve(
        build, mesh=mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2, mesh.CellType.prism)
    ),
}


@pytest.mark.parametrize("message", CALLS)
def test_a_call_is_refused(message):
    with pytest.raises(pdectl.InputError, match=message):
        CALLS[message]()


@pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="one rank needs no ghost cells")
def test_interior_facets_need_ghost_cells():
    s = Square(mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, ghost_mode=mesh.GhostMode.none))
    with pytest.raises(pdectl.InputError, match="needs ghost cells"):
        pdectl.solve(s.problem(objective=ufl.avg(s.y) ** 2 * ufl.dS))


def test_a_first_guess_in_expressions_is_refused_and_not_ignored():
    with pytest.raises(pdectl.InputError, match="Put a first guess into"):
        pdectl.solve(Square().problem(), start={"state": 1})
