"""The error of the mesh, node by node.

    J − J_h  ≈  L(x_h + e) − J_h

L is the continuous Lagrangian, x_h the discrete optimum, and e its correction by bubbles. L is
stationary at the true optimum, so the error of e counts only to second order.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl

from pdectl.assess.accuracy.bubbles import ADJOINT, STATE, Bubbles
from pdectl.assess.accuracy.contacts import Contacts
from pdectl.assess.accuracy.controls import ControlTerms
from pdectl.assess.accuracy.defect import Defect
from pdectl.assess.accuracy.estimate import EdgeErrors
from pdectl.assess.accuracy.on_edges import OnEdges
from pdectl.assess.accuracy.quantities import QuantityTerms, priced
from pdectl.assess.accuracy.terms import DAMPING, PAIRED, Y
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.sensors import weights_at
from pdectl.discrete.transfer import at_points
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, largest
from pdectl_forms.streamline import streamline_diffusion


class InSpace:
    """At one step. ``state``, ``control`` and ``adjoint`` have a column for each."""

    def __init__(
        self,
        discretization: Discretization,
        optimum: Iterate,
        bulges: Array | None,
        defect: Defect | None,
    ) -> None:
        """``bulges`` lead from the edges' middles to a round geometry."""
        self.discretization, self._defect = discretization, defect
        self._problem, self._domain = problem, _ = discretization.problem, discretization.domain
        self.on_edges = OnEdges(discretization, bulges)
        edges = self.on_edges.edges
        ends = edges.grid.global_nodes[edges.ends[: edges.owned]]
        self.edge_errors = EdgeErrors(ends, np.zeros(edges.owned))
        quantities, plain = priced(discretization, optimum), discretization.plain(optimum)
        self._quantities = QuantityTerms(discretization, quantities)
        self._contacts = Contacts(discretization, optimum, quantities)
        self.state, self.control, adjoint = (
            x.reshape(-1, discretization.steps) for x in (plain.state, plain.control, plain.adjoint)
        )
        self.adjoint = adjoint * discretization.equation.kept[:, None] + self._quantities.on_walls

        forms = [problem.equation, problem.objective or ufl.Form([]), *self._quantities.forms]
        self._controls = ControlTerms(discretization, optimum, forms, bulges)
        self.lagrangian = self._controls.lagrangian
        for form in forms:
            self.lagrangian.add(form)
        self._add_stream()
        self._sensors = [
            (group, at_points(discretization.states, group.points), self.on_edges.readings(points))
            for group in problem.sensors
            if group.times is None
            for points in [np.atleast_2d(group.points)]
        ]
        self._points = [
            (self.on_edges.readings(point), forces) for point, forces in self._quantities.points
        ]

    def argument(self, number: int) -> Any:
        return ufl.Argument(self._problem.state.ufl_function_space(), number)

    def bubbles(self) -> Bubbles:
        comm, states = self._domain.comm, self.discretization.states
        sizes = [largest(comm, x) + largest(comm, -x) or 1.0 for x in (self.state, self.adjoint)]
        width = states.components + len(self._controls.smooth)
        return Bubbles(self.on_edges.edges, width, np.array(sizes))

    def shares(self, step: int, state: Array, bubbles: Bubbles, stratum: Array) -> Array:
        """Of the owned nodes, over the steps of the ``stratum`` that this one stands for.

        It adds to ``edge_errors`` and the defect. ``state`` is what the step's equation takes.
        """
        span = time.durations[stratum].sum() if (time := self._problem.time) else 1.0
        discretization, on_edges = self.discretization, self.on_edges
        edges, width = on_edges.edges, discretization.states.components
        control, adjoint = self.control[:, step].copy(), self.adjoint[:, step].copy()
        discretization.unknowns.assign(state, control)
        self._quantities.assign(step, state, control)
        self._controls.assign(step, adjoint)
        of_cells = self.lagrangian.integrate(on_edges.at_nodes(adjoint), bubbles, 1.0, self._defect)

        pulls = bubbles.residual[: edges.owned, :width, ADJOINT]
        self._add_readings(step, state, pulls)
        contacts = [(each, *on_edges.forces(each)) for each in self._contacts.at(step)]
        pulls += sum(forces for _, forces, _, _ in contacts)
        given = [on_edges.wall_values(), *self._controls.held_edges(step, on_edges)]
        weights, of_edges, sizes = bubbles.solve(np.column_stack(given))
        self.edge_errors.sizes[:] += span * sizes

        shares = self.of_cells(of_cells)
        for contact, forces, rises, left in contacts:
            of_edges -= (forces * rises).sum(axis=1)
            shares += on_edges.overshoots(contact, left, weights[:, :width, STATE] - rises)
        shares += on_edges.summed(edges.ends[: edges.owned], of_edges / 2)[: len(shares)]
        added: Array | float = 0.0
        if self._problem.upwind is not None:
            added = discretization.equation.pde.edge_diffusion(state)
            shares -= on_edges.at_nodes(adjoint * added)[: len(shares)].sum(axis=1)
        if (defect := self._defect) is not None:
            held = bubbles.held(width) if self._controls.varied else weights[:, :width, STATE]
            peaks = sum(x.sign * on_edges.peaks(x, held - rises) for x, _, rises, _ in contacts)
            defect.peaks[:, stratum], defect.means[:, stratum] = (
                np.reshape(each, (-1, 1)) for each in (peaks, on_edges.means(held))
            )
            defect.close(stratum, edges.spread(held), edges.of_cell, added)
        bubbles.destroy()
        return span * shares

    def of_cells(self, values: Array) -> Array:
        grid = self._domain.grid
        return self.on_edges.summed(grid.cells, values / grid.cells.shape[1])[: grid.owned]

    def _add_readings(self, step: int, state: Array, pulls: Array) -> None:
        for group, read, on_bubbles in self._sensors:
            misfit = self._domain.comm.bcast(read @ state) - np.ravel(group.values)
            weights = weights_at(group, self.discretization.clock.now)[:, None]
            pulls += on_bubbles.T @ (weights * misfit.reshape(len(weights), -1))
        for on_bubbles, forces in self._points:
            pulls[:, 0] += on_bubbles.T @ forces[step : step + 1]

    def _add_stream(self) -> None:
        """The stabilisation is an error of the value. The bubbles need it, to be stable."""
        if (stream := self._problem.stream) is not None:
            data, dx = (stream.velocity, stream.diffusion), ufl.dx(self._domain.mesh)
            damping = streamline_diffusion(*data, self.argument(Y), self.argument(DAMPING), 1, dx)
            self.lagrangian.add_plain(damping)
            if stream.stabilization == "auto":
                added = streamline_diffusion(
                    *data, self._problem.state, self.argument(PAIRED), 1, dx
                )
                self.lagrangian.add_plain(-added)
