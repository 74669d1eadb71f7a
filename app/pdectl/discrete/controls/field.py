"""One control's unknowns at one time step."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import ufl

from pdectl.algebra import Matrix
from pdectl.discrete.bounds import components, places, weights
from pdectl.discrete.domain import Domain
from pdectl.discrete.space import Space
from pdectl.geometry.region import Region, union
from pdectl.problem import Control, Problem
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere
from pdectl_forms.lagrangian import depends_on


class ControlField:
    def __init__(self, control: Control, problem: Problem, domain: Domain) -> None:
        self.stated, self.name, self.function = control, control.name, control.function
        self._domain, whole = domain, domain.space(control.function.function_space)
        self.regions = self._regions(problem, whole)
        """One for each component."""
        shares = weights(domain, whole, self.regions)
        if not anywhere(domain.comm, shares > 0):
            raise InputError("The control's region is empty.", (*control.key, "where"))
        self.space, self.weights = whole.restricted(shares > 0), shares[shares > 0]
        self.in_pieces = isinstance(control.measure, list | tuple)
        """Whether its components are the parts of one field, each in its region."""
        self.varies = problem.time is not None and not control.steady
        """Whether it has a value for each time step."""

    @cached_property
    def places(self) -> Array:
        return places(self._domain, self.space, self.regions)

    def assign(self, values: Array) -> None:
        self.function.x.array[:] = self.space.spread(values)

    def means(self, value: object) -> Array:
        """For each unknown, the mean of a datum over its share of the region."""
        space = self.space
        means = [
            self._domain.means(space, self.regions, 0.0 if part is None else part)
            for part in components(value, space.components)
        ]
        return np.asarray(np.array(means)[space.component, np.arange(space.size)])

    def at_nodes(self, states: Space, among: range) -> Matrix | None:
        """From a nodal control to the state at its node, in the components ``among``."""
        own = self.space
        if own.components > len(among) or not 0 < own.degree <= states.degrees[among[0]]:
            return None
        rows, columns = (
            np.concatenate([space.node_dofs(k, own.degree) for k in each[: own.components]])
            for space, each in ((states, among), (own, range(own.components)))
        )
        mine = rows < states.owned
        return states.matrix(rows[mine], columns[mine], np.ones(mine.sum()), own)

    def _regions(self, problem: Problem, space: Space) -> list[Region]:
        where, region = self.stated.measure, self._domain.region
        if where is None:
            terms = problem.equation.integrals()
            regions = [region(term) for term in terms if depends_on(term, [self.function])]
            regions += [
                region(ds) for value, ds in problem.walls if depends_on(value, [self.function])
            ]
            on_cells = [each for each in regions if not each.of_facets]
            acting = list(dict.fromkeys(on_cells or regions))
            return [union(acting or [Region()])] * space.components
        if isinstance(where, ufl.Measure):
            return [region(where)] * space.components
        if len(where) != space.components:
            raise InputError(f"`control_measure` needs one measure, or {space.components}.")
        return [region(measure) for measure in where]
