"""Constraint blocks  lower ≤ D (state, control) ≤ upper,  with D linear or linearised.

A block with a ``penalty`` γ has the Moreau–Yosida term  γ/2 Σ mᵢ violationᵢ²  in their place.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from pdectl.algebra import Matrix, add, per_weight, zeros
from pdectl.algebra.newton_system import Border
from pdectl.program.compound import Compound
from pdectl.program.multiplier import penalty_force
from pdectl.runtime.parallel import Array, Comm


class Curvature(NamedTuple):
    """DᵀWD for a diagonal W: what it adds to the diagonals of H and R, to N, as dense rows, and
    to the rest of H and R."""

    H: Array | float = 0.0
    R: Array | float = 0.0
    N: Matrix | None = None
    borders: tuple[Border, ...] = ()
    H_matrix: Matrix | None = None
    R_matrix: Matrix | None = None


class Entries(NamedTuple):
    """Those of some chosen rows. ``row`` counts among these, and ``column`` among all ranks'."""

    row: Array = np.zeros(0, int)
    column: Array = np.zeros(0, int)
    value: Array = np.zeros(0)

    @classmethod
    def of(cls, matrix: Matrix | None, rows: Array) -> Entries:
        if matrix is None:
            return cls()
        chosen = matrix.assembled.csr()[rows].tocoo()
        chosen.eliminate_zeros()
        return cls(chosen.row, chosen.col, chosen.data)


@dataclass(frozen=True, eq=False)
class Constraint(ABC):
    """A block of rows. They are scaled to about the state's units."""

    weights: Array
    """m. Where they are zero, the bounds are infinite."""
    lower: Array
    upper: Array
    penalty: float | None

    @abstractmethod
    def values(self, state: Array, control: Array) -> Array:
        """D (state, control)."""

    @abstractmethod
    def curvature(self, stiffness: Array) -> Curvature: ...

    def excess(self, values: Array) -> Array:
        """Positive above the upper bound, negative below the lower, zero between."""
        nearest = np.maximum(values, self.lower)
        return np.asarray(np.subtract(values, nearest.clip(None, self.upper, nearest), out=nearest))

    def entries(self, comm: Comm, rows: Array) -> tuple[Entries, Entries]:
        """Some of this rank's rows of D: by the state, and by the control."""
        raise TypeError("Only the derivative at a point has entries.")

    def changes(self, state: Array, control: Array) -> Array:
        """|D| (state, control): the most that changes of these sizes make of each row."""
        return np.abs(self.values(state, control))

    def at(self, state: Array, control: Array) -> Constraint:
        """With its derivative there for D."""
        return self

    def on_state(self, multiplier: Array) -> Array | float:
        """The state's part of Dᵀ multiplier."""
        return 0.0

    def on_control(self, multiplier: Array) -> Array | float:
        return 0.0

    @property
    def at_states(self) -> bool:
        """Whether its rows stand at the mesh's nodes, and may hold the states there."""
        return True

    @property
    def by_control(self) -> Matrix | None:
        """The control's part of D, where that is sparse."""
        return None


class Constraints(Compound[Constraint]):
    """The first block has one row for each state unknown. ``shift`` is λ̄ in the penalties."""

    def __init__(self, blocks: Sequence[Constraint], shift: Array | None = None) -> None:
        super().__init__(blocks)
        self.shift = shift
        penalties = [block.penalty or 0.0 for block in blocks]
        self.penalty = max(penalties) if all(penalties) else None
        """The largest, unless a block is exact."""
        self.soft = any(penalties)
        """Whether any block has a penalty."""
        self._penalties = self.for_each(penalties)

    def values(self, state: Array, control: Array) -> Array:
        return self.joined([block.values(state, control) for block in self.blocks])

    def changes(self, state: Array, control: Array) -> Array:
        return self.joined([block.changes(state, control) for block in self.blocks])

    def at(self, state: Array, control: Array) -> Constraints:
        blocks = tuple(block.at(state, control) for block in self.blocks)
        return self if blocks == self.blocks else Constraints(blocks)

    def on_state(self, multiplier: Array) -> Array | float:
        return reduce(np.add, (block.on_state(part) for block, part in self.parts(multiplier)))

    def on_control(self, multiplier: Array) -> Array | float:
        return reduce(np.add, (block.on_control(part) for block, part in self.parts(multiplier)))

    def curvature(self, stiffness: Array) -> Curvature:
        each = (block.curvature(part) for block, part in self.parts(stiffness))
        H, R, N, borders, *matrices = zip(*each, strict=True)
        diagonals = reduce(np.add, H), reduce(np.add, R)
        rest = (reduce(add, parts) for parts in matrices)
        return Curvature(*diagonals, reduce(add, N), sum(borders, ()), *rest)

    def relaxed(self, stiffness: Array) -> Constraints:
        """With a penalty in each exact row, which has this ``stiffness`` in place of γm."""
        relaxed = Constraints([replace(b, penalty=b.penalty or np.inf) for b in self.blocks])
        relaxed.stiffness = np.where(self.exact, stiffness, self.stiffness)
        return relaxed

    def penalized(self, gamma: float | None, shift: Array | None = None) -> Constraints:
        """No block gets a larger γ than it has. Beside exact blocks, only those are shifted."""
        if shift is not None and self.penalty is None:
            shift = shift * self.exact
        return Constraints(
            [replace(b, penalty=gamma and min(gamma, b.penalty or gamma)) for b in self.blocks],
            shift,
        )

    def on_nodes(self, multiplier: Array) -> Array:
        """The first block's part."""
        return self.split(multiplier)[0]

    def from_nodes(self, multiplier: Array) -> Array:
        """The first block's part, and zeros for the others."""
        return np.pad(multiplier, (0, len(self.weights) - len(multiplier)))

    @property
    def by_control(self) -> Matrix | None:
        """Of the first block, for the published methods that take no other."""
        return self.blocks[0].by_control

    def excess(self, values: Array) -> Array:
        return self.joined([block.excess(part) for block, part in self.parts(values)])

    def force(self, values: Array) -> Array:
        """The derivative of the Moreau–Yosida term: max(0, λ̄ + γm (values − upper)), and so on."""
        return self._multiplier_row(values, slope=False)

    def force_slope(self, values: Array) -> Array:
        """The derivative of ``force``: γm on the active set, and zero elsewhere."""
        return self._multiplier_row(values, slope=True)

    def _multiplier_row(self, values: Array, *, slope: bool) -> Array:
        if not self.soft:
            return zeros(len(values))
        shifted = values if self.shift is None else values + self.offset
        return penalty_force(shifted, self.lower, self.upper, self.stiffness, slope=slope)

    @cached_property
    def stiffness(self) -> Array:
        """γm; zero in exact rows."""
        return self._penalties * self.weights if self.soft else zeros(len(self.weights))

    @cached_property
    def exact(self) -> Array:
        """The rows that no penalty replaces."""
        return np.broadcast_to(self._penalties == 0, self.weights.shape)

    @cached_property
    def offset(self) -> Array:
        """λ̄ / γm: how far the shift moves the bounds."""
        if self.shift is None:
            return zeros(len(self.weights))
        return per_weight(self.shift, self.stiffness)
