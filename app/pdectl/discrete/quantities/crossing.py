"""The facets of a flow, and the cells that it comes from."""

from __future__ import annotations

import numpy as np
import ufl

from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.facets import adjacent, matches, sides_near
from pdectl.geometry.points import spelled
from pdectl.geometry.region import Region, union
from pdectl.problem import Quantity
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, together
from pdectl_forms.lagrangian import depends_on

WHOLE = Region()


class Crossing:
    """Sorts a flow's facets by how it is known there. Refuses one that has no direction.

    On an ``open`` facet the equation states the flux. On the ``closed`` ones it does not: they are
    the Dirichlet walls, and the inner facets at which the ``cells`` of the flow's origin end.
    """

    def __init__(self, discretization: DiscreteProblem, quantity: Quantity) -> None:
        self._domain = domain = discretization.domain
        self._grid, self._key = grid, _ = domain.grid, quantity.key
        self.facets = facets = domain.facets(quantity.measure)
        if not anywhere(grid.comm, len(facets.members(grid)) > 0):
            raise InputError("The region of a quantity is empty.", self._key)
        self.joints = [
            (joint, side, own)
            for joint in discretization.equation.joints
            if joint.stated.field == quantity.field
            for side, whole in enumerate(joint.sides)
            if anywhere(
                grid.comm, len((own := facets.without(facets.without(whole))).members(grid)) > 0
            )
        ]
        """Each contact that it goes through, with the number of a side and the facets there."""
        for *_, own in self.joints:
            self.facets = facets = facets.without(own)
        self.walls = walls = (
            self._held(discretization, quantity.field)
            if quantity.of is None
            else domain.facets(quantity.of)
        )
        self.open, self.closed, self.cells = facets.without(walls), walls, WHOLE
        if quantity.origin is None:
            inner = adjacent(grid, self.open, WHOLE) == 2
            # What a wall's condition drains from inner facets leaves the part, from both sides.
            problem = discretization.problem
            terms = problem.equation.integrals_by_type("exterior_facet")
            losses = (domain.region(term) for term in terms if depends_on(term, [problem.state]))
            outlets = union([walls, *losses])
            self._refuse(
                self.open,
                inner & (matches(grid, self.open, outlets) == 0),
                "lies inside the part, so a flow through it needs a direction. Name the cells"
                " that it comes out of",
            )
            return
        self.cells = cells = self._origin(quantity.origin)
        sides = adjacent(grid, facets, cells)
        if not anywhere(grid.comm, sides > 0):
            self._refuse(facets, sides == 0, "lies apart from these cells. Name those on one side")
        self._refuse(facets, sides == 2, "has these cells on both sides. Name those on one side")
        self.facets = facets = facets.subset(grid, sides == 1)
        near = sides_near(grid, cells, facets)
        border = near.subset(grid, ~self.within(near) & (matches(grid, near, walls) == 0))
        self.closed = union([border, walls.subset(grid, adjacent(grid, walls, cells) > 0)])
        self.open = facets.subset(grid, self.within(facets)).without(walls)

    def within(self, facets: Region) -> Array:
        """Which of some facets have none but the origin's cells."""
        own, every = (adjacent(self._grid, facets, cells) for cells in (self.cells, WHOLE))
        return np.asarray(own == every)

    def _origin(self, measure: object) -> Region:
        if not isinstance(measure, ufl.Measure) or measure.integral_type() != "cell":
            raise InputError("The `origin` of a flow must be a measure of cells, such as dx(1).")
        return self._domain.region(measure)

    def _held(self, discretization: DiscreteProblem, component: int) -> Region:
        """The outer facets, and the flow's own, whose corners all have a Dirichlet value."""
        states, grid = discretization.states, self._grid
        facets = union([self._domain.region(ufl.ds(self._domain.mesh)), self.facets])
        held = states.scatter(1.0 * ~discretization.equation.kept)
        return facets.subset(
            grid, held[states.node_dofs(component, 1)[facets.corners(grid)]].all(axis=1)
        )

    def _refuse(self, facets: Region, faulty: Array, fault: str) -> None:
        with together(self._grid.comm):
            if faulty.any():
                middle = self._grid.points[facets.corners(self._grid)[faulty.argmax()]].mean(axis=0)
                raise InputError(
                    f"The facet at {spelled(middle)} {fault}, as the flow's"
                    f" `{'from' if self._key else 'origin'}`.",
                    self._key and (*self._key, "from"),
                )
