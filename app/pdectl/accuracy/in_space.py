"""The error of the mesh, node by node.

    J − J_h  ≈  L(x_h + e) − J_h

L is the continuous Lagrangian, x_h the discrete optimum, and e its correction by bubbles. L is
stationary at the true optimum, so the error of e counts only to second order.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl

from pdectl.accuracy.bubbles import ADJOINT, STATE, Bubbles
from pdectl.accuracy.integrand import Integrand
from pdectl.accuracy.on_edges import OnEdges
from pdectl.accuracy.terms import DAMPING, PAIRED, FreeControl, Lagrangian, Y
from pdectl.discrete.bounds import components
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.sensors import weights_at
from pdectl.discrete.transfer import at_points
from pdectl.parallel import Array, anywhere, largest
from pdectl.program import Iterate
from pdectl_forms.objective import distance
from pdectl_forms.streamline import streamline_diffusion


class InSpace:
    """At one time."""

    def __init__(self, discretization: Discretization, bulges: Array | None) -> None:
        """``bulges`` lead from the edges' middles to a round geometry."""
        self.discretization = discretization
        self._problem, self._domain = problem, _ = discretization.problem, discretization.domain
        self.on_edges = OnEdges(discretization, bulges)
        self.lagrangian = Lagrangian(discretization, bulges)
        self.lagrangian.add(problem.equation)
        self.lagrangian.add(problem.objective or ufl.Form([]))
        self._add_control()
        self._add_stream()
        self._sensors = [
            (group, at_points(discretization.states, group.points), self.on_edges.readings(points))
            for group in problem.sensors
            if group.times is None
            for points in [np.atleast_2d(group.points)]
        ]

    def argument(self, number: int) -> Any:
        return ufl.Argument(self._problem.state.ufl_function_space(), number)

    def bubbles(self, optimum: Iterate) -> Bubbles:
        comm, discretization = self._domain.comm, self.discretization
        adjoint = optimum.adjoint * discretization.repeated(discretization.equation.kept)
        sizes = [largest(comm, x) + largest(comm, -x) or 1.0 for x in (optimum.state, adjoint)]
        return Bubbles(self.on_edges.edges, discretization.states.components, np.array(sizes))

    def shares(self, at: Iterate, excess: Array, bubbles: Bubbles) -> Array:
        """Of the owned nodes. ``excess`` is state − bound, for the lower and the upper bound."""
        discretization, on_edges, comm = self.discretization, self.on_edges, self._domain.comm
        edges, adjoint = on_edges.edges, at.adjoint * discretization.equation.kept
        discretization.unknowns.assign(at.state, at.control)
        of_cells = self.lagrangian.integrate(on_edges.at_nodes(adjoint), bubbles)

        forces, rises = on_edges.forces(at.multiplier)
        bubbles.residual[: edges.owned, :, ADJOINT] += forces
        for group, read, on_bubbles in self._sensors:
            misfit = comm.bcast(read @ at.state) - np.ravel(group.values)
            weights = weights_at(group, discretization.clock.now)[:, None]
            pull = weights * misfit.reshape(len(weights), -1)
            bubbles.residual[: edges.owned, :, ADJOINT] += on_bubbles.T @ pull
        weights, of_edges = bubbles.solve(on_edges.wall_values())
        of_edges -= (forces * rises).sum(axis=1)

        shares = self.of_cells(of_cells)
        shares += on_edges.summed(edges.ends[: edges.owned], of_edges / 2)[: len(shares)]
        if anywhere(comm, at.multiplier != 0):
            shares += on_edges.overshoots(at.multiplier, excess, weights[..., STATE] - rises)
        if self._problem.upwind is not None:
            added = adjoint * discretization.equation.pde.edge_diffusion(at.state)
            shares -= on_edges.at_nodes(added)[: len(shares)].sum(axis=1)
        return shares

    def of_cells(self, values: Array) -> Array:
        grid = self._domain.grid
        return self.on_edges.summed(grid.cells, values / grid.cells.shape[1])[: grid.owned]

    def _add_control(self) -> None:
        problem, mesh, lagrangian = self._problem, self._domain.mesh, self.lagrangian
        (field,), (state,) = self.discretization.controls.fields, problem.all_state_bounds
        parts, regions, control = components(field.function), field.regions, field.stated
        references = components(control.reference, len(parts))
        for part, reference, region in zip(parts, references, regions, strict=True):
            dx = region.measure(mesh)
            if control.cost:
                lagrangian.add(distance(part, _or(reference, 0.0), control.cost, dx))
            if control.sparsity:
                lagrangian.add_value(control.sparsity * abs(part) * dx, "lumped")
        # Any other control is held as it is: the Lagrangian is stationary in it, too.
        pointwise = control.dirichlet is None and state.lavrentiev is None
        pointwise &= lagrangian.controlled <= set(map(lagrangian.named, regions))
        if pointwise and field.space.kind != "real":
            lower, upper = (components(bound, len(parts)) for bound in control.bounds)
            for k, region in enumerate(regions):
                data = parts[k], _or(lower[k], -np.inf), _or(upper[k], np.inf)
                value, low, high = (Integrand(each, mesh) for each in data)
                lagrangian.on(region).controls.append(
                    FreeControl(k, value, low, high, control.sparsity)
                )

    def _add_stream(self) -> None:
        """The stabilisation is an error of the value. The bubbles need it, to be stable."""
        if (stream := self._problem.stream) is not None:
            data, dx = (stream.velocity, stream.diffusion), ufl.dx(self._domain.mesh)
            damping = streamline_diffusion(*data, self.argument(Y), self.argument(DAMPING), dx)
            self.lagrangian.add_plain(damping)
            if stream.stabilization == "auto":
                added = streamline_diffusion(*data, self._problem.state, self.argument(PAIRED), dx)
                self.lagrangian.add_plain(-added)


def _or(value: Any, otherwise: float) -> Any:
    return otherwise if value is None else value
