"""What NumPy assembles and the solvers transpose, held to DOLFINx and UFL."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI

# isort: split
from dolfinx import fem, mesh

from pdectl.discrete.assembly import Assembler
from pdectl.discrete.domain import Domain
from pdectl.jit import compile_form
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
def test_the_vertex_rule_is_that_of_dolfinx(cell_type):
    box = warped(cell_type)
    y, material = random_field(box, ("P", 1, (2,))), random_field(box, ("DG", 0))
    material.x.array[:] = material.x.array.round(1)
    v, x = ufl.TestFunction(y.function_space), ufl.SpatialCoordinate(box)
    switched = ufl.conditional(x[0] < 0.5, y[0] ** 3, ufl.sqrt(y[1])) / (1 + x[0])
    form = (material * ufl.dot(y, v) + switched * v[1]) * ufl.dx(metadata=VERTEX_RULE)
    # A point has no other rule, and FFCx knows none of this name for it.
    on_facets = material * ufl.exp(y[1]) * v[0]
    rule = None if cell_type == "interval" else VERTEX_RULE
    expected = fem.assemble_vector(compile_form(form + on_facets * ufl.ds(metadata=rule))).array

    domain = Domain(box)
    form += on_facets * ufl.ds(metadata=VERTEX_RULE)
    assembler = Assembler(domain, form, domain.space(y.function_space))
    assert assembler.vector() == pytest.approx(expected, rel=1e-12)
    assert not assembler._compiled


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
