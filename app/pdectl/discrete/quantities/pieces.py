"""The smooth expressions whose largest is a given one: those of abs(a) are a and −a."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import Any

from ufl import classes

from pdectl_forms.lagrangian import depends_on

MOST_PIECES = 16


def pieces(value: Any, side: int, unknowns: list[Any], sign: Callable[[Any], int]) -> list[Any]:
    """With ``side`` −1, the smallest. ``sign`` tells that of a datum, or 0 if it has both."""

    def split(term: Any, side: int) -> list[Any]:
        parts = term.ufl_operands
        if not depends_on(term, unknowns):
            return [term]
        if isinstance(term, classes.Abs) and side > 0:
            return split(parts[0], 1) + [-piece for piece in split(parts[0], -1)]
        if isinstance(term, classes.MaxValue if side > 0 else classes.MinValue):
            return split(parts[0], side) + split(parts[1], side)
        if isinstance(term, classes.Sum):
            sums = [a + b for a, b in product(*(split(part, side) for part in parts))]
            return sums if len(sums) <= MOST_PIECES else [term]
        if isinstance(term, classes.Product | classes.Division) and not parts[0].ufl_free_indices:
            if isinstance(term, classes.Product) and depends_on(parts[1], unknowns):
                parts = parts[::-1]
            if not depends_on(parts[1], unknowns) and (turn := sign(parts[1])):
                return [type(term)(piece, parts[1]) for piece in split(parts[0], side * turn)]
        return [term]

    return split(value, side)
