"""What the linear solvers may know of the mesh."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pdectl.algebra import Matrix
from pdectl.algebra.chain import links_of
from pdectl.algebra.stencil import DIFFERENCE
from pdectl.program.partition import Partition
from pdectl.program.program import Program
from pdectl.runtime.parallel import Array, Comm
from pdectl.runtime.plan import Plan


@dataclass(frozen=True, eq=False)
class Field:
    """One field of a mixed state."""

    gather: Matrix
    """From one step's state to this field's unknowns, with its components interleaved."""
    degree: int
    prolongations: Sequence[Matrix]
    components: int
    near_kernel: Array | None
    laplacian: Callable[[], Matrix] | None
    """For a multiplier, such as a pressure. It stands for the block of A that this field lacks."""


@dataclass(frozen=True, eq=False)
class Layout:
    program: Program
    dim: int
    prolongations: Sequence[Matrix] = ()
    """Between the geometric levels, from the finest down."""
    components: int = 1
    near_kernel: Array | None = None
    """Rows that A nearly maps to zero, such as rigid-body modes. None: the constant."""
    note: Callable[[str], None] = field(default=lambda message: None)
    cross_section: Callable[[], float] = field(default=lambda: np.inf)
    """About how many nodes cut the mesh in two. Its cube is the work of a factorisation."""
    places: Callable[[], Array] = field(default=lambda: np.zeros((0, 1)))
    """The coordinates of one step's state unknowns."""
    control_nodes: Callable[[], Matrix | None] = field(default=lambda: None)
    """From a nodal control's unknowns to the states at their nodes and steps."""
    amplitudes: bool = False
    """Whether the controls are numbers that each act on a region."""
    steps: int | None = None
    """In time; None for a stationary problem."""
    degree: int = 1
    """The highest of state and controls. At 2, the first prolongation is from degree 1."""
    fields: Sequence[Field] = ()
    """Of a mixed state. They have the prolongations and the near kernel."""
    hats: Callable[[], Matrix] | None = None
    """If some are multipliers: in the row of each of their unknowns, its basis function at the
    nodes of all unknowns."""
    ramps: Callable[[], Array] = field(default=lambda: np.zeros((0, 1), int))
    """The unknowns of the controls that have a rate, as (lines, steps)."""
    numbers: Callable[[], Array] = field(default=lambda: np.zeros(0, int))
    """The unknowns of the controls that are amplitudes."""
    loads: int = 0
    """How many right sides the equation is to be solved for at once."""
    cases: int = 1
    one_case: Layout | None = None
    """Of several cases, whose states follow each other: the layout of the first."""
    plan: Plan = field(default_factory=Plan)
    """The solvers enter their choices here."""

    @cached_property
    def crosswise(self) -> Array:
        """For each unknown of the control, whether more than its rate ties it to others."""
        program, ramps = self.program, self.ramps()
        guess, bounds = program.guess, program.bounds
        limits = bounds.at(guess.state, guess.control).curvature(1.0 * (bounds.weights > 0))
        own = program.model.hessian(guess, convex=True).multiplied_out()
        prices = own.R, program.control.curvature
        probe = np.random.default_rng(self.comm.rank).random(len(guess.control))
        found = np.zeros(len(probe), bool)
        for ties in filter(None, [limits.R_matrix, *(price.matrix for price in prices)]):
            gap = ties @ probe - probe * (ties @ np.ones(len(probe)))
            gap[ramps] -= DIFFERENCE.transposed(links_of(ties, ramps) * DIFFERENCE(probe[ramps]))
            found |= np.abs(gap) > 1e-13 * np.abs(ties.diagonal)
        return found

    @cached_property
    def one_step(self) -> Layout:
        """The layout of one time step's state, as a stationary problem."""
        case = self.one_case and self.one_case.one_step
        return replace(self, program=self.program.last_step, steps=None, one_case=case)

    def of_field(self, field: Field) -> Layout:
        """That of one field alone, from the layout of one step."""
        gather, program = field.gather, self.program
        whole, nodes = Partition(self.comm, gather.rows, [slice(None)]), program.nodes
        nodes = replace(
            nodes, volumes=gather @ nodes.volumes, rate=gather @ nodes.rate, fields=whole
        )
        fixed = gather @ (1.0 * program.fixed) > 0
        return Layout(
            replace(program, fixed=fixed, nodes=nodes),
            self.dim,
            field.prolongations,
            field.components,
            None if field.near_kernel is None else field.near_kernel * ~fixed,
            cross_section=self.cross_section,
            places=lambda: np.stack([gather @ axis for axis in self.places().T], axis=1),
            degree=field.degree,
            loads=self.loads,
        )

    @property
    def plain(self) -> bool:
        """Whether all is of degree 1, and the state one field."""
        return self.degree == 1 and not self.fields

    @property
    def comm(self) -> Comm:
        return self.program.comm
