"""A Problem on its mesh, made into a Program."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl

from pdectl.algebra import Block, Matrix, per_weight
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.bounds import bounds_of, components, places
from pdectl.discrete.clock import Clock
from pdectl.discrete.domain import Domain
from pdectl.discrete.functions import Equation, StationaryModel
from pdectl.discrete.residual import Unknowns
from pdectl.discrete.space import Space
from pdectl.discrete.transfer import interpolate, prolongations, rigid_body_modes
from pdectl.errors import InputError
from pdectl.geometry.points import spelled
from pdectl.geometry.region import Region, union
from pdectl.parallel import Array, anywhere, largest, offset, smallest, total
from pdectl.problem import Problem
from pdectl.program import (
    Constraints,
    ControlBlock,
    Controls,
    Iterate,
    LavrentievBounds,
    Layout,
    Program,
    StateBounds,
)
from pdectl_forms.lagrangian import depends_on, expand
from pdectl_forms.objective import distance
from pdectl_forms.optimality import OptimalitySystem, multiplier_pairing
from pdectl_forms.quadrature import with_quadrature


class Discretization:
    """While it is in use, the problem's state and control Functions are its scratch space.

    Its spaces, weights and places are those of one time step.
    """

    def __init__(self, problem: Problem, domain: Domain | None = None) -> None:
        self.problem, self.clock = problem, Clock(problem)
        self.steps = self.clock.steps
        self.domain = domain = domain or Domain(problem.state.function_space.mesh)
        self.states = domain.space(problem.state.function_space)

        whole = domain.space(problem.control.function_space)
        self.control_regions = self._control_regions(whole)
        weights = self.weights(whole, self.control_regions)
        self.controls = whole.restricted(weights > 0)
        self.control_weights = weights[weights > 0]
        if not anywhere(domain.comm, weights > 0):
            raise InputError("The control's region is empty.", ("control", "where"))
        self.in_pieces = isinstance(problem.control_measure, list | tuple)
        """Whether the control's components are the parts of one field, each in its region."""
        self.unknowns = Unknowns(domain, problem.state, problem.control, self.controls, self.clock)
        self.first_state = self.repeated(problem.state.x.array[self.states.unknowns])
        self.first_control = self.repeated(problem.control.x.array[self.controls.unknowns])
        """The first guess. It may be changed until ``program`` is used."""
        self.stated_walls: Sequence[tuple[Any, Region]] | None = None
        """A config's Dirichlet values as formulas, for the error estimate. A later one wins."""

    @cached_property
    def program(self) -> Program:
        state, fixed = self.with_dirichlet_values(self.first_state)
        control = Controls([self.control_block()])
        start = control.clip(self.first_control)
        guess = Iterate(state, start, np.zeros(len(state)), np.zeros(len(state)))
        model = self.step_model(state, start, fixed)
        observation = self.observation(model.hessian(guess, convex=True).H)
        bounds, comm = Constraints([self.stated_bounds.without(fixed)]), self.domain.comm
        return Program(
            comm, model, control, bounds, guess, fixed, self.volumes, self.rate(), observation
        )

    def step_model(self, state: Array, control: Array, fixed: Array) -> StationaryModel:
        self.unknowns.assign(state, control)
        measures = [region.measure(self.domain.mesh) for region in self.control_regions]
        self.equation = Equation(self.problem, self.unknowns, fixed, measures)
        if not (positivity := self.equation.positivity).holds():
            raise InputError(
                f"At the first guess, with its Dirichlet values, {positivity.breach}.",
                ("pde", "diffusion"),
            )
        return StationaryModel(self.problem, self.unknowns, self.equation)

    def settled(self, iterate: Iterate) -> Iterate:
        """With their cheapest values for the controls that act on nothing, as on a fixed wall.

        At a small cost, any value of theirs would pass the optimality test.
        """
        problem, control = self.problem, self.program.control
        priced = problem.objective is not None and depends_on(problem.objective, [problem.control])
        coupled = problem.lavrentiev or (problem.cost and control.mass.matrix is not None)
        if priced or coupled or depends_on(self.equation.pde.remainder, [problem.control]):
            return iterate
        if not anywhere(self.domain.comm, idle := self.idle(iterate)):
            return iterate
        if problem.cost:
            diagonal = control.curvature.diagonal
            best = control.prox(control.pull / diagonal, diagonal / control.weights)[0]
        else:
            best = control.clip(
                self._data(self._reference, "control", problem.reference) * (not problem.sparsity)
            )
        return replace(iterate, control=np.where(idle, best, iterate.control))

    def idle(self, iterate: Iterate) -> Array:
        """Which controls have no effect on the equation."""
        B = self.program.model.linearize(iterate.state, iterate.control).B
        return np.asarray(B.transposed_times(np.random.default_rng(0).random(B.rows)) == 0)

    def _reference(self) -> Array:
        controls, regions = self.controls, self.control_regions
        parts = components(self.problem.reference, controls.components)
        means = [self.domain.means(controls, regions, 0.0 if x is None else x) for x in parts]
        return np.asarray(np.array(means)[controls.component, np.arange(controls.size)])

    def repeated(self, values: Array) -> Array:
        """The same at every step."""
        return np.repeat(values, self.steps)

    def sampled(self, values: Callable[[], Array], field: str) -> Array:
        """The unknowns of the state or the control, from a function of the clock's time."""
        return values()

    def from_series(self, series: Array, times: Array | None) -> Array:
        """The unknowns, from the (times, unknowns) values of an earlier result."""
        return np.asarray(series[-1])

    def frames(self, iterate: Iterate) -> Iterator[Iterate]:
        """The fields at each time of the output, with the clock at that time."""
        yield iterate

    def per_step(self, values: Array) -> list[Array]:
        """For each time of the output, the values of the step that ends there."""
        return [values]

    def layout(self, on_nodes: Sequence[Matrix]) -> Layout:
        """``on_nodes`` are the grids' prolongations, from the finest down."""
        program, states, dim = self.program, self.states, self.domain.grid.dim
        modes = None
        if states.components > 1:
            modes = rigid_body_modes(self.state_places, states.components) * ~self.equation.fixed
        transfers = prolongations(on_nodes, states)
        width = self.domain.grid.cross_section
        steps = self.steps if self.problem.time else None
        return Layout(
            program,
            dim,
            transfers,
            states.components,
            modes,
            cross_section=width,
            places=lambda: self.state_places,
            control_nodes=lambda: self.control_nodes,
            amplitudes=self.controls.kind == "real",
            steps=steps,
        )

    @cached_property
    def state_places(self) -> Array:
        return places(self.domain, self.states, [Region()] * self.states.components)

    @cached_property
    def control_places(self) -> Array:
        return places(self.domain, self.controls, self.control_regions)

    def spell(self, unknown: int) -> str:
        """Where a state unknown is, for a message. ``state_places`` must have been used."""
        return spelled(self.state_places[unknown])

    def lift(self, coarse: Discretization, iterate: Iterate, prolongation: Matrix) -> Iterate:
        """An iterate of the next coarser mesh, interpolated to this one."""
        program, comm = self.program, self.domain.comm

        def states(values: Array, field: str) -> Array:
            spatial = partial(interpolate, prolongation, coarse.states, self.states)
            return self._refined(coarse, spatial, values, field)

        def amplitudes(values: Array) -> Array:
            size = self.controls.size
            return np.concatenate(comm.allgather(values))[offset(comm, size) :][:size]

        control = program.guess.control
        if self.controls.kind == "nodal":
            nodal = partial(interpolate, prolongation, coarse.controls, self.controls)
            cover = self.repeated(nodal(np.ones(coarse.controls.size)))
            control = per_weight(self._refined(coarse, nodal, iterate.control, "control"), cover)
        elif self.controls.kind == "real":
            control = self._refined(coarse, amplitudes, iterate.control, "control")
        density = per_weight(iterate.multiplier, coarse.program.bounds.weights)
        # The multiplier of a row that a Dirichlet control replaces is proportional to h.
        adjoint = iterate.adjoint * coarse.repeated(np.where(coarse.equation.kept, 1.0, 0.5))
        return Iterate(
            np.where(program.fixed, program.guess.state, states(iterate.state, "state")),
            program.control.clip(control),
            states(adjoint, "adjoint") * ~program.fixed,
            states(density, "multiplier") * program.bounds.weights,
        )

    @cached_property
    def volumes(self) -> Array:
        return self.weights(self.states, [Region()] * self.states.components)

    def weights(self, space: Space, regions: list[Region]) -> Array:
        """Each unknown's share of its component's region."""
        tests = components(ufl.TestFunction(space.dolfinx))
        form = sum(
            multiplier_pairing(1, test, region.measure(self.domain.mesh))
            for test, region in zip(tests, regions, strict=True)
        )
        return Assembler(self.domain, with_quadrature(form, "lumped"), space).vector()

    def with_dirichlet_values(self, state: Array) -> tuple[Array, Array]:
        """The state with them, and which unknowns have one."""
        values = np.full(self.states.local, np.nan)
        for condition in self.problem.bcs:
            condition.set(values)
        # A condition may know a shared node only on a rank that does not own it.
        given = self.states.collect_largest(np.nan_to_num(values, nan=-np.inf))
        owned = values[: self.states.size]
        given = np.where(np.isnan(owned), given, owned)
        return np.where(given > -np.inf, given, state), given > -np.inf

    @cached_property
    def effort(self) -> ufl.Form:
        """½ ∫ |control − reference|²."""
        problem, parts = self.problem, components(self.problem.control)
        references = components(problem.reference, len(parts))
        form = sum(
            distance(
                part, 0.0 if reference is None else reference, 1.0, region.measure(self.domain.mesh)
            )
            for part, reference, region in zip(parts, references, self.control_regions, strict=True)
        )
        return with_quadrature(form, problem.mass)

    def control_block(self) -> ControlBlock:
        problem, domain, controls = self.problem, self.domain, self.controls
        row = OptimalitySystem(problem.state, problem.control, self.effort).gradient_row
        gradient = expand(row.objective, problem.state, problem.control)
        pull = Assembler(domain, gradient.constant, controls).vector
        limits = partial(
            bounds_of, domain, controls, self.control_regions, problem.control_bounds, "control"
        )
        lower, upper = self._data(lambda: np.array(limits()), "control", problem.control_bounds)
        return ControlBlock(
            self.control_weights,
            Assembler(domain, gradient.by_control, controls, controls).block(),
            problem.cost,
            -problem.cost * self._data(pull, "control", problem.reference),
            problem.sparsity,
            lower,
            upper,
            partial(self._effort, Assembler(domain, self.effort)),
        )

    def _effort(self, form: Assembler, control: Array) -> float:
        self.problem.control.x.array[:] = self.controls.spread(control)
        return form.scalar()

    @cached_property
    def stated_bounds(self) -> StateBounds:
        problem, states = self.problem, self.states
        where = problem.state_measure
        regions = [Region() if where is None else self.domain.region(where)] * states.components
        limits = partial(bounds_of, self.domain, states, regions, problem.state_bounds, "state")
        lower, upper = self._data(lambda: np.array(limits()), "state", problem.state_bounds)
        bounded = np.isfinite(lower) | np.isfinite(upper)
        weights = self._integrated(self.weights(states, regions)) * bounded
        if problem.lavrentiev is None:
            return StateBounds(weights, lower, upper, problem.penalty)
        epsilon = self._same_node(bounded).scaled(problem.lavrentiev * bounded)
        return LavrentievBounds(weights, lower, upper, problem.penalty, epsilon=epsilon)

    def observation(self, H: Block) -> Array:
        """Its row sums. Those of a derivative cancel: it counts as for the smoothest state."""
        if H.matrix is None:
            return np.abs(H.diagonal)
        smoothest = self.repeated(per_weight(self.rate() * self.volumes, self.equation.diagonal))
        return np.asarray(
            np.maximum(np.abs(H.lumped()), np.abs(H.size()) * np.minimum(smoothest, 1))
        )

    def rate(self) -> Array:
        """k / L², where a row of the operator is like that of −k Δ and L is the mesh's diagonal."""
        diagonal, volumes = self.equation.diagonal, self.volumes
        grid, comm = self.domain.grid, self.domain.comm
        extent = sum((largest(comm, x) - smallest(comm, x)) ** 2 for x in grid.points.T)
        rate = diagonal * volumes ** (2 / grid.dim - 1) / (2 * grid.dim * extent)
        if self.states.components == 1:
            # On thin cells the diagonal overrates k; a row's second moment does not.
            A, x = self.equation.pde.by_state(), self.state_places.T
            x, losses = x - [[largest(comm, axis)] for axis in x], A.lumped()
            moment = sum(2 * axis * (A @ axis) - A @ axis**2 - axis**2 * losses for axis in x)
            thin = np.abs(moment) / (grid.dim * extent * volumes)
            rate = np.minimum(rate, thin + abs(total(comm, losses)) / total(comm, volumes))
        return np.where(rate > 0, rate, largest(comm, rate) or 1.0)

    def _data(self, values: Callable[[], Array], field: str, source: Any) -> Array:
        """Like ``sampled``, for values that change with time only if ``source`` does."""
        return values()

    def _integrated(self, weights: Array) -> Array:
        """From weights in space to those of the unknowns."""
        return weights

    def _refined(
        self, coarse: Discretization, spatial: Callable[[Array], Array], values: Array, field: str
    ) -> Array:
        return spatial(values)

    def _control_regions(self, space: Space) -> list[Region]:
        where: Any = self.problem.control_measure
        if where is None:
            terms = self.problem.equation.integrals()
            regions = [
                self.domain.region(t) for t in terms if depends_on(t, [self.problem.control])
            ]
            on_cells = [region for region in regions if not region.of_facets]
            return [union(list(dict.fromkeys(on_cells or regions)))] * space.components
        if isinstance(where, ufl.Measure):
            return [self.domain.region(where)] * space.components
        if len(where) != space.components:
            raise InputError(f"`control_measure` needs one measure, or {space.components}.")
        return [self.domain.region(measure) for measure in where]

    @cached_property
    def control_nodes(self) -> Matrix | None:
        """From each nodal control to the state at its node, in the same component."""
        states, controls = self.states, self.controls
        if controls.kind != "nodal" or controls.components > states.components:
            return None
        nodes = np.flatnonzero(states.dof_of_node < states.size // states.components)
        rows, columns = (
            (space.components * space.dof_of_node[nodes, None] + range(controls.components)).ravel()
            for space in (states, controls)
        )
        return states.matrix(rows, columns, np.ones(len(rows)), controls)

    def _same_node(self, bounded: Array) -> Matrix:
        matrix = self.control_nodes
        alike = self.controls.components == self.states.components
        if matrix and alike and not anywhere(matrix.comm, bounded & (matrix.row_sums == 0)):
            return matrix
        raise InputError(
            "needs a nodal source control on the whole bounded region", ("state", "lavrentiev")
        )
