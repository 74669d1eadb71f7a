"""The controls' prices in the Lagrangian, and which controls may change between the nodes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from pdectl.algebra import per_weight
from pdectl.algebra.stencil import DIFFERENCE
from pdectl.assess.accuracy.integrand import Integrand
from pdectl.assess.accuracy.on_edges import OnEdges
from pdectl.assess.accuracy.quantities import ones_like
from pdectl.assess.accuracy.terms import FreeControl, Lagrangian, SmoothControl, U
from pdectl.discrete.bounds import components
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.controls.prices import intervals, rate_start
from pdectl.discrete.discretize import Discretization
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array
from pdectl_forms.lagrangian import depends_on
from pdectl_forms.objective import distance, roughness

NEAR = 1e-6
"""A control is on a bound within this share of its own size."""


class ControlTerms:
    """A control that is not varied is held as it is: the Lagrangian is stationary in it, too."""

    def __init__(
        self,
        discretization: Discretization,
        optimum: Iterate,
        forms: Sequence[ufl.Form],
        bulges: Array | None,
    ) -> None:
        """``forms`` are the Lagrangian's other terms."""
        self._discretization, self._mesh = discretization, discretization.domain.mesh
        self._time, controls = discretization.problem.time, discretization.controls
        steps, lines = discretization.steps, discretization.plain(optimum).control
        self._lines = {field: x.reshape(-1, steps) for field, x in controls.parts(lines, steps)}
        self.varied = varied = [field for field in controls.fields if self._is_local(field, forms)]
        self.lagrangian = Lagrangian(discretization, bulges, [field.function for field in varied])
        self.smooth = [field for field in varied if field.stated.smoothness]
        self._rates: dict[ControlField, tuple[Any, Array]] = {}
        self._worths: dict[ControlField, Any] = {}
        for field in controls.fields:
            if field.stated.totals:
                self._keep_total(field)
            else:
                self._add_prices(field)
        for number, field in zip(count(U, 2), varied):
            self._release(field, number)

    def assign(self, step: int, adjoint: Array) -> None:
        """The unknowns must be assigned."""
        for field, (rate, lines) in self._rates.items():
            rate.x.array[:] = field.space.spread(lines[:, step])
        if self._worths and (action := self._discretization.equation.pde.by_control()):
            felt, whole = (action.transposed_times(x) for x in (adjoint, np.ones(len(adjoint))))
            means = per_weight(felt * np.sign(whole), np.abs(whole))
            for field, mean in self._discretization.controls.parts(means):
                if field in self._worths:
                    worth = mean * self._lines[field][:, step]
                    self._worths[field].x.array[:] = field.space.spread(worth)

    def held_edges(self, step: int, on_edges: OnEdges) -> Iterator[Array]:
        """For each smooth control: 0 outside its region and beside its bounds, or else NaN."""
        discretization, edges = self._discretization, on_edges.edges
        blocks = zip(discretization.controls.fields, discretization.composition.blocks, strict=True)
        for field, block in blocks:
            if field in self.smooth:
                lines, space = self._lines[field], field.space
                u, (lower, upper) = (
                    lines[:, step],
                    np.reshape([block.lower, block.upper], (2, *lines.shape))[..., step],
                )
                free = np.minimum(u - lower, upper - u) > NEAR * np.abs(u)
                free &= (u != 0) | (not block.sparsity)
                nodes = np.take(space.spread(1.0 * free), space.dof_of_node, mode="clip") > 0
                loose = nodes[edges.ends[: edges.owned]].all(axis=1)
                yield np.where(loose & on_edges.within(field.regions[0]), np.nan, 0.0)

    def _is_local(self, field: ControlField, forms: Sequence[ufl.Form]) -> bool:
        """Whether its values matter only in their own step, and only through these integrals."""
        problem, stated, u = self._discretization.problem, field.stated, [field.function]
        if field.space.kind == "real" or stated.rate or (self._time and not field.varies):
            return False
        if stated.smoothness and field.space.components > 1:
            return False
        extremes = (x.series for x in self._discretization.composition.pieces.values())
        nodal = [value for value, _ in problem.steered]
        nodal += [series.quantity.of for series in extremes if not series.few]
        if any(depends_on(ufl.as_ufl(value), u) for value in nodal):
            return False
        if any(entry.lavrentiev is not None for entry in problem.all_state_bounds):
            return False
        terms = (term for form in forms for term in form.integrals() if depends_on(term, u))
        acting = map(self._discretization.domain.region, terms)
        whole = any(region.cells is None for region in field.regions)
        return all(at in field.regions or (whole and at.cells is None) for at in acting)

    def _add_prices(self, field: ControlField) -> None:
        control, time, parts = field.stated, self._time, components(field.function)
        once = 1 / float(time.durations.sum()) if time and not field.varies else 1.0
        references = components(control.reference, len(parts))
        for part, reference, region in zip(parts, references, field.regions, strict=True):
            dx = region.measure(self._mesh)
            if control.cost:
                self.lagrangian.add(distance(part, _or(reference, 0.0), once * control.cost, dx))
            if control.smoothness:
                self.lagrangian.add(once * control.smoothness * roughness(part, dx))
            if control.sparsity:
                add = self.lagrangian.add if field in self.smooth else self.lagrangian.add_value
                add(once * control.sparsity * abs(part) * dx, "lumped")
        if time and field.varies and control.rate and control.rate.cost:
            start = rate_start(self._discretization, field)
            lines = DIFFERENCE(self._lines[field], start) / intervals(time)
            lines[:, 0] *= control.rate.start is not None
            rate = fem.Function(field.function.function_space)
            self._rates[field] = rate, lines
            for part, region in zip(components(rate), field.regions, strict=True):
                self.lagrangian.add(
                    distance(part, 0.0, control.rate.cost, region.measure(self._mesh))
                )

    def _keep_total(self, field: ControlField) -> None:
        """A normalised profile has no error of its integral, whose price is the mean adjoint."""
        problem = self._discretization.problem
        ones = ones_like(problem.state)
        self._worths[field] = worth = fem.Function(field.function.function_space)
        supplied = ufl.replace(problem.equation, {problem.equation.arguments()[0]: ones})
        change = expand_derivatives(ufl.derivative(supplied, field.function, worth))
        self.lagrangian.add_value(-change, problem.mass)

    def _release(self, field: ControlField, number: int) -> None:
        if field in self.smooth:
            component = self._discretization.states.components + self.smooth.index(field)
            self.lagrangian.on(field.regions[0]).smooth.append(SmoothControl(number, component))
            return
        control, parts = field.stated, components(field.function)
        lower, upper = (components(bound, len(parts)) for bound in control.bounds)
        for k, region in enumerate(field.regions):
            data = parts[k], _or(lower[k], -np.inf), _or(upper[k], np.inf)
            value, low, high = (Integrand(each, self._mesh) for each in data)
            free = FreeControl(number, k, value, low, high, control.sparsity)
            self.lagrangian.on(region).controls.append(free)


def _or(value: Any, otherwise: float) -> Any:
    return otherwise if value is None else value
