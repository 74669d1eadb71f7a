"""Assemble UFL forms: lumped terms by NumPy at the nodes, all others by DOLFINx."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, la
from scipy.sparse import csr_array

from pdectl.algebra import Block, Matrix, add, per_weight
from pdectl.algebra.pointwise import Pointwise
from pdectl.discrete.domain import Domain, Evaluate
from pdectl.discrete.space import Space
from pdectl.discrete.vertex_rule import corner_weights, nodal_weights, revolved_weights
from pdectl.geometry.entities import FACET_TYPE, facet_corners
from pdectl.geometry.grid import Grid
from pdectl.geometry.region import Region
from pdectl.runtime.jit import compile_form
from pdectl.runtime.parallel import Array, summed, total
from pdectl_forms.quadrature import PRODUCT_RULE, VERTEX_RULE, revolved

type Patterns = dict[int, Any]
"""For each form that has been assembled: from the second time on, DOLFINx's matrix."""


class Assembler:
    """One form, with the spaces of its test and trial functions. It may have no integrals."""

    def __init__(
        self, domain: Domain, form: ufl.Form, *spaces: Space, evaluate: Evaluate | None = None
    ) -> None:
        self._domain, self._spaces, self._evaluate = domain, spaces, evaluate or domain.evaluate
        self._lumped: list[tuple[Pointwise, Region, bool]] = []
        self._patterns: Patterns = {}
        self._others: list[ufl.Integral] = []
        for integral in form.integrals():
            lumped = integral.metadata().get("quadrature_rule") == "vertex"
            integrand = Pointwise(integral.integrand()) if lumped else None
            if integrand and domain.can_evaluate(integrand):
                product = integral.metadata() == PRODUCT_RULE
                self._lumped.append((integrand, domain.region(integral), product))
            elif lumped and domain.degree == 2:  # the corners alone would miss the other nodes
                self._others.append(integral.reconstruct(metadata={"quadrature_degree": 4}))
            else:
                self._others.append(integral)
        self.empty = not form.integrals()

    def scalar(self) -> float:
        value = sum(float(np.sum(values)) for _, _, values in self._entries())
        value += sum(fem.assemble_scalar(form) for form in self._compiled)
        return total(self._domain.comm, value)

    def vector(self) -> Array:
        (test,) = self._spaces
        if self.empty:
            return np.zeros(test.size)
        local = np.zeros(test.local)
        for form in self._compiled:
            fem.assemble_vector(local, form)
        local = test.moments(local)
        for _, (rows,), values in self._entries():
            local += np.bincount(rows, values, test.local)
        return test.collect(local)

    def matrix(self) -> Matrix | None:
        return self._matrix([(*dofs, values) for _, dofs, values in self._entries()])

    def block(self) -> Block:
        """A square matrix, with the lumped terms' diagonal kept apart."""
        test, _ = self._spaces
        diagonal, rest = np.zeros(test.local), []
        for on_diagonal, (rows, columns), values in self._entries():
            if on_diagonal:
                diagonal += np.bincount(rows, values, test.local)
            else:
                rest.append((rows, columns, values))
        return Block(test.collect(diagonal), self._matrix(rest))

    def _entries(self) -> Iterator[tuple[bool, list[Array], Array]]:
        for integrand, region, product in self._lumped:
            yield from self._domain.lumped(integrand, region, self._spaces, self._evaluate, product)

    def _matrix(self, entries: Sequence[tuple[Array, ...]]) -> Matrix | None:
        test, trial = self._spaces
        whole = None
        if entries:
            rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
            whole = test.matrix(rows, columns, values, trial)
        for form in self._compiled:
            whole = add(whole, _assemble_matrix(form, test, trial, self._patterns))
        return whole

    @cached_property
    def _compiled(self) -> list[Any]:
        """DOLFINx takes one set of tags a form, so each region gets a form of its own."""
        groups, domain = defaultdict(list), self._domain
        for each in self._others:
            key = each.integral_type(), id(each.subdomain_data())
            if each.metadata() == VERTEX_RULE:
                groups[*key, "vertex"].append(_at_corners(_row_summed(each, domain), domain.grid))
            else:
                ruled = revolved(each) if domain.axisymmetric else each
                groups[*key, _kind_of_rule(ruled)].append(ruled)
        return [compile_form(ufl.Form(_for_dolfinx(group))) for group in groups.values()]


def _kind_of_rule(integral: ufl.Integral) -> str:
    """Only rules of one kind may share a form. FFCx takes a value at a one-point rule's point for
    constant in the other rules too, and confuses a facet's geometry at the vertex rule's."""
    rule = integral.metadata()
    if set(rule) == {"quadrature_degree"}:
        return "several points" if rule["quadrature_degree"] > 1 else "one point"
    return repr(rule)


