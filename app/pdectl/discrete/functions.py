"""The smooth functions at one time: the objective f and the equation e."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import ufl
from scipy.sparse import csr_array

from pdectl.algebra import Block, Matrix, add, per_weight
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.bounds import components
from pdectl.discrete.contact import JoinedResidual, Joint
from pdectl.discrete.elements.operator import diagonals
from pdectl.discrete.positivity import Positivity
from pdectl.discrete.residual import Residual, Unknowns
from pdectl.discrete.sensors import SensorTerm
from pdectl.discrete.space import fields_of
from pdectl.problem import Problem, Sensors
from pdectl.program import Equations, Hessian, Iterate, Linearization, Stage
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere
from pdectl_forms.equation import prescription
from pdectl_forms.lagrangian import depends_on
from pdectl_forms.optimality import adjoint_row
from pdectl_forms.quadrature import with_quadrature
from pdectl_forms.streamline import streamline_diffusion


class Equation:
    """e(y, u), with the rows that Dirichlet conditions replace. The unknowns hold a first guess."""

    def __init__(self, problem: Problem, unknowns: Unknowns, fixed: Array) -> None:
        self.fixed = fixed
        convection = problem.upwind and with_quadrature(problem.upwind, problem.mass)
        self.pde = Residual(
            with_quadrature(stabilized(problem), problem.mass), unknowns, convection
        )
        self.joints: list[Joint] = []
        if problem.contacts:
            stiffness = self.pde.by_state().full_diagonal()
            self.joints = [Joint(contact, unknowns, stiffness) for contact in problem.contacts]
            self.pde = JoinedResidual(self.pde.form, unknowns, convection, self.joints)
        self.positivity = Positivity(unknowns.domain, problem.positive)
        A = self.pde.by_state()
        if A.matrix is None:
            raise InputError("The equation has no derivative of the state: it is no PDE.")
        self.instantaneous = np.zeros(len(fixed), bool)
        """With time, the unknowns of the fields that `capacity` leaves out."""
        stored = np.zeros(len(fixed))
        if problem.time and isinstance(capacity := problem.time.capacity, tuple):
            self.instantaneous = np.array([ufl.as_ufl(x) == 0 for x in capacity])[
                unknowns.states.component
            ]
            stored = _capacities(capacity, unknowns) / problem.time.end
        self.diagonal, self.constraining = diagonals(A, unknowns.states, stored)
        """The size of each row, which multigrid needs a replaced one to keep; and which rows are
        those of a multiplier, such as a pressure."""
        self.kept = ~fixed
        """The rows of the PDE that are in e."""
        self._wall: Residual | None = None
        if problem.steered:
            self._wall = wall_rows(problem, problem.steered, unknowns)
            area = self._wall.state_slope().diagonal
            steered = (area > 0) & ~fixed
            self._wall_scale = np.divide(self.diagonal, area, np.zeros(len(area)), where=steered)
            self.kept = self.kept & ~steered
        self.invariant = self.pde.invariant and (self._wall is None or self._wall.invariant)
        remembered = lru_cache(unknowns.clock.steps)
        self._masked, self._action = remembered(self._mask), remembered(self._negate)
        comm, columns = unknowns.domain.comm, unknowns.controls.size
        empty = csr_array((unknowns.states.size, comm.allreduce(columns)))
        self._no_action = Matrix.from_csr(comm, empty, columns)

    def by_control(self) -> Matrix:
        """B."""
        on_wall = self._wall.control_slope() if self._wall else None
        return self._action(self.pde.by_control(), on_wall)

    def linearize(
        self, state: Array, control: Array, B: Matrix | None = None
    ) -> tuple[Array, Array, Block, Matrix]:
        """e, the size of its terms, A and B. Where the equation makes no sense, e is NaN.

        A ``B`` from nearby is good enough for those sizes.
        """
        A, B = self.pde.by_state(), B or self.by_control()
        residual, supply = self.pde.value(state, control), (B @ control.T).T
        residual *= self.kept
        supply *= self.kept
        load = residual + supply
        np.add(np.abs(load, out=load), np.abs(supply, out=supply), out=load)
        if self._wall is not None:
            residual += self._wall_scale * self._wall.value(state, control)
        if not self.pde.affine and not self.positivity.holds():
            residual[:] = np.nan
        return residual, load, Block(A.diagonal * self.kept, A.matrix and self._masked(A.matrix)), B

    def wall_gap(self, state: Array, control: Array) -> Array:
        """state − Dirichlet control, at the nodes that it steers."""
        assert self._wall is not None
        return per_weight(self._wall_scale * self._wall.value(state, control), self.diagonal)

    def _mask(self, A: Matrix) -> Matrix:
        if not anywhere(A.comm, ~self.kept):
            return A
        inner = A.scaled(self.kept.astype(float), (~self.fixed).astype(float))
        masked = A.like(inner.csr() + self._replaced)
        others = self._wall and self._wall.state_slope().matrix  # A wall's value may hold fields.
        return masked + others.scaled(self._wall_scale, 1.0 * ~self.fixed) if others else masked

    @cached_property
    def _replaced(self) -> csr_array:
        return Matrix.from_diagonal(self._no_action.comm, self.diagonal * ~self.kept).csr()

    def _negate(self, in_pde: Matrix | None, on_wall: Matrix | None) -> Matrix:
        action = add(
            in_pde and in_pde.scaled(-1.0 * self.kept),
            on_wall and on_wall.scaled(-self._wall_scale),
        )
        return action or self._no_action


def _capacities(capacity: tuple[Any, ...], unknowns: Unknowns) -> Array:
    """Lumped, for the unknowns as they are assigned."""
    domain, states = unknowns.domain, unknowns.states
    pairs = zip(capacity, components(ufl.TestFunction(states.dolfinx)), strict=True)
    form = sum(abs(own) * test for own, test in pairs) * ufl.dx(domain.mesh)
    return Assembler(domain, with_quadrature(form, "lumped"), states).vector()


def stabilized(problem: Problem) -> ufl.Form:
    """The equation, with any diffusion along the streamlines."""
    stream, y, form = problem.stream, problem.state, problem.equation
    if stream is None or stream.stabilization == "none":
        return form
    own, test = (
        ufl.as_vector(components(x)[stream.field.start : stream.field.stop])
        for x in (y, form.arguments()[0])
    )
    degree = next(x.degree for x in fields_of(y.function_space) if x.components == stream.field)
    dx = ufl.dx(y.function_space.mesh)
    return form + streamline_diffusion(stream.velocity, stream.diffusion, own, test, degree, dx)


def wall_rows(problem: Problem, walls: Sequence[tuple[Any, Any]], unknowns: Unknowns) -> Residual:
    """state = value, for Dirichlet values that may hold the controls, each with its measure."""
    y, v, domain = unknowns.state, problem.equation.arguments()[0], unknowns.domain
    form = sum(
        prescription(y, value, v, domain.region(ds).measure(domain.mesh)) for value, ds in walls
    )
    wall = Residual(with_quadrature(form, "lumped"), unknowns)
    if not wall.affine:
        raise InputError("A Dirichlet value must be linear in the controls and the fields.")
    return wall


class Objective:
    """A functional and some sensors. Unless it is ``quadratic``, the unknowns must be assigned."""

    def __init__(
        self, form: ufl.Form, sensors: Sequence[Sensors], unknowns: Unknowns, fixed: Array
    ) -> None:
        self.form, self._domain, self.free = form, unknowns.domain, (~fixed).astype(float)
        self.by_state = Residual(adjoint_row(form, unknowns.state), unknowns)
        self.by_control = unknowns.controls.gradient(form)
        self._sensors = SensorTerm(sensors, unknowns.states, unknowns.clock) if sensors else None
        self.quadratic = self.by_state.affine and not depends_on(form, unknowns.controls.functions)
        if self.quadratic:  # A concave one needs the methods for nonconvex problems.
            own = self.by_state.by_state().full_diagonal()
            self.quadratic = not anywhere(self._domain.comm, own < 0)
        self._observed = lru_cache(unknowns.clock.steps)(self._observe)

    def value(self, state: Array) -> float:
        """This always needs the unknowns."""
        return self._value.scalar() + (self._sensors.value(state) if self._sensors else 0.0)

    def gradient(self, state: Array, control: Array) -> Array:
        gradient = self.by_state.value(state, control)
        if self._sensors is not None:
            gradient += self._sensors.gradient(state)
        gradient *= self.free
        return gradient

    def curvature(self, bend: Block | None = None, *, convex: bool) -> Block:
        """By the state, with the equation's ``bend`` added."""
        H = self.by_state.by_state()
        if bend is not None:
            H = H.shifted(bend.diagonal) if convex else H + bend
        diagonal = H.diagonal
        if convex and (bend is not None or not self.quadratic):
            diagonal = np.maximum(diagonal, 0)
        sensed = self._sensors.hessian() if self._sensors else None
        return Block(diagonal * self.free, self._observed(H.matrix, sensed))

    @cached_property
    def _value(self) -> Assembler:
        return Assembler(self._domain, self.form)

    def _observe(self, matrix: Matrix | None, sensed: Matrix | None) -> Matrix | None:
        whole = add(matrix, sensed)
        return whole and whole.scaled(self.free, self.free)


