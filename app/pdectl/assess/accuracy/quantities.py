"""Quantities with a bound or a price. Each is in the Lagrangian as force · quantity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from pdectl.discrete.discretize import Discretization
from pdectl.discrete.limits.limit import Limit
from pdectl.discrete.quantities.goals import Aim
from pdectl.discrete.quantities.series import Series
from pdectl.geometry.region import Region
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, anywhere, total
from pdectl_forms.lagrangian import depends_on


class Priced(NamedTuple):
    series: Series
    forces: Array
    """(rows, steps), for each unit of time."""
    aim: Aim | None
    limit: Limit | None

    @property
    def integrated(self) -> bool:
        """Over time. A bound on a curve holds at the steps, as that on a state does."""
        quantity = self.series.quantity
        if quantity.over_time or quantity.at_end:
            return quantity.over_time and self.series.few
        return self.limit is None or not self.limit.stated


def priced(discretization: Discretization, optimum: Iterate) -> list[Priced]:
    """Those that have a force at the optimum."""
    composition, found = discretization.composition, []
    for aim in composition.aims:
        series, forces = aim.measured.series, aim.forces(optimum.state, optimum.control)
        found.append(Priced(series, series.densities(forces), aim, None))
    multipliers = composition.program.bounds.split(optimum.multiplier)
    for limit, multiplier in zip(composition.limits, multipliers, strict=True):
        if limit in composition.pieces:
            series = composition.pieces[limit].series
            found.append(Priced(series, series.densities(limit.scale * multiplier), None, limit))
    return [each for each in found if anywhere(discretization.domain.comm, each.forces != 0)]


def ones_like(state: Any) -> Any:
    """The test function that sums an equation's rows."""
    ones = fem.Function(state.function_space)
    ones.x.array[:] = 1
    return ones


class QuantityTerms:
    """Those that are numbers. A max or a min acts like a bound on the state."""

    def __init__(self, discretization: Discretization, quantities: Sequence[Priced]) -> None:
        self._discretization, self._domain = discretization, discretization.domain
        self.forms: list[ufl.Form] = []
        self.points: list[tuple[Array, Array]] = []
        """Each with its force in each step."""
        self.on_walls: Any = 0.0
        """The adjoint's Dirichlet values, from the flows through those walls."""
        self._forces: list[tuple[Any, Array]] = []
        self._means: list[tuple[Any, Series]] = []
        for series, lines, *_ in quantities:
            if series.few:
                self._add(series, lines)

    def assign(self, step: int, state: Array, control: Array) -> None:
        for constant, forces in self._forces:
            constant.value = forces[step]
        for constant, series in self._means:
            constant.value = total(self._domain.comm, series.reading.value(state, control))

    def _add(self, series: Series, lines: Array) -> None:
        quantity, forces = series.quantity, self._domain.comm.bcast(lines)[0]
        if quantity.kind == "point":
            self.points.append((np.array(quantity.of, float).reshape(1, -1), forces))
            return
        if quantity.origin is None and (lacking := series.reading.stored) is not None:
            self.on_walls += np.outer(lacking.transposed_times(np.ones(lacking.rows)), forces)
        form = self._flow(series) if quantity.kind == "flow" else self._integral(series)
        problem = self._discretization.problem
        # The total of a normalised amplitude is exact on any mesh.
        inexact = [problem.state, *(each.function for each in problem.controls if not each.totals)]
        if depends_on(form, inexact):
            self._forces.append((force := fem.Constant(self._domain.mesh, 0.0), forces))
            self.forms.append(force * form)

    def _integral(self, series: Series) -> ufl.Form:
        domain, quantity = self._domain, series.quantity
        region = Region() if quantity.measure is None else domain.region(quantity.measure)
        dx = region.measure(domain.mesh)
        form = quantity.of if isinstance(quantity.of, ufl.Form) else quantity.of * dx
        if quantity.kind == "integral":
            return form
        # Less the mean, since a round region's measure changes with the mesh as well.
        self._means.append((mean := fem.Constant(domain.mesh, 0.0), series))
        return 1 / total(domain.comm, domain.sites(region).weights) * (form - mean * dx)

    def _flow(self, series: Series) -> ufl.Form:
        """Its terms, tested with their rows' weights. Those of ``on_walls`` are left out."""
        states, terms = self._discretization.states, []
        for row, part in series.reading.parts[: 1 if series.quantity.origin is None else None]:
            weights = fem.Function(states.dolfinx)
            weights.x.array[:] = states.spread(row.transposed_times(np.ones(row.rows)))
            tested = dict.fromkeys(part.form.arguments(), weights)
            terms += [
                term.reconstruct(ufl.replace(term.integrand(), tested), metadata={})
                for term in part.form.integrals()
            ]
        return ufl.Form(terms)
