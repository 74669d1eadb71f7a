"""A user's Problem on a refinement of its mesh. Its Functions and wall values are interpolated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type

from pdectl.discrete.bounds import weights
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.elements.quadratic import domain_of
from pdectl.discrete.space import Space, kind_of
from pdectl.discrete.transfer import Interpolator, inheritance
from pdectl.geometry.fenics import GridMesh
from pdectl.geometry.level import Level
from pdectl.geometry.refine import refined_region
from pdectl.geometry.region import Region
from pdectl.problem import Problem, rebuilt
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

TERMINALS = (ufl.Coefficient, ufl.Constant, ufl.Argument, ufl.classes.GeometricQuantity)


class Transplant:
    """From a ``source``, by way of ``levels`` that keep each child on its parent's rank."""

    def __init__(self, source: Discretization, levels: Sequence[Level]) -> None:
        self._source, self._levels, self._mesh = source, levels, GridMesh(levels[-1].grid)
        self._domain = domain_of(self._mesh, source.domain.degree)
        self._terminal, self._region = cache(self._new_terminal), cache(self._new_region)
        self._space = cache(lambda element: fem.functionspace(self._mesh, element))
        self._followers: list[Callable[[], None]] = []

    def __call__(self, problem: Problem) -> Problem:
        found = rebuilt(replace(problem, bcs=()), self._moved)
        flows = {
            name: replace(found.quantities[name], measure=self._facets(quantity.measure))
            for name, quantity in problem.quantities.items()
            if quantity.kind == "flow"
        }
        found = replace(found, quantities=found.quantities | flows)
        found = replace(found, bcs=[self._walls(found.state)] if problem.bcs else ())
        return replace(found, time=found.time and replace(found.time, t=None, update=self._set))

    def _set(self, now: float) -> None:
        self._source.clock.set(now)
        for follower in self._followers:
            follower()

    def _moved(self, name: str, value: Any) -> Any:
        if isinstance(value, ufl.classes.Expr):
            return ufl.replace(
                value, {x: self._terminal(x) for x in extract_type(value, TERMINALS)}
            )
        if isinstance(value, ufl.Form):
            terms = (self._moved(name, x.integrand()) * self._measure(x) for x in value.integrals())
            return sum(terms, ufl.Form([]))
        if isinstance(value, ufl.Measure) and value.integral_type() != "interior_facet":
            return self._measure(value)
        return value

    def _measure(self, where: ufl.Measure | ufl.Integral) -> ufl.Measure:
        if where.integral_type() == "interior_facet":
            raise InputError("A form with interior facets needs a builder for that.")
        return self._region(self._source.domain.region(where)).measure(self._mesh, where.metadata())

    def _facets(self, where: ufl.Measure) -> ufl.Measure:
        return self._region(self._source.domain.facets(where)).measure(self._mesh)

    def _new_region(self, region: Region) -> Region:
        return reduce(lambda own, level: refined_region(level.grid, own), self._levels[:-1], region)

    def _new_terminal(self, old: Any) -> Any:
        if isinstance(old, ufl.classes.GeometricQuantity):
            return type(old)(self._mesh.ufl_domain())
        if isinstance(old, ufl.Argument):
            return ufl.Argument(self._space(old.ufl_element()), old.number(), old.part())
        if isinstance(old, ufl.Constant):
            constant = fem.Constant(self._mesh, np.array(old.value))
            self._followers.append(lambda: np.copyto(constant.value, old.value))
            return constant
        new = fem.Function(self._space(old.ufl_element()), name=old.name)
        lift = self._lift(old.function_space)

        def follow() -> None:
            new.x.array[:] = lift(old.x.array)

        follow()
        self._followers += [follow] * self._source.clock.moves(old)
        return new

    def _lift(self, space: Any) -> Callable[[Array], Array]:
        """Between two Functions' arrays."""
        if not (kind := kind_of(space)):
            raise InputError(
                "A Function that is not of Lagrange's up to degree 2 needs a builder for that."
            )
        if kind == "real":
            return np.copy
        old, new = self._spaces(space)
        lift: Callable[[Array], Array] = (
            Interpolator.through(self._levels, old, new)
            if kind == "nodal"
            else inheritance(old, new, by_side=False).__matmul__
        )
        return lambda values: new.spread(lift(old.coefficients(values)))

    def _spaces(self, space: Any) -> tuple[Space, Space]:
        return self._source.domain.space(space), self._domain.space(
            self._space(space.ufl_element())
        )

    def _walls(self, state: Any) -> Any:
        """One condition, whose value is NaN where the state is free."""
        source, values = self._source, fem.Function(state.function_space)
        old, new = self._spaces(source.states.dolfinx)
        lift, outer = Interpolator.through(self._levels, old, new), source.domain.region(ufl.ds)
        fixed, outside = (
            lift(1.0 * mask) > 1 - 1e-9
            for mask in (source.equation.fixed, source.weights(old, [outer] * old.components) > 0)
        )
        # Conditions name only nodes. An edge that cuts across between two walls is on neither.
        on_walls = weights(self._domain, new, [self._region(outer)] * new.components) > 0
        free = new.scatter(1.0 * (fixed & (on_walls | ~outside))) == 0

        def follow() -> None:
            given = source.with_dirichlet_values(np.zeros(old.size))[0]
            values.x.array[:] = np.where(free, np.nan, new.spread(lift(given)))

        follow()
        self._followers += [follow] * (source.problem.time is not None)
        return fem.dirichletbc(values, np.arange(new.local // new.block, dtype=np.int32))