def _row_summed(integral: ufl.Integral, domain: Domain) -> ufl.Integral:
    """Scaled at each corner, so that FFCx's vertex rule has the weights of pdectl's."""
    grid, on_cells = domain.grid, integral.integral_type() == "cell"
    if grid.cells.shape[1] == grid.dim + 1 and not domain.axisymmetric:
        return integral
    entities = np.arange(grid.cells.shape[1])[None] if on_cells else facet_corners(grid.cell_type)
    kind = grid.cell_type if on_cells else FACET_TYPE[grid.cell_type]
    # A cell's corner has a factor for each of the cell's sides.
    element = basix.ufl.element("P", grid.cell_type, 1, discontinuous=True, shape=(len(entities),))
    factors = fem.Function(fem.functionspace(domain.mesh, element))
    table = factors.x.array.reshape(-1, len(entities))
    dofs = factors.function_space.dofmap.list[: len(grid.cells)]
    rule = revolved_weights if domain.axisymmetric else corner_weights
    for index, own in enumerate(entities):
        wanted, given = (f(kind, grid.points, grid.cells[:, own]) for f in (rule, nodal_weights))
        table[dofs[:, own], index] = per_weight(wanted.ravel(), given.ravel()).reshape(given.shape)
    factor = factors[0]
    if not on_cells:
        normal = ufl.classes.ReferenceNormal(domain.mesh)
        normals = basix.cell.facet_outward_normals(basix.CellType[grid.cell_type])
        for side, outward in enumerate(normals.tolist()[1:], 1):
            facing = ufl.gt(ufl.dot(normal, ufl.as_vector(outward)), 0.5)
            factor = ufl.conditional(facing, factors[side], factor)
    return integral.reconstruct(factor * integral.integrand())


def _at_corners(integral: ufl.Integral, grid: Grid) -> ufl.Integral:
    """With the vertex rule spelled out on facets, where FFCx's own fails."""
    if integral.integral_type() == "cell":
        return integral
    if grid.dim == 1:
        return integral.reconstruct(metadata={"quadrature_degree": 1})
    facet = basix.cell.subentity_types(basix.CellType[grid.cell_type])[grid.dim - 1][0]
    points = basix.geometry(facet)
    weights = np.full(len(points), basix.cell.volume(facet) / len(points))
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    return integral.reconstruct(metadata=rule)


def _for_dolfinx(integrals: list[ufl.Integral]) -> list[ufl.Integral]:
    region, first = integrals[0].subdomain_data(), integrals[0]
    if not isinstance(region, Region):
        return integrals
    where: str | int = "everywhere"
    data = None
    if region.cells is not None:
        pairs = region.cells if region.sides is None else np.stack([region.cells, region.sides], 1)
        where, data = 1, [(1, pairs.ravel().astype(np.int32))]
    kind, mesh = first.integral_type(), first.ufl_domain()
    return [ufl.Integral(i.integrand(), kind, mesh, where, i.metadata(), data) for i in integrals]


def _assemble_matrix(form: Any, test: Space, trial: Space, kept: Patterns) -> Matrix:
    if test.basis is None and trial.basis is None:
        return _assemble_nodal(form, test, trial, kept)
    rows, columns = (space if space.basis is None else space.whole for space in (test, trial))
    matrix = _assemble_nodal(form, rows, columns, kept)
    matrix = matrix.times(trial.basis) if trial.basis else matrix
    matrix = test.basis.transpose.times(matrix) if test.basis else matrix
    return matrix.like(test.pruned(matrix.csr()))


def _assemble_nodal(form: Any, test: Space, trial: Space, kept: Patterns) -> Matrix:
    if test.block != trial.block:
        return _assemble_oblong_blocks(form, test, trial)
    assembled = kept.get(id(form)) or fem.create_matrix(form)
    kept[id(form)], assembled.data[:] = assembled if id(form) in kept else None, 0
    fem.assemble_matrix(assembled, form)
    assembled.scatter_reverse()
    local = test.pruned(csr_array(assembled.to_scipy(), copy=assembled.block_size == [1, 1]))
    # The matrix knows more ghost columns than the trial space does.
    numbers = la.vector(assembled.index_map(1), trial.block, dtype=np.int64)
    numbers.array[: trial.owned] = trial.numbers[: trial.owned]
    numbers.scatter_forward()
    columns = numbers.array[local.indices]
    local.data[columns < 0] = 0
    shape = (test.owned, summed(test.comm, trial.size))
    csr = csr_array((local.data, np.maximum(columns, 0), local.indptr), shape=shape)
    csr.eliminate_zeros()
    return Matrix.from_csr(test.comm, test.rows_of(csr), trial.size)


def _assemble_oblong_blocks(form: Any, test: Space, trial: Space) -> Matrix:
    """DOLFINx's own matrices, which are faster to fill, have square blocks only."""
    # Importing dolfinx.fem.petsc beside Numba makes PETSc's libxml2 global. That crashes VTK's.
    assembled = cpp.fem.petsc.create_matrix(form._cpp_object, "aij")
    packed = fem.pack_constants(form), fem.pack_coefficients(form)
    cpp.fem.petsc.assemble_matrix(assembled, form._cpp_object, *packed, [])
    assembled.assemble()
    rows = test.rows_of(test.pruned(Matrix(assembled).csr()))
    assembled.destroy()
    owned = np.arange(trial.owned)
    to_unknowns = trial.whole.matrix(owned, owned, np.ones(trial.owned), trial)
    return Matrix.from_csr(test.comm, rows, trial.owned).times(to_unknowns)
