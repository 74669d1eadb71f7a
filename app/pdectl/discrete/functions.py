"""The smooth functions of a stationary problem: its objective f and its equation e."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
import ufl
from dolfinx import fem

from pdectl.algebra import Block, Matrix, add
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.residual import Residual, Unknowns
from pdectl.discrete.sensors import SensorTerm
from pdectl.errors import InputError
from pdectl.linear.upwind import edge_diffusion
from pdectl.parallel import Array, anywhere
from pdectl.problem import Problem
from pdectl.program import Hessian, Iterate, Linearization
from pdectl_forms.equation import prescription
from pdectl_forms.lagrangian import derive, paired
from pdectl_forms.quadrature import with_quadrature


class Equation:
    """e(y, u), with the rows that Dirichlet conditions replace. The unknowns hold a first guess."""

    def __init__(
        self, problem: Problem, unknowns: Unknowns, fixed: Array, measures: list[ufl.Measure]
    ) -> None:
        self._states, self._fixed = unknowns.states, fixed
        self.pde = Residual(with_quadrature(problem.equation, problem.mass), unknowns)
        if problem.upwind is not None:
            self._stabilize(with_quadrature(problem.upwind, problem.mass), unknowns)
        A = self.pde.by_state()
        if A.matrix is None:
            raise InputError("The equation has no derivative of the state: it is no PDE.")
        self.diagonal = np.abs(A.matrix.diagonal + A.diagonal)
        """Rows that are replaced keep this size, which multigrid needs."""

        self.kept = ~fixed
        """The rows of the PDE that are in e."""
        self._wall: Residual | None = None
        if problem.dirichlet_control is not None:
            y, v = unknowns.state, problem.equation.arguments()[0]
            values = problem.dirichlet_control
            pairs = (
                zip(values, measures, strict=True)
                if isinstance(values, list)
                else [(values, measures[0])]
            )
            wall = sum(prescription(y, value, v, ds) for value, ds in pairs)
            self._wall = Residual(with_quadrature(wall, "lumped"), unknowns)
            if not self._wall.affine:
                raise InputError("`dirichlet_control` must be linear in the control.")
            area = self._wall.state_slope.diagonal
            steered = (area > 0) & ~fixed
            self._wall_scale = np.divide(self.diagonal, area, np.zeros(len(area)), where=steered)
            self.kept = self.kept & ~steered
        self._masked: Callable[[Matrix], Matrix] = lru_cache(1)(self._mask)
        self._action: Callable[[Matrix | None], Matrix] = lru_cache(1)(self._negate)
        self._no_action = unknowns.states.matrix(*[np.zeros(0, int)] * 3, unknowns.controls)

    def linearize(self, state: Array, control: Array) -> tuple[Array, Array, Block, Matrix]:
        """e, the size of its terms, A and B."""
        A, B = self.pde.by_state(), self._action(self.pde.by_control())
        residual = self.pde.value(state, control) * self.kept
        supply = (B @ control) * self.kept
        load = np.abs(supply) + np.abs(residual + supply)
        if self._wall is not None:
            residual += self._wall_scale * self._wall.value(state, control)
        return residual, load, Block(A.diagonal * self.kept, A.matrix and self._masked(A.matrix)), B

    def _stabilize(self, convection: ufl.Form, unknowns: Unknowns) -> None:
        states, linear = unknowns.states, self.pde.state_slope
        form = derive(convection, unknowns.state)
        transport = Assembler(unknowns.domain, form, states, states).matrix()
        if transport is not None and linear.matrix is not None:
            rest = transport.like(linear.matrix.csr() - transport.csr())
            diffusion = edge_diffusion(transport, rest).assembled(states.comm)
            self.pde.state_slope = Block(linear.diagonal, linear.matrix + diffusion)

    def _mask(self, A: Matrix) -> Matrix:
        if not anywhere(A.comm, ~self.kept):
            return A
        inner = A.scaled(self.kept.astype(float), (~self._fixed).astype(float))
        csr = inner.csr() + Matrix.from_diagonal(A.comm, self.diagonal * ~self.kept).csr()
        return A.like(csr)

    def _negate(self, by_control: Matrix | None) -> Matrix:
        action = by_control and by_control.scaled(-1.0 * self.kept)
        if self._wall is not None and self._wall.control_slope is not None:
            action = add(action, self._wall.control_slope.scaled(-self._wall_scale))
        return action or self._no_action


class StationaryModel:
    def __init__(
        self,
        problem: Problem,
        unknowns: Unknowns,
        equation: Equation,
        fixed: Array,
        effort: ufl.Form,
    ) -> None:
        domain, states, controls = unknowns.domain, unknowns.states, unknowns.controls
        y, u = unknowns.state, unknowns.control
        self.unknowns, self.equation, self._free = unknowns, equation, (~fixed).astype(float)
        self._objective = with_quadrature(problem.objective or ufl.Form([]), problem.mass)
        self._gradient = Residual(derive(self._objective, y), unknowns)
        self._by_control = Assembler(domain, derive(self._objective, u), controls)
        self._sensors = SensorTerm(problem.sensors, states) if problem.sensors else None
        self._effort = Assembler(domain, effort)
        self.quadratic = equation.pde.affine and self._gradient.affine and self._by_control.empty
        self._curvatures: Callable[[Matrix | None], Matrix | None] = lru_cache(1)(self._observed)

    def linearize(self, state: Array, control: Array) -> Linearization:
        if not self.quadratic:
            self.unknowns.assign(state, control)
        gradient = self._gradient.value(state, control)
        if self._sensors is not None:
            gradient += self._sensors.gradient(state)
        by_control = self._by_control.vector()
        return Linearization(
            gradient * self._free, by_control, *self.equation.linearize(state, control)
        )

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        R, N = Block(np.zeros(self.unknowns.controls.size)), None
        if self.quadratic:
            H = self._gradient.state_slope
        else:
            self.unknowns.assign(iterate.state, iterate.control)
            adjoint, (yy, yu, uu) = self._second_derivatives
            adjoint.x.array[:] = self.unknowns.states.spread(iterate.adjoint * self.equation.kept)
            H, bend, R = self._gradient.by_state(), yy.block(), uu.block()
            if convex:
                H = Block(np.maximum(H.diagonal + bend.diagonal, 0), H.matrix)
                R = Block(np.maximum(R.lumped(), 0))
            else:
                H, N = H + bend, add(self._gradient.by_control(), yu.matrix())
        H = Block(H.diagonal * self._free, self._curvatures(H.matrix))
        return Hessian(H, R, N and N.scaled(self._free))

    def tracking(self, state: Array, control: Array) -> float:
        self.unknowns.assign(state, control)
        return self._value.scalar() + (self._sensors.value(state) if self._sensors else 0.0)

    def effort(self, control: Array) -> float:
        self.unknowns.control.x.array[:] = self.unknowns.controls.spread(control)
        return self._effort.scalar()

    @cached_property
    def _value(self) -> Assembler:
        return Assembler(self.unknowns.domain, self._objective)

    @cached_property
    def _second_derivatives(self) -> tuple[fem.Function, tuple[Assembler, ...]]:
        """The adjoint, and the parts of L_yy, L_yu and L_uu that the gradient does not give."""
        unknowns = self.unknowns
        y, u, states, controls = (
            unknowns.state,
            unknowns.control,
            unknowns.states,
            unknowns.controls,
        )
        adjoint = fem.Function(states.dolfinx)
        pairing = paired(self.equation.pde.remainder, adjoint)
        return adjoint, (
            Assembler(unknowns.domain, derive(pairing, y, y), states, states),
            Assembler(unknowns.domain, derive(pairing, y, u), states, controls),
            Assembler(unknowns.domain, derive(pairing + self._objective, u, u), controls, controls),
        )

    def _observed(self, matrix: Matrix | None) -> Matrix | None:
        whole = add(matrix, self._sensors.hessian if self._sensors else None)
        return whole and whole.scaled(self._free, self._free)
