"""A Taylor test of the assembled derivatives that the solvers use.

If D is the derivative of g, then |g(x + h d) − g(x) − h D d| falls like h², and otherwise like h.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from pdectl.discrete.trajectory import discretize
from pdectl.problem import Problem
from pdectl.program import Iterate, Model, Program
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, Comm, anywhere, dot, largest

STEPS = 1e-2 / 4.0 ** np.arange(10)
"""Step lengths, relative to the largest value of the state or the control."""
PASSING_ORDER = 1.8

type Function = Callable[[Iterate], Array]


@dataclass(frozen=True)
class TaylorOrders:
    """The observed orders of the Taylor remainders, one for each derivative.

    An order is about 2 for a right derivative, 1 for a wrong one, and inf if the remainder is
    only rounding. L is the Lagrangian, without the control's cost and the bounds.
    """

    gradient: float
    """The objective's gradient: the lower of the orders along the state and along the control."""
    A: float
    """The equation's derivative by the state."""
    B: float
    """The equation's derivative by the control."""
    hessian_state: float
    """The derivative of ∇L by the state."""
    hessian_control: float
    """The derivative of ∇L by the control."""

    @property
    def passed(self) -> bool:
        return all(order >= PASSING_ORDER for order in astuple(self))


def check_derivatives(problem: Problem) -> TaylorOrders:
    """Run a Taylor test at the present values of the problem's state and control. Collective.

    Their Functions keep those values.
    """
    return taylor_orders(discretize(problem).program)


def taylor_orders(program: Program) -> TaylorOrders:
    """Run a Taylor test at the first guess, with a random adjoint and in random directions."""
    comm, model, random = program.comm, program.model, np.random.default_rng(program.comm.rank)

    def like(values: Array) -> Array:
        return (largest(comm, np.abs(values)) or 1.0) * random.uniform(0.5, 1, len(values))

    at, free = program.guess, ~program.fixed
    dy, du, adjoint = like(at.state) * free, like(at.control), like(at.adjoint) * free
    at = replace(at, adjoint=adjoint)
    linear, hessian = (
        model.linearize(at.state, at.control),
        model.hessian(at, convex=False).multiplied_out(),
    )
    by_state = partial(_order, comm, lambda h: replace(at, state=at.state + h * dy))
    by_control = partial(_order, comm, lambda h: replace(at, control=at.control + h * du))

    def objective(x: Iterate) -> Array:
        return np.array([model.tracking(x.state, x.control)])

    def equation(x: Iterate) -> Array:
        return model.linearize(x.state, x.control).residual

    L_y, L_u = partial(_adjoint_equation, model), partial(_control_equation, model)
    N_du = hessian.N @ du if hessian.N else 0 * dy
    Nt_dy = hessian.N.transposed_times(dy) if hessian.N else 0 * du
    return TaylorOrders(
        gradient=min(
            by_state(objective, dot(comm, linear.gradient, dy)),
            by_control(objective, dot(comm, linear.control_gradient, du)),
        ),
        A=by_state(equation, linear.A @ dy),
        B=by_control(equation, -(linear.B @ du)),
        hessian_state=min(by_state(L_y, hessian.H @ dy), by_state(L_u, Nt_dy)),
        hessian_control=min(by_control(L_y, N_du), by_control(L_u, hessian.R @ du)),
    )


def _adjoint_equation(model: Model, x: Iterate) -> Array:
    linear = model.linearize(x.state, x.control)
    return np.asarray(linear.gradient + linear.A.transposed_times(x.adjoint))


def _control_equation(model: Model, x: Iterate) -> Array:
    linear = model.linearize(x.state, x.control)
    return np.asarray(linear.control_gradient - linear.B.transposed_times(x.adjoint))


def _order(
    comm: Comm, moved: Callable[[float], Iterate], function: Function, slope: Array | float
) -> float:
    """The remainder's order, from the two shortest steps at which it is well above rounding."""
    value = function(moved(0.0))

    def remainder(step: float) -> float:
        rest = function(moved(step)) - value - step * slope
        if anywhere(comm, ~np.isfinite(rest)):
            raise InputError(
                "The problem or a derivative of it is not finite at the values that `state` and"
                " `control` hold. Give them values at which it is."
            )
        return largest(comm, np.abs(rest), 0.0)

    # What a step of next to nothing leaves is rounding.
    noise = 100 * remainder(1e-13) + 1e-13 * largest(comm, np.abs(value), 0.0)
    size = largest(comm, np.abs(slope), 0.0)
    clear: list[float] = []
    for step in STEPS:
        found = remainder(step)
        if found <= noise + 1e-10 * step * size:
            break
        clear.append(found)
    return math.log(clear[-2] / clear[-1], STEPS[0] / STEPS[1]) if len(clear) > 1 else math.inf
