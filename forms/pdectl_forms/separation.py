"""Forms as  Σ aₖ(t) Fₖ:  factors that vary in time alone, times forms that do not."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import basix.ufl
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals

from pdectl_forms.lagrangian import depends_on

_UNIFORM = (classes.Constant, classes.ConstantValue, classes.MultiIndex, classes.Label)


def separated(
    forms: Sequence[ufl.Form], moving: Collection[Any]
) -> list[tuple[Any, list[ufl.Form]]] | None:
    """Each factor with its share of each of the forms; None if they do not separate.

    Args:
        moving: The Constants and Coefficients that change with time.
    """
    integrals = [term for form in forms for term in form.integrals()]
    factors = dict.fromkeys(x for term in integrals for x in _factors(term.integrand(), moving))
    if not factors or None in factors:
        return None
    mesh = integrals[0].ufl_domain()
    space = ufl.FunctionSpace(mesh, basix.ufl.element("P", mesh.ufl_cell().cellname, 1))
    symbols = {factor: ufl.Coefficient(space) for factor in factors}
    forms = [form if form.empty() else ufl.replace(form, symbols) for form in forms]
    if any(depends_on(x, [*symbols.values()]) for x in _conditions(forms)):
        return None
    found = [(factor, [_slope(x, symbol) for x in forms]) for factor, symbol in symbols.items()]
    if any(depends_on(form, [*symbols.values()]) for _, parts in found for form in parts):
        return None
    found.append((1.0, [_form(x, dict.fromkeys(symbols.values(), ufl.zero())) for x in forms]))
    return [(factor, parts) for factor, parts in found if not all(x.empty() for x in parts)]


def _factors(term: Any, moving: Collection[Any]) -> list[Any]:
    """The largest scalar parts that vary in time alone. None stands for a field that varies."""
    found, seen, left = list[Any](), set(), [term]
    while left:
        terminals = list(traverse_unique_terminals(part := left.pop()))
        if part in seen or not any(x in moving for x in terminals):
            continue
        seen.add(part)
        number = not (
            isinstance(part, classes.Condition) or part.ufl_shape or part.ufl_free_indices
        )
        if number and all(isinstance(x, _UNIFORM) for x in terminals):
            found.append(part)
        elif part._ufl_is_terminal_:
            found.append(None)
        else:
            left += part.ufl_operands
    return found


def _conditions(forms: Sequence[ufl.Form]) -> list[Any]:
    """A term that switches on a factor can have a constant derivative without being affine."""
    return [x for form in forms for x in ufl.algorithms.extract_type(form, classes.Condition)]


def _slope(form: ufl.Form, symbol: Any) -> ufl.Form:
    form = ufl.Form([term for term in form.integrals() if depends_on(term, [symbol])])
    return form if form.empty() else _form(ufl.derivative(form, symbol, ufl.as_ufl(1.0)), {})


def _form(form: ufl.Form, values: dict[Any, Any]) -> ufl.Form:
    """With these values in place, and without the integrals that vanish."""
    found = form if form.empty() else expand_derivatives(ufl.replace(form, values))
    return found if isinstance(found, ufl.Form) else ufl.Form([])
