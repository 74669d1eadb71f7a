"""UFL expressions with first derivatives, evaluated at the points of a rule."""

from __future__ import annotations

from collections import defaultdict
from itertools import product
from math import prod
from typing import Any

import basix.ufl
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_type

from pdectl.algebra.pointwise import Pointwise
from pdectl.assess.accuracy.rules import Points
from pdectl.discrete.space import kind_of

type Slot = tuple[int, int]
"""An argument's component; and 0 for its value, or 1 + the reference axis of its derivative."""
type Factors = dict[tuple[int, ...], dict[tuple[Slot, ...], Any]]
"""By the numbers of the arguments that they multiply, and then by the slot of each."""

_DERIVED = 100
"""Added to an argument's number for its gradient."""


class OutOfReach(Exception):
    """The problem has something that the estimate does not cover."""

    def __init__(
        self,
        reason: str = "a form has interior facets, second derivatives, the cells' size or an"
        " element other than Lagrange's",
    ) -> None:
        super().__init__(reason)


class Integrand:
    """A sum of terms, each linear in some of the arguments."""

    def __init__(self, expression: Any, mesh: Any) -> None:
        expression = expand_derivatives(ufl.as_ufl(expression))
        kinds = (classes.Grad, classes.FacetNormal, classes.JacobianInverse)
        stand_ins = {each: _stand_in(each, mesh) for each in extract_type(expression, kinds)}
        self._meanings = {stand_in: each for each, stand_in in stand_ins.items()}
        if not all(_is_lagrange(f, mesh) for f in extract_type(expression, classes.Coefficient)):
            raise OutOfReach
        self._pointwise = Pointwise(ufl.replace(expression, stand_ins))
        if not self._pointwise.supported:
            raise OutOfReach

    def __call__(self, at: Points) -> Factors:
        terms = self._pointwise(lambda field, k: at.look_up(self._meanings.get(field, field), k))
        factors: Factors = defaultdict(dict)
        for key, value in terms.items():
            ordered = sorted(key, key=lambda argument: argument[0] % _DERIVED)
            found = factors[tuple(number % _DERIVED for number, _ in ordered)]
            for choice in product(*(_slots(at, *argument) for argument in ordered)):
                slots = tuple(slot for slot, _ in choice)
                part = prod((scale for _, scale in choice if scale is not None), start=value)
                found[slots] = found[slots] + part if slots in found else part
        return factors

    def value(self, at: Points) -> Any:
        """Of an expression without arguments."""
        return self(at)[()].get((), 0.0)


def _slots(at: Points, number: int, component: int) -> list[tuple[Slot, Any]]:
    if number < _DERIVED:
        return [((component, 0), None)]
    component, axis = divmod(component, at.grid.dim)
    return [((component, 1 + r), scale) for r, scale in enumerate(at.inverse[:, axis])]


def _stand_in(quantity: Any, mesh: Any) -> Any:
    """A terminal of the same shape, which ``Pointwise`` can take."""
    element = basix.ufl.element("DG", mesh.basix_cell(), 0, shape=quantity.ufl_shape)
    space = ufl.FunctionSpace(mesh.ufl_domain(), element)
    for operand in quantity.ufl_operands:
        if isinstance(operand, classes.Argument):
            return ufl.Argument(space, operand.number() + _DERIVED)
        if not isinstance(operand, classes.Coefficient):
            raise OutOfReach
    return ufl.Coefficient(space)


def _is_lagrange(function: Any, mesh: Any) -> bool:
    space, element = function.function_space, function.ufl_element()
    if space.mesh is not mesh or element.is_mixed or element.is_symmetric:
        return False
    return bool(kind_of(space) or (not element.is_quadrature and element.family_name == "P"))
