"""A list of blocks as one vector, which is all that a method sees of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from pdectl.runtime.parallel import Array


class Bounded(Protocol):
    @property
    def weights(self) -> Array: ...
    @property
    def lower(self) -> Array: ...
    @property
    def upper(self) -> Array: ...


class Compound[B: Bounded]:
    """Each rank has its share of the first block, then of the second, and so on."""

    def __init__(self, blocks: Sequence[B]) -> None:
        self.blocks = tuple(blocks)
        self._sizes = [len(block.weights) for block in blocks]
        self.starts = [int(start) for start in np.cumsum([0, *self._sizes[:-1]])]
        self.weights = self.joined([block.weights for block in blocks])
        self.lower = self.joined([block.lower for block in blocks])
        self.upper = self.joined([block.upper for block in blocks])

    def joined(self, parts: Sequence[Array]) -> Array:
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def split(self, values: Array) -> list[Array]:
        return np.split(values, self.starts[1:])

    def parts(self, values: Array) -> Iterator[tuple[B, Array]]:
        return zip(self.blocks, self.split(values), strict=True)

    def for_each(self, numbers: Sequence[float]) -> Array | float:
        """From one number a block to one an entry, or to one for all."""
        return numbers[0] if len(set(numbers)) == 1 else np.repeat(numbers, self._sizes)
