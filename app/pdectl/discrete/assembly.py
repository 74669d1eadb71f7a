"""Assemble UFL forms: lumped terms by NumPy at the nodes, all others by DOLFINx."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from scipy.sparse import csr_array

from pdectl.algebra import Block, Matrix, add
from pdectl.discrete.domain import Domain, Evaluate
from pdectl.discrete.pointwise import Pointwise
from pdectl.discrete.space import Space
from pdectl.geometry.grid import Grid
from pdectl.geometry.region import Region
from pdectl.jit import compile_form
from pdectl.parallel import Array, summed, total
from pdectl_forms.quadrature import VERTEX_RULE, revolved


class Assembler:
    """One form, with the spaces of its test and trial functions. It may have no integrals."""

    def __init__(
        self, domain: Domain, form: ufl.Form, *spaces: Space, evaluate: Evaluate | None = None
    ) -> None:
        self._domain, self._spaces, self._evaluate = domain, spaces, evaluate or domain.evaluate
        self._lumped: list[tuple[Pointwise, Region]] = []
        self._others: list[ufl.Integral] = []
        for integral in form.integrals():
            lumped = integral.metadata().get("quadrature_rule") == "vertex"
            integrand = Pointwise(integral.integrand()) if lumped else None
            if integrand and domain.can_evaluate(integrand):
                self._lumped.append((integrand, domain.region(integral)))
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
        for integrand, region in self._lumped:
            yield from self._domain.lumped(integrand, region, self._spaces, self._evaluate)

    def _matrix(self, entries: Sequence[tuple[Array, ...]]) -> Matrix | None:
        test, trial = self._spaces
        whole = None
        if entries:
            rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
            whole = test.matrix(rows, columns, values, trial)
        for form in self._compiled:
            whole = add(whole, _assemble_matrix(form, test, trial))
        return whole

    @cached_property
    def _compiled(self) -> list[Any]:
        """DOLFINx takes one set of tags a form, so each region gets a form of its own."""
        groups = defaultdict(list)
        for each in map(revolved, self._others) if self._domain.axisymmetric else self._others:
            lumped = each.metadata() == VERTEX_RULE
            key = each.integral_type(), id(each.subdomain_data()), _kind_of_rule(each)
            groups[key].append(_at_corners(each, self._domain.grid) if lumped else each)
        return [compile_form(ufl.Form(_for_dolfinx(group))) for group in groups.values()]


def _kind_of_rule(integral: ufl.Integral) -> str:
    """Only rules of one kind may share a form. FFCx takes a value at a one-point rule's point for
    constant in the other rules too, and confuses a facet's geometry at the vertex rule's."""
    rule = integral.metadata()
    if set(rule) == {"quadrature_degree"}:
        return "several points" if rule["quadrature_degree"] > 1 else "one point"
    return repr(rule)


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


def _assemble_matrix(form: Any, test: Space, trial: Space) -> Matrix:
    if test.basis is None and trial.basis is None:
        return _assemble_nodal(form, test, trial)
    sides = (space if space.basis is None else space.whole for space in (test, trial))
    matrix = _assemble_nodal(form, *sides)
    matrix = matrix.times(trial.basis) if trial.basis else matrix
    matrix = test.basis.transpose.times(matrix) if test.basis else matrix
    return matrix.like(test.pruned(matrix.csr()))


def _assemble_nodal(form: Any, test: Space, trial: Space) -> Matrix:
    if test.block != trial.block:
        return _assemble_oblong_blocks(form, test, trial)
    assembled = fem.assemble_matrix(form)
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
    from dolfinx.fem import petsc

    assembled = petsc.assemble_matrix(form, kind="aij")
    assembled.assemble()
    rows = test.rows_of(test.pruned(Matrix(assembled).csr()))
    assembled.destroy()
    owned = np.arange(trial.owned)
    to_unknowns = trial.whole.matrix(owned, owned, np.ones(trial.owned), trial)
    return Matrix.from_csr(test.comm, rows, trial.owned).times(to_unknowns)
