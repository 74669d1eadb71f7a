"""A constraint block, with what it stands for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pdectl.algebra import Matrix
from pdectl.discrete.controls.field import ControlField
from pdectl.program import Constraint
from pdectl.runtime.parallel import Array

SIDES = (("lower", -1.0), ("upper", 1.0))


@dataclass(frozen=True, eq=False)
class Limit:
    block: Constraint
    key: str
    """The same on every mesh, and no other block's."""
    of: Literal["state", "rate", "quantity"]
    stated: dict[str, tuple[Array, Array]]
    """By name, the bounds in the user's units. The block has the tightest of them."""
    home: ControlField | Literal["state"] | None
    """The unknowns that it has rows for; None if those are numbers, which rank 0 owns."""
    width: int
    """The rows that each of them has, one for each time."""
    entries: Array | slice = slice(None)
    """Which of them."""
    scale: Array | float = 1.0
    offset: Array | float = 0.0
    """A row is the user's value times the scale, plus this."""
    averaged: bool = False
    """Whether it holds for the mean of all cases' rows, and not for this one's."""
    eased: Matrix | None = None
    """Of a chance limit: what the controls' unknowns add to its rows."""

    def values(self, state: Array, control: Array) -> Array:
        """Of its rows, in the user's units."""
        rows = self.block.values(state, control)
        rows = rows - self.eased @ control if self.eased else rows
        return rows if self.of == "state" else np.asarray((rows - self.offset) / self.scale)

    def holds(self, name: str, side: int) -> Array:
        """The rows in which the block has this name's bound: the tightest, or the first of such."""
        sign, own = SIDES[side][1], self.stated[name][side]
        found, earlier = np.isfinite(own) & (self.block.weights > 0), True
        for other, bounds in self.stated.items():
            earlier &= other != name
            if other != name:
                found &= (np.less if earlier else np.less_equal)(sign * own, sign * bounds[side])
        return np.asarray(found)

    def tightened(self, margins: Mapping[str, Array]) -> Limit:
        """With the block's bounds moved in. Bounds that would cross meet, and move together.

        Args:
            margins: By a name with its side, as in `cap.upper`: one for each time.
        """
        if not any(f"{name}.{word}" in margins for name in self.stated for word, _ in SIDES):
            return self
        block, moved = self.block, []
        for side, (word, sign) in enumerate(SIDES):
            each = [
                (sign * bounds[side]).reshape(-1, self.width) - margins.get(f"{name}.{word}", 0.0)
                for name, bounds in self.stated.items()
            ]
            rows = sign * np.min(each, axis=0).ravel() * self.scale + self.offset
            moved.append(np.where(block.weights > 0, rows, sign * np.inf))
        lower, upper = moved
        crossed = lower > upper
        middle = (block.lower[crossed] + block.upper[crossed]) / 2
        lower[crossed] = upper[crossed] = lower[crossed] + upper[crossed] - middle
        return replace(self, block=replace(block, lower=lower, upper=upper))
