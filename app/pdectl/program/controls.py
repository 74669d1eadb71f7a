"""Control blocks, each with the terms  cost/2 uᵀMu − pullᵀu + sparsity Σ mᵢ|uᵢ|  and its bounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from pdectl.algebra import Block, add
from pdectl.algebra.matrix import picking
from pdectl.program.compound import Compound
from pdectl.program.variation import Variation
from pdectl.runtime.parallel import Array


@dataclass(frozen=True, eq=False)
class ControlBlock:
    weights: Array
    """m, by the vertex rule."""
    mass: Block
    """M."""
    cost: float
    pull: Array
    """cost · ∫ reference φᵢ."""
    sparsity: float
    lower: Array
    upper: Array
    effort: Callable[[Array], float]
    """½ ∫ |control − reference|²."""
    stiffness: Block | None = None
    """K, of the prices on its gradient and its rate. They add uᵀKu/2, and a share of ``pull``."""
    roughness: Callable[[Array], float] = lambda control: 0.0
    """The value of those prices."""
    steps: int = 1
    """The unknowns of each of its lines in time. A steady control has one."""
    variation: Variation | None = None

    @property
    def curvature(self) -> Block:
        own = self.mass.scaled(self.cost)
        return own if self.stiffness is None else own + self.stiffness

    def price(self, control: Array) -> float:
        variation = self.variation.value(control) if self.variation else 0.0
        return self.cost * self.effort(control) + self.roughness(control) + variation

    def rescaled(self, unit: float, weight: float) -> ControlBlock:
        """The same terms for the control in this ``unit``, with weights that are so much larger."""
        return ControlBlock(
            weight * self.weights,
            self.mass.scaled(weight),
            self.cost * unit**2 / weight,
            unit * self.pull,
            self.sparsity * unit / weight,
            self.lower / unit,
            self.upper / unit,
            lambda control: self.effort(unit * control) * weight / unit**2,
            self.stiffness and self.stiffness.scaled(unit**2),
            lambda control: self.roughness(unit * control),
            self.steps,
            self.variation and self.variation.scaled(unit),
        )


class Controls(Compound[ControlBlock]):
    def __init__(self, blocks: Sequence[ControlBlock]) -> None:
        super().__init__(blocks)
        self.pull = self.joined([block.pull for block in blocks])
        self.costs = self.for_each([block.cost for block in blocks])
        self.sparsities = self.for_each([block.sparsity for block in blocks])
        self.cost = min(block.cost for block in blocks)
        self.sparsity = max(block.sparsity for block in blocks)

    @cached_property
    def mass(self) -> Block:
        return self._diagonal([block.mass for block in self.blocks])

    @cached_property
    def curvature(self) -> Block:
        return self._diagonal([block.curvature for block in self.blocks])

    @cached_property
    def variation(self) -> Variation | None:
        parts = []
        for block, before in zip(self.blocks, self.starts, strict=True):
            if own := block.variation:
                pick = picking(own.D.comm, before + np.arange(own.D.columns), len(self.weights))
                parts.append(replace(own, D=own.D.times(pick)))
        return Variation.joined(parts) if parts else None

    def gradient(self, control: Array) -> Array:
        return self.curvature @ control - self.pull

    def clip(self, control: Array) -> Array:
        return np.minimum(np.maximum(control, self.lower), self.upper)

    def prox(self, trial: Array, stiffness: Array | float) -> tuple[Array, Array]:
        """argmin stiffness/2 (u − trial)² + sparsity |u| in the bounds; and where it is smooth."""
        shrunk, smooth = trial, self.lower < self.upper
        if self.sparsity:
            shrunk = np.sign(trial) * np.maximum(np.abs(trial) - self.sparsities / stiffness, 0)
            smooth &= (shrunk != 0) | (self.sparsities == 0)
        return self.clip(shrunk), smooth & (shrunk >= self.lower) & (shrunk <= self.upper)

    def anchored(self, centre: Array, stiffness: float) -> Controls:
        """With the proximal term stiffness/2 ‖u − centre‖² added."""
        return Controls(
            [
                replace(b, cost=b.cost + stiffness, pull=b.pull + stiffness * (b.mass @ part))
                for b, part in self.parts(centre)
            ]
        )

    def within(self, lower: Array, upper: Array, **changes: float) -> Controls:
        """With other bounds, and any other prices."""
        return Controls(
            [
                replace(block, lower=low, upper=high, **changes)  # type: ignore[arg-type]
                for (block, low), high in zip(self.parts(lower), self.split(upper), strict=True)
            ]
        )

    def _diagonal(self, blocks: Sequence[Block]) -> Block:
        """The block diagonal matrix."""
        if len(blocks) == 1:
            return blocks[0]
        placed = (
            block.matrix and block.matrix.padded(before, len(self.weights))
            for block, before in zip(blocks, self.starts, strict=True)
        )
        return Block(self.joined([block.diagonal for block in blocks]), reduce(add, placed))
