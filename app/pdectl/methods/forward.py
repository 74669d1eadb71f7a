"""One simulation: the state for a given control."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.algebra import Block
from pdectl.errors import InputError
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.semismooth.moreau_yosida import hasty_newton
from pdectl.parallel import Array
from pdectl.program import Constraints, Hessian, Iterate, Linearization, Model, Program, StateBounds


class _EquationOnly:
    """The model without its objective, so that the adjoint stays zero."""

    def __init__(self, model: Model) -> None:
        self._model, self.quadratic = model, model.quadratic
        self.tracking = model.tracking

    def linearize(self, state: Array, control: Array) -> Linearization:
        whole = self._model.linearize(state, control)
        return replace(whole, gradient=0 * state, control_gradient=0 * control)

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        return Hessian(Block(np.zeros_like(iterate.state)), Block(np.zeros_like(iterate.control)))


def forward(program: Program, control: Array, run: Run) -> Outcome:
    """The outcome's point belongs to a program without objective or state bounds."""
    nothing = np.zeros_like(program.weights)
    guess = replace(program.guess, control=control, multiplier=nothing)
    fixed = replace(
        program,
        model=_EquationOnly(program.model),
        control=program.control.within(control, control, cost=1.0),
        bounds=Constraints([StateBounds(nothing, nothing - np.inf, nothing + np.inf)]),
        observation=nothing,
    )
    if program.model.quadratic and Point(fixed, guess).linear.A.ignores_constants():
        raise InputError(
            "The PDE alone leaves the state's level open, so there is nothing to simulate."
            " Add a Dirichlet or Robin condition, or a reaction.",
            ("boundary_conditions",),
        )
    return hasty_newton(fixed, Start(guess), run)
