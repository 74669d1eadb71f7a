"""What NumPy assembles and the solvers transpose, held to DOLFINx and UFL."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI

# isort: split
from dolfinx import fem, mesh

from pdectl.discrete.assembly import Assembler
from pdectl.discrete.domain import Domain
from pdectl.runtime.jit import compile_form
from pdectl_forms.quadrature import VERTEX_RULE
from support.stationary import DIMENSIONS

RANDOM = np.random.default_rng(0)


def warped(cell_type):
    dim, kind = DIMENSIONS[cell_type], mesh.CellType[cell_type]
    if dim == 1:
        box = mesh.create_unit_interval(MPI.COMM_SELF, 5)
    else:
        create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
        box = create(MPI.COMM_SELF, *[3] * dim, kind)
    box.geometry.x[:, :dim] += RANDOM.uniform(-0.04, 0.04, (len(box.geometry.x), dim))
    return box


def random_field(box, element):
    field = fem.Function(fem.functionspace(box, element))
    field.x.array[:] = RANDOM.uniform(1, 2, len(field.x.array))
    return field


@pytest.mark.parametrize("cell_type", DIMENSIONS)
def test_the_compiled_vertex_rule_is_that_of_numpy(cell_type, monkeypatch):
    box = warped(cell_type)
    box.geometry.x[:, 0] += 0.05
    y, material = random_field(box, ("P", 1, (2,))), random_field(box, ("DG", 0))
    material.x.array[:] = material.x.array.round(1)
    v, x = ufl.TestFunction(y.function_space), ufl.SpatialCoordinate(box)
    switched = ufl.conditional(x[0] < 0.5, y[0] ** 3, ufl.sqrt(y[1])) / (1 + x[0])
    form = (material * ufl.dot(y, v) + switched * v[1]) * ufl.dx(metadata=VERTEX_RULE)
    form += material * ufl.exp(y[1]) * v[0] * ufl.ds(metadata=VERTEX_RULE)

    domain = Domain(box, axisymmetric=cell_type in ("interval", "triangle"))
    by_numpy = Assembler(domain, form, domain.space(y.function_space))
    monkeypatch.setattr(domain, "can_evaluate", lambda integrand: False)
    compiled = Assembler(domain, form, domain.space(y.function_space))
    assert by_numpy.vector() == pytest.approx(compiled.vector(), rel=1e-12)
    assert compiled._compiled and not by_numpy._compiled


@pytest.mark.parametrize(
    ("cell_type", "axisymmetric"),
    [("quadrilateral", True), ("quadrilateral", False), ("hexahedron", False)],
)
def test_lumped_weights_are_the_integrals_of_the_shape_functions(cell_type, axisymmetric):
    box = warped(cell_type)
    box.geometry.x[:, 0] += 0.05
    space = fem.functionspace(box, ("P", 1))
    v, domain = ufl.TestFunction(space), Domain(box, axisymmetric=axisymmetric)
    density = 2 * ufl.pi * ufl.SpatialCoordinate(box)[0] if axisymmetric else 1
    for measure in (ufl.dx, ufl.ds):
        exact = fem.assemble_vector(compile_form(density * v * measure(degree=3))).array
        lumped = Assembler(domain, v * measure(metadata=VERTEX_RULE), domain.space(space))
        assert lumped.vector() == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("measure", [ufl.dx, ufl.ds], ids=["cells", "facets"])
def test_a_midpoint_rule_lends_its_values_to_no_other(cell_type, measure):
    box = warped(cell_type)
    y = random_field(box, ("P", 1))
    v, x = ufl.TestFunction(y.function_space), ufl.SpatialCoordinate(box)
    exact = ufl.sin(x[0] + y) * ufl.dot(ufl.grad(y), ufl.grad(v)) * measure(degree=4)
    midpoint = ufl.cos(x[0] * y) * y.dx(0) * v * measure(degree=1)
    expected = sum(fem.assemble_vector(compile_form(term)).array for term in (exact, midpoint))

    domain = Domain(box)
    assembler = Assembler(domain, exact + midpoint, domain.space(y.function_space))
    assert assembler.vector() == pytest.approx(expected, rel=1e-12)


def test_a_changing_cellwise_field_is_followed_in_bounded_memory():
    box = warped("triangle")
    field, domain = random_field(box, ("DG", 0)), Domain(box)
    integral = Assembler(domain, field * ufl.dx(metadata=VERTEX_RULE))
    reference = compile_form(field * ufl.dx)
    for _ in range(60):
        field.x.array[:] = RANDOM.integers(0, 3, len(field.x.array))
        assert integral.scalar() == pytest.approx(fem.assemble_scalar(reference))
    assert len(domain._known) < 20
