"""A Problem on its mesh, made into a Program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from pdectl.algebra import Matrix, per_weight
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.bounds import bounds_of, components, places
from pdectl.discrete.checks import check
from pdectl.discrete.domain import Domain
from pdectl.discrete.functions import Equation, StationaryModel
from pdectl.discrete.residual import Unknowns
from pdectl.discrete.space import Space
from pdectl.discrete.transfer import interpolate, prolongations, rigid_body_modes
from pdectl.errors import InputError
from pdectl.geometry.points import spelled
from pdectl.geometry.region import Region, union
from pdectl.linear.system import Layout
from pdectl.parallel import Array, anywhere, largest, offset, smallest
from pdectl.problem import Problem
from pdectl.program import ControlTerms, Iterate, Program, StateBounds
from pdectl_forms.lagrangian import depends_on, derive, expand
from pdectl_forms.objective import distance, multiplier_pairing
from pdectl_forms.quadrature import with_quadrature


class Discretization:
    """While it is in use, the problem's state and control Functions are its scratch space."""

    def __init__(self, problem: Problem, domain: Domain | None = None) -> None:
        check(problem)
        self.problem = problem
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
        """Whether the control's components are the parts of one scalar field, each in its region."""
        self.unknowns = Unknowns(domain, problem.state, problem.control, self.controls)

    @cached_property
    def program(self) -> Program:
        problem, states = self.problem, self.states
        state, fixed = self.with_dirichlet_values(problem.state.x.array[states.unknowns])
        control = self.control_terms()
        start = control.clip(problem.control.x.array[self.controls.unknowns])
        guess = Iterate(state, start, np.zeros(states.size), np.zeros(states.size))
        self.unknowns.assign(guess.state, guess.control)

        measures = [region.measure(self.domain.mesh) for region in self.control_regions]
        self.equation = equation = Equation(problem, self.unknowns, fixed, measures)
        model = StationaryModel(problem, self.unknowns, equation, fixed, self.effort)
        observation = np.abs(model.hessian(guess, convex=True).H.lumped())
        volumes = self.weights(states, [Region()] * states.components)
        rate = self.rate(equation.diagonal, volumes)
        bounds = self.stated_bounds.without(fixed)
        return Program(
            states.comm, model, control, bounds, guess, fixed, volumes, rate, observation
        )

    def layout(self, on_nodes: Sequence[Matrix]) -> Layout:
        """``on_nodes`` are the grids' prolongations, from the finest down."""
        program, states, dim = self.program, self.states, self.domain.grid.dim
        modes = None
        if states.components > 1:
            modes = rigid_body_modes(self.state_places, states.components) * ~program.fixed
        transfers = prolongations(on_nodes, states)
        return Layout(program, dim, transfers, states.components, modes)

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
        program, guess = self.program, self.program.guess

        def states(values: Array) -> Array:
            return interpolate(prolongation, coarse.states, self.states, values)

        density = per_weight(iterate.multiplier, coarse.program.bounds.weights)
        # The multiplier of a row that a Dirichlet control replaces is proportional to h.
        adjoint = states(iterate.adjoint * np.where(coarse.equation.kept, 1.0, 0.5))
        control = guess.control
        if self.controls.kind == "nodal":
            spaces = (prolongation, coarse.controls, self.controls)
            cover = interpolate(*spaces, np.ones(coarse.controls.size))
            control = per_weight(interpolate(*spaces, iterate.control), cover)
        elif self.controls.kind == "real":
            amplitudes = np.concatenate(program.comm.allgather(iterate.control))
            control = amplitudes[offset(program.comm, len(control)) :][: len(control)]
        return Iterate(
            np.where(program.fixed, guess.state, states(iterate.state)),
            program.control.clip(control),
            adjoint * ~program.fixed,
            states(density) * program.bounds.weights,
        )

    def weights(self, space: Space, regions: list[Region]) -> Array:
        """Each unknown's share of its component's region."""
        tests = components(ufl.TestFunction(space.dolfinx))
        form = sum(
            multiplier_pairing(test, region.measure(self.domain.mesh))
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

    def control_terms(self) -> ControlTerms:
        problem, domain, controls = self.problem, self.domain, self.controls
        gradient = expand(derive(self.effort, problem.control), problem.state, problem.control)
        return ControlTerms(
            self.control_weights,
            Assembler(domain, gradient.by_control, controls, controls).block(),
            problem.cost,
            -problem.cost * Assembler(domain, gradient.constant, controls).vector(),
            problem.sparsity,
            *bounds_of(domain, controls, self.control_regions, problem.control_bounds, "control"),
        )

    @cached_property
    def stated_bounds(self) -> StateBounds:
        problem, states = self.problem, self.states
        where = problem.state_measure
        regions = [Region() if where is None else self.domain.region(where)] * states.components
        lower, upper = bounds_of(self.domain, states, regions, problem.state_bounds, "state")
        bounded = np.isfinite(lower) | np.isfinite(upper)
        bounds = StateBounds(self.weights(states, regions) * bounded, lower, upper, problem.penalty)
        if problem.lavrentiev is None:
            return bounds
        return replace(bounds, mixing=self._same_node(bounded).scaled(problem.lavrentiev * bounded))

    def rate(self, diagonal: Array, volumes: Array) -> Array:
        """k / L², where a row of the operator is like that of −k Δ and L is the mesh's diagonal."""
        grid, comm = self.domain.grid, self.domain.comm
        extent = sum((largest(comm, x) - smallest(comm, x)) ** 2 for x in grid.points.T)
        rate = diagonal * volumes ** (2 / grid.dim - 1) / (2 * grid.dim * extent)
        return np.where(rate > 0, rate, largest(comm, rate) or 1.0)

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

    def _same_node(self, bounded: Array) -> Matrix:
        """From each control to the state at its node."""
        states, controls = self.states, self.controls
        if controls.kind == "nodal" and controls.components == states.components:
            nodes = np.flatnonzero(states.dof_of_node < states.size // states.components)
            rows, columns = (
                (
                    states.components * space.dof_of_node[nodes, None] + range(states.components)
                ).ravel()
                for space in (states, controls)
            )
            matrix = states.matrix(rows, columns, np.ones(len(rows)), controls)
            if not anywhere(states.comm, bounded & (matrix.row_sums == 0)):
                return matrix
        raise InputError(
            "needs a nodal source control on the whole bounded region", ("state", "lavrentiev")
        )
