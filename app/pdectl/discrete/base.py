"""A Problem's spaces, weights and data on its mesh, from which a Program's parts are made."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdectl.algebra import Block, Matrix, compact, per_weight, stored
from pdectl.discrete.bounds import places, weights
from pdectl.discrete.checks.elements import degree
from pdectl.discrete.clock import Clock
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.controls.joined import JoinedControls
from pdectl.discrete.domain import Domain
from pdectl.discrete.elements.by_field import named_fields
from pdectl.discrete.elements.operator import constrains
from pdectl.discrete.elements.quadratic import domain_of
from pdectl.discrete.elements.walls import wall_coefficients
from pdectl.discrete.functions import Equation, StationaryModel
from pdectl.discrete.limits.limit import Limit
from pdectl.discrete.residual import Unknowns
from pdectl.discrete.space import Space
from pdectl.geometry.points import spelled
from pdectl.geometry.region import Region
from pdectl.problem import Problem
from pdectl.program import Constraint, Nodes, Partition
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, anywhere, largest, smallest, total

if TYPE_CHECKING:
    from pdectl.algebra.stencil import Stencil
    from pdectl.discrete.evolution import EvolutionModel
    from pdectl.discrete.stepping.initial import InitialState


class Core(NamedTuple):
    """The part of a program that is about the state. Its model takes the controls' lines."""

    model: StationaryModel | EvolutionModel
    state: Array
    fixed: Array
    nodes: Nodes


CANCELLED = 1e-13
"""A sum with this share of its terms is rounding."""


