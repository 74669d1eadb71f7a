"""The continuous Lagrangian's terms, with their derivatives, integrated region by region."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from pdectl.assess.accuracy.bubbles import ADJOINT, STATE, Bubbles
from pdectl.assess.accuracy.defect import Defect
from pdectl.assess.accuracy.integrand import Factors, Integrand, OutOfReach, Slot
from pdectl.assess.accuracy.rules import Points, batches
from pdectl.discrete.discretize import Discretization
from pdectl.geometry.region import Region
from pdectl.runtime.parallel import Array
from pdectl_forms.lagrangian import depends_on
from pdectl_forms.quadrature import VERTEX_RULE, with_quadrature

TEST, PAIRED, DAMPING, Y, Y2, U = range(6)
"""The arguments' numbers. Three are test functions: the equation's; that of terms which count only
in the value, at the adjoint; and that of terms which only damp the bubbles. The others are two
changes of the state, and from U on two of each control that is varied."""
NUDGE = 0.01


@dataclass(frozen=True, eq=False)
class FreeControl:
    """One component of a control that may vary within a cell, as the continuous one does."""

    number: int
    """Of its first argument."""
    component: int
    value: Integrand
    lower: Integrand
    upper: Integrand
    sparsity: float


class SmoothControl(NamedTuple):
    """A scalar control with a price on its gradient. It has bubbles of its own."""

    number: int
    component: int
    """Of the bubbles."""


@dataclass(eq=False)
class Terms:
    """The integrands on one region."""

    whole: Any = 0.0
    """The derivatives."""
    lumped: Any = 0.0
    value: Any = 0.0
    controls: list[FreeControl] = field(default_factory=list)
    smooth: list[SmoothControl] = field(default_factory=list)


class Lagrangian:
    """objective + equation(adjoint), summed from forms."""

    def __init__(
        self,
        discretization: Discretization,
        bulges: Array | None = None,
        varied: Sequence[Any] = (),
    ) -> None:
        """``varied`` are the Functions of the controls that are not held as they are."""
        self.bulges, self._varied = bulges, varied
        self._discretization, self._problem = discretization, discretization.problem
        self._everywhere = Region()
        self._terms: dict[Region, Terms] = defaultdict(Terms)
        self._integrands: dict[Region, list[Integrand]] = {}

    def on(self, region: Region) -> Terms:
        return self._terms[self._everywhere if region.cells is None else region]

    def add(self, form: ufl.Form, mass: str | None = None) -> None:
        """A functional, or a part of the equation. Its ``mass`` is the problem's unless given."""
        y = self._problem.state
        for region, term in self._integrals(form):
            terms, by_state = self.on(region), _derived(term, y, Y)
            terms.whole += by_state + (term if form.arguments() else _derived(by_state, y, Y2))
            for number, u in zip(count(U, 2), self._varied):
                by_control = _derived(term, u, number)
                terms.whole += by_control + _derived(by_control, u, number + 1)
        self.add_value(form, mass or self._problem.mass)

    def add_value(self, form: ufl.Form, mass: str) -> None:
        """Without derivatives. A config names the vertex rule for loads that it has integrated
        exactly, so those have no error of lumping."""
        integrals = [
            each
            for each in form.integrals()
            if not (isinstance(each.subdomain_data(), Region) and each.metadata() == VERTEX_RULE)
        ]
        ruled = with_quadrature(ufl.Form(integrals), mass).integrals()
        lumped = [each for each in ruled if each.metadata().get("quadrature_rule") == "vertex"]
        renamed = {v: ufl.Argument(v.ufl_function_space(), PAIRED) for v in form.arguments()}
        for region, term in self._integrals(ufl.Form(lumped)):
            self.on(region).lumped += ufl.replace(term, renamed)
        for region, term in self._integrals(form) if self.bulges is not None else ():
            self.on(region).value += ufl.replace(term, renamed)

    def add_plain(self, form: ufl.Form) -> None:
        """A form in the numbered arguments, as it is."""
        for region, term in self._integrals(form):
            self.on(region).whole += term

    def integrate(
        self,
        adjoint: Array,
        bubbles: Bubbles | None,
        factor: float = 1.0,
        defect: Defect | None = None,
    ) -> Array:
        """Add to the bubbles' system and to the defect, and return what each cell's value gains
        over the discrete one; the first and the last times the ``factor``.

        ``adjoint`` is (nodes, components).
        """
        domain = self._discretization.domain
        grid, gains = domain.grid, np.zeros(len(domain.grid.cells))
        for region, terms in self._terms.items():
            if region not in self._integrands:
                each = terms.whole + terms.lumped, terms.lumped, terms.value
                self._integrands[region] = [Integrand(term, domain.mesh) for term in each]
            whole, lumped, value = self._integrands[region]
            for cells, side in batches(grid, region):
                at, corners = Points(domain, cells, side), Points(domain, cells, side, degree=1)
                at.sizes, corners.sizes = factor * at.sizes, factor * corners.sizes
                factors, p = whole(at), [at.nodal(part) for part in adjoint.T]
                nodal = [corners.nodal(part) for part in adjoint.T]
                gains[cells] += at.integral(_value(factors, p))
                gains[cells] -= corners.integral(_value(ruled := lumped(corners), nodal))
                if defect is not None:
                    defect.add(at, factors[PAIRED,])
                    defect.add(corners, ruled[PAIRED,], -1.0)
                    defect.couple(at, factors[TEST, Y])
                if self.bulges is not None:
                    curved = cells[self.bulges[cells].any(axis=(1, 2))]
                    gains[curved] += factor * self._rounding(value, curved, side, adjoint, defect)
                if bubbles is None:
                    continue
                for control in terms.controls:
                    gains[cells] += at.integral(_release(control, at, factors, p, bubbles))
                for smooth in terms.smooth:
                    _add_control_rows(smooth, at, factors, p, bubbles)
                _add_rows(at, factors, p, bubbles)
        return gains

    def _rounding(
        self,
        value: Integrand,
        cells: Array,
        side: int | None,
        adjoint: Array,
        defect: Defect | None,
    ) -> Array:
        """The shape derivative of the value, as the edges bulge out to the true geometry."""
        assert self.bulges is not None
        domain, found = self._discretization.domain, np.zeros(len(cells))
        for step in (NUDGE, -NUDGE) if len(cells) else ():
            at = Points(domain, cells, side, bulges=step * self.bulges[cells])
            factors = value(at)
            found += at.integral(_value(factors, [at.nodal(p) for p in adjoint.T])) / (2 * step)
            if defect is not None:
                defect.add(at, factors[PAIRED,], 1 / (2 * step))
        return found

    def _integrals(self, form: ufl.Form) -> list[tuple[Region, Any]]:
        if any(each.integral_type() not in ("cell", "exterior_facet") for each in form.integrals()):
            raise OutOfReach
        region = self._discretization.domain.region
        return [(region(each), each.integrand()) for each in form.integrals()]