class StationaryModel:
    """With time, it is one step's share, without the time derivative."""

    def __init__(self, problem: Problem, unknowns: Unknowns, equation: Equation) -> None:
        self.unknowns, self.equation = unknowns, equation
        form = with_quadrature(problem.objective or ufl.Form([]), problem.mass)
        running = [group for group in problem.sensors if group.times is None]
        self._objective = Objective(form, running, unknowns, equation.fixed)
        self.affine, self.tracks = equation.pde.affine, bool(running) or not form.empty()
        self.quadratic = self.affine and self._objective.quadratic
        self.invariant = self.quadratic and equation.invariant and not running
        self.invariant &= self._objective.by_state.invariant
        """Whether ``linearize`` takes all steps at once, as (steps, unknowns)."""

    def linearize(self, state: Array, control: Array) -> Linearization:
        if not self.quadratic:
            self.unknowns.assign(state, control)
        return Linearization(
            self._objective.gradient(state, control),
            self._objective.by_control(),
            *self.equation.linearize(state, control),
        )

    def stages(self, state: Array, control: Array) -> Iterator[Stage]:
        """A stationary problem has one."""
        yield self.stage(control)

    def stage(self, control: Array) -> Stage:
        """The equation for this control, at the clock's time."""
        B = None

        def equations(state: Array) -> Equations:
            nonlocal B
            if not self.equation.pde.affine:
                self.unknowns.assign(state, control)
            residual, load, A, B = self.equation.linearize(state, control, B)
            return Equations(residual, load, A)

        return equations

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        objective, unknowns = self._objective, self.unknowns
        if self.quadratic:
            R = Block(np.zeros(unknowns.controls.size))
            return Hessian(objective.curvature(convex=convex), R)
        unknowns.assign(iterate.state, iterate.control)
        bend = self.equation.pde.bend(iterate.adjoint * self.equation.kept, convex=convex)
        H, own = objective.curvature(bend.H, convex=convex), self._priced()
        if convex:
            return Hessian(H, Block(np.maximum(bend.R.lumped() + own.diagonal, 0), own.matrix))
        N = add(objective.by_state.by_control(), bend.N)
        return Hessian(H, bend.R + own, N and N.scaled(objective.free))

    def tracking(self, state: Array, control: Array) -> float:
        self.unknowns.assign(state, control)
        return self._objective.value(state)

    @cached_property
    def _priced(self) -> Callable[[], Block]:
        """f_uu."""
        return self.unknowns.controls.hessian(self._objective.form)