class DiscreteProblem(ABC):
    """What controls, limits and quantities are assembled from. ``Discretization`` joins those.

    While it is in use, the problem's state and control Functions are its scratch space. Its spaces,
    weights and places are those of one time step.
    """

    equation: Equation
    """Made by ``core``."""
    initial: InitialState
    mean: Stencil
    evolution: EvolutionModel
    """These three exist with time only."""

    def __init__(self, problem: Problem, domain: Domain | None = None) -> None:
        self.problem, self.clock = problem, Clock(problem)
        self.steps = self.clock.steps
        mesh = problem.state.function_space.mesh
        self.domain = domain = domain or domain_of(
            mesh, degree(problem), axisymmetric=problem.axisymmetric
        )
        self.state_fields = named_fields(problem)
        self.states = domain.space(problem.state.function_space)
        self.controls = JoinedControls(problem, domain)
        self.unknowns = Unknowns(domain, problem.state, self.controls, self.clock)
        held = [field.space.coefficients(field.function.x.array) for field in self.controls.fields]
        self.first_state = self.repeated(self.states.coefficients(problem.state.x.array))
        self.first_control = np.repeat(np.concatenate(held), self.steps)
        """The first guess, as a plain one. It may be changed until ``program`` is used."""
        self.stated_walls: Sequence[tuple[Any, Region]] | None = None
        """A config's Dirichlet values as formulas, for the error estimate. A later one wins."""

    @abstractmethod
    def core(self, control: Array, bounds: tuple[Array, Array]) -> Core:
        """Assemble the state's model, for the lines of the controls' first guess and bounds."""

    @cached_property
    @abstractmethod
    def joints(self) -> dict[ControlField, Array]:
        """The values that fixed walls give to smooth Dirichlet controls: lines, NaN elsewhere."""

    @cached_property
    @abstractmethod
    def state_limits(self) -> list[Limit]:
        """The state's bounds as stated: for plain iterates, with the rows of Dirichlet values."""

    @property
    def basic(self) -> bool:
        """Whether the state is one field on one part, not periodic, and all is of degree 1.

        The error estimate and the published methods cover no other problems.
        """
        problem = self.problem
        others = problem.supports, problem.contacts, problem.time and problem.time.periodic
        return self.states.interleaved and self.domain.degree == 1 and not any(others)

    def repeated(self, values: Array) -> Array:
        """Repeat the values of one time step for every step. It may be ``compact``."""
        if self.steps > 1 and len(alike := stored(compact(values))) == 1:
            return np.broadcast_to(alike, len(values) * self.steps)
        return np.repeat(values, self.steps)

    def sampled(self, values: Callable[[], Array], field: str) -> Array:
        """The unknowns of the state or the control, from a function of the clock's time."""
        return values()

    def data(self, values: Callable[[], Array], field: str, source: Any) -> Array:
        """Like ``sampled``, for values that change with time only if ``source`` does."""
        return values()

    def integrated(self, weights: Array) -> Array:
        """From weights in space to those of the unknowns."""
        return weights

    @cached_property
    def state_places(self) -> Array:
        return places(self.domain, self.states, [Region()] * self.states.components)

    def spell(self, unknown: int) -> str:
        """Where a state unknown is, for a message. ``state_places`` must have been used."""
        return spelled(self.state_places[unknown])

    @cached_property
    def volumes(self) -> Array:
        return self.weights(self.states, [Region()] * self.states.components)

    def weights(self, space: Space, regions: list[Region]) -> Array:
        """Each unknown's share of its component's region."""
        return weights(self.domain, space, regions)

    def with_dirichlet_values(self, state: Array) -> tuple[Array, Array]:
        """The state with its Dirichlet values set, and which unknowns have one."""
        values = np.full(self.states.local, np.nan)
        for condition in self.problem.bcs:
            condition.set(values)
        # A condition may know a shared node only on a rank that does not own it.
        given = self.states.collect_largest(np.nan_to_num(values, nan=-np.inf))
        owned = values[self.states.unknowns]
        given = np.where(np.isnan(owned), given, owned)
        fixed = given > -np.inf
        state = np.where(fixed, wall_coefficients(self.states, given, fixed), state)
        return np.where(self.absent, 0.0, state), fixed | self.absent

    @cached_property
    def absent(self) -> Array:
        """The unknowns outside their field's support."""
        if not self.problem.supports:
            return np.zeros(self.states.size, bool)
        regions = [Region()] * self.states.components
        for name, measure in self.problem.supports.items():
            for component in self.state_fields[name].components:
                regions[component] = self.domain.region(measure)
        return np.asarray(self.weights(self.states, regions) == 0)

    @property
    def stated_bounds(self) -> Constraint:
        return self.state_limits[0].block

    def observation(self, H: Block) -> Array:
        """The objective's weight on each state unknown: the row sums of its Hessian ``H``.

        Those of a derivative cancel, so it counts as it would for the smoothest state.
        """
        if H.matrix is None:
            return np.abs(H.diagonal) if H.diagonal.min(initial=0) < 0 else H.diagonal
        smoothest = self.repeated(per_weight(self.rate() * self.volumes, self.equation.diagonal))
        return np.asarray(
            np.maximum(np.abs(H.lumped()), np.abs(H.size()) * np.minimum(smoothest, 1))
        )

    def nodes(self, rate: Array) -> Nodes:
        """One step's unknowns with these rates, all as one field."""
        time, whole = self.problem.time, Partition(self.domain.comm, len(rate), [slice(None)])
        return Nodes(self.volumes, rate, whole, time.durations if time else np.ones(1))

    def rate(self) -> Array:
        """k / L², where a row of the operator is like that of −k Δ and L is the mesh's diagonal."""
        diagonal, volumes = self.equation.diagonal, self.volumes
        grid, comm = self.domain.grid, self.domain.comm
        extent = sum((largest(comm, x) - smallest(comm, x)) ** 2 for x in grid.points.T)
        plane = volumes
        if self.domain.axisymmetric:
            flat = domain_of(self.domain.mesh, self.domain.degree)
            plane = weights(flat, self.states, [Region()] * self.states.components)
        rate = diagonal / volumes * plane ** (2 / grid.dim) / (2 * grid.dim * extent)
        constraining = self.equation.constraining
        rate[constraining] = smallest(comm, rate[~constraining])
        for _, own, _ in self.states.fields:
            if len(own) == 1 and not constrains(self.states, own, constraining):
                rows = self.states.component == own[0]
                moment = self._moment_rate(rows, extent)
                # A history has none, and on an irregular mesh a row's may cancel.
                felt = moment > CANCELLED * diagonal / volumes
                rate = np.where(rows & felt, np.minimum(rate, moment), rate)
        return np.where(rate > 0, rate, largest(comm, rate) or 1.0)

    def _moment_rate(self, rows: Array, extent: float) -> Array:
        """A scalar field's rate by its rows' second moments, which thin cells do not inflate."""
        A, x, comm = self.equation.pde.by_state(), self.state_places.T, self.domain.comm
        x, losses = rows * (x - [[largest(comm, axis)] for axis in x]), A @ (1.0 * rows)
        moment = sum(2 * axis * (A @ axis) - A @ axis**2 - axis**2 * losses for axis in x)
        loss = abs(total(comm, losses[rows])) / total(comm, self.volumes[rows])
        return np.asarray(np.abs(moment) / (len(x) * extent * self.volumes) + loss)

    def same_node(self, bounded: Array, key: Key) -> Matrix:
        """The map to the ``bounded`` states from the first nodal control that covers them."""
        for control, (_, own, _) in product(self.controls.fields, self.states.fields):
            matrix = self.controls.placed(control.at_nodes(self.states, own), control)
            alike = control.space.components == len(own)
            if matrix and alike and not anywhere(matrix.comm, bounded & (matrix.row_sums == 0)):
                return matrix
        raise InputError("needs a nodal source control on the whole bounded region", key)