def _derived(term: Any, unknown: Any, number: int) -> Any:
    if not depends_on(term, [unknown]):
        return ufl.zero()
    change = ufl.Argument(unknown.ufl_function_space(), number)
    return expand_derivatives(ufl.derivative(term, unknown, change))


def _paired(factors: Factors, p: list[list[Array]], *numbers: int) -> dict[tuple[Slot, ...], Any]:
    """A derivative of the Lagrangian: the objective's, and the equation's at the adjoint."""
    found = dict(factors[numbers])
    for ((component, derivative), *rest), value in factors[TEST, *numbers].items():
        found[*rest,] = found.get((*rest,), 0.0) + value * p[component][derivative]
    return found


def _value(factors: Factors, p: list[list[Array]]) -> Any:
    paired = (value * p[c][d] for ((c, d),), value in factors[PAIRED,].items())
    return sum(paired, factors[()].get((), 0.0))


def _add_rows(at: Points, factors: Factors, p: list[list[Array]], bubbles: Bubbles) -> None:
    for row, residual in ((STATE, factors[TEST,]), (ADJOINT, _paired(factors, p, Y))):
        for (slot,), values in residual.items():
            bubbles.add_residual(row, at, slot, values)
    for row, numbers in ((STATE, (TEST, Y)), (STATE, (DAMPING, Y)), (ADJOINT, (Y, Y2))):
        for (test, trial), values in factors[numbers].items():
            bubbles.add_slope((row, STATE), at, test, trial, values)
    bubbles.assemble(at)


def _add_control_rows(
    control: SmoothControl, at: Points, factors: Factors, p: list[list[Array]], bubbles: Bubbles
) -> None:
    number, own = control
    for ((_, slot),), values in _paired(factors, p, number).items():
        bubbles.add_residual(ADJOINT, at, (own, slot), values)
    for (test, (_, slot)), values in factors[TEST, number].items():
        bubbles.add_slope((STATE, STATE), at, test, (own, slot), values)
    for ((_, row), (_, column)), values in factors[number, number + 1].items():
        # The second block keeps this component's adjoint, which means nothing, at zero.
        for place in ((ADJOINT, STATE), (STATE, ADJOINT)):
            bubbles.add_slope(place, at, (own, row), (own, column), values)


def _release(
    control: FreeControl, at: Points, factors: Factors, p: list[list[Array]], bubbles: Bubbles
) -> Any:
    """Minimise the Lagrangian by the control at each point, and return its change."""
    number, slot = control.number, (control.component, 0)
    slopes, bends = _paired(factors, p, number), _paired(factors, p, number, number + 1)
    if any(derivative for ((_, derivative),) in slopes):
        return 0.0
    slope, bend = slopes.get((slot,), 0.0), bends.get((slot, slot), 0.0)
    u, lower, upper = (each.value(at) for each in (control.value, control.lower, control.upper))
    give = 1 / np.maximum(bend, 1e-200)
    trial = u - slope * give
    shrunk = np.sign(trial) * np.maximum(np.abs(trial) - control.sparsity * give, 0)
    best = np.clip(shrunk, lower, upper)
    convex = np.asarray(bend) > 0
    step = np.where(convex | (np.isfinite(upper - lower) & (bend == 0)), best - u, 0.0)
    free = convex & (best == shrunk) & ((shrunk != 0) | (control.sparsity == 0))
    acts = {test: values for (test, by), values in factors[TEST, number].items() if by == slot}
    for test, values in acts.items():
        bubbles.add_release(at, test, values * step * free)
        for other, theirs in acts.items():
            bubbles.add_slope((STATE, ADJOINT), at, test, other, free * -give * values * theirs)
    return (slope + bend * step / 2) * step + control.sparsity * (np.abs(u + step) - np.abs(u))
