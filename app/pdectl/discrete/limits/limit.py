"""A constraint block, with what it stands for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from pdectl.discrete.controls.field import ControlField
from pdectl.program import Constraint
from pdectl.runtime.parallel import Array


@dataclass(frozen=True, eq=False)
class Limit:
    block: Constraint
    key: str
    """The same on every mesh, and no other block's."""
    of: Literal["state", "rate", "quantity"]
    stated: dict[str, tuple[Array, Array]]
    """By name, the bounds in the user's units. They are infinite in the rows of other names."""
    home: ControlField | Literal["state"] | None
    """The unknowns that it has rows for; None if those are numbers, which rank 0 owns."""
    width: int
    """The rows that each of them has, one for each time."""
    entries: Array | slice = slice(None)
    """Which of them."""
    scale: Array | float = 1.0
    """A row is this times the user's value, but for a constant."""
