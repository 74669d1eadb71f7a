"""A fit, linearised at its optimum. Its vectors hold the free controls of all ranks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array, vstack

from pdectl.algebra import Block
from pdectl.algebra.spacetime import SpaceTime
from pdectl.linear.equation.state_solver import StateSolver
from pdectl.linear.low_rank.pde_solves import PDESolves
from pdectl.linear.low_rank.responses import Responses, responses
from pdectl.methods.certificates.optimality import Point
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, joined, offset

TOLERANCE = 1e-8
"""The residual that a solve with the equation leaves."""
FEW, MOST_DENSE = 40, 4000
"""Up to so many unknowns get a response each; and so many, if they are amplitudes in time."""


class Fit:
    """Its Hessian is that of Gauss and Newton, in the controls alone."""

    def __init__(self, point: Point, solver: StateSolver, *, amplitudes: bool) -> None:
        self.point, self._solver, self._comm = point, solver, point.comm
        program, iterate = point.program, point.iterate
        control, u = program.control, iterate.control
        held = (u <= control.lower) | (u >= control.upper) | ((control.sparsities > 0) & (u == 0))
        self.free = ~joined(self._comm, held)
        self.size, self.mine = int(self.free.sum()), offset(self._comm, len(u)) + np.arange(len(u))
        bounds = program.bounds
        self.active = bounds.exact & ((iterate.multiplier != 0) | (bounds.lower == bounds.upper))
        in_time = amplitudes and isinstance(point.linear.B, SpaceTime)
        self.dense = len(self.free) <= (MOST_DENSE if in_time else FEW)
        unforced = replace(iterate, adjoint=0 * iterate.adjoint, multiplier=0 * iterate.multiplier)
        self._hessian = program.model.hessian(unforced, convex=True)

    def whole(self, values: Array) -> Array:
        """This rank's controls, with zeros for those that are held."""
        found = np.zeros(len(self.free))
        found[self.free] = values
        return np.asarray(found[self.mine])

    def moved(self, change: Array) -> Iterate:
        """The iterate with this change of the controls, and what that makes of the state."""
        iterate, control = self.point.iterate, self.whole(change)
        state = iterate.state + self._response(control)
        return replace(iterate, state=state, control=iterate.control + control)

    def gradient(self, on_state: Array, on_control: Array) -> Array:
        """By the controls, of a function with these partial derivatives."""
        if self.dense:
            pulled = self._responses.transposed_times(on_state)
        else:
            adjoint = self._solve(on_state * ~self.point.program.fixed, transposed=True)
            pulled = joined(self._comm, self.point.linear.B.transposed_times(adjoint))
        return np.asarray((pulled + joined(self._comm, on_control))[self.free])

    def limits(self) -> Iterator[Array]:
        """The gradient of each limit that holds the optimum."""
        slopes, count = self.point.slopes, len(joined(self._comm, self.active[self.active]))
        place = offset(self._comm, int(self.active.sum())) + np.cumsum(self.active) - 1
        for row in range(count):
            unit, iterate = 1.0 * (self.active & (place == row)), self.point.iterate
            forces = slopes.on_state(unit) + 0 * iterate.state
            yield self.gradient(forces, slopes.on_control(unit) + 0 * iterate.control)

    def prior(self) -> csr_array:
        """The Hessian of the prices."""
        return self._gathered(self.point.program.control.curvature)

    def times(self, change: Array) -> Array:
        """The misfit's Hessian, times a change of the controls."""
        control = self.whole(change)
        return self.gradient(*self._hessian.times(self._response(control), control))

    def matrix(self) -> Array:
        """The misfit's Hessian, if it is ``dense``."""
        hessian = self._hessian
        if hessian.squares:
            return np.array([self.times(unit) for unit in np.eye(self.size)])
        own = self._responses.hessian(hessian.H, hessian.N)[np.ix_(self.free, self.free)]
        return np.asarray(own + self._gathered(hessian.R))

    @cached_property
    def _responses(self) -> Responses:
        solves = PDESolves(self._solve, partial(self._solve, transposed=True))
        return responses(self.point.linear.A, solves, self.point.linear.B, transposed=False)

    def _response(self, control: Array) -> Array:
        if self.dense:
            return self._responses @ joined(self._comm, control)
        return self._solve(self.point.linear.B @ control)

    def _solve(self, load: Array, *, transposed: bool = False) -> Array:
        if not self._solver.stepwise:
            return self._solver.solve(self.point.linear.A, load)
        return self._solver.roughly(self.point.linear.A, load, TOLERANCE, transposed=transposed)

    def _gathered(self, block: Block) -> csr_array:
        whole = csr_array(vstack(self._comm.allgather(block.assembled(self._comm).csr())))
        return csr_array(whole[self.free][:, self.free])
