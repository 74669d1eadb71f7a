"""The inverse of one step's operator, made of those of its cases and its fields."""

from __future__ import annotations

from functools import partial

from pdectl.linear.equation.by_case import CaseByCase
from pdectl.linear.equation.by_field import FieldByField, separable
from pdectl.linear.equation.kept import Inverse, KeptInverse, NewCycle, factorizes_once
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import summed

TINY = 1000
"""Up to this many states, taking the fields apart costs more than factorising them together."""


def inverse_for(
    step: Layout, cycle: NewCycle, *, repeated: bool, direct: bool = False, eager: bool = False
) -> Inverse:
    """It factorises where that pays, or if it is to be ``direct``.

    Args:
        repeated: Whether each operator serves many solves.
        eager: Whether that holds for the slightest change of a field's operator, too.
    """
    if step.one_case is not None:
        return CaseByCase(
            step, partial(inverse_for, cycle=cycle, repeated=repeated, direct=direct, eager=eager)
        )
    if separable(step) and not (direct or summed(step.comm, len(step.program.fixed)) <= TINY):
        return FieldByField(step, cycle, repeated=repeated, eager=eager)
    return KeptInverse(
        step, cycle, direct=direct or factorizes_once(step, repeated=repeated), repeated=repeated
    )
