"""Refuse, by name, a malformed Time."""

from __future__ import annotations

import math
from numbers import Integral, Real

import numpy as np
import ufl
from dolfinx import fem

from pdectl.problem import Problem, Sensors, Time
from pdectl.runtime.errors import InputError
from pdectl_forms.lagrangian import depends_on


def check_time(problem: Problem) -> None:
    time, timed = problem.time, [group for group in problem.sensors if group.times is not None]
    if time is None:
        if timed:
            raise InputError("Sensors have `times`, but the Problem has no `time`.")
        return
    if not isinstance(time, Time):
        raise InputError(f"`time` must be a pdectl.Time, not {type(time).__name__}.")
    _check_numbers(time)
    if time.t is not None and not isinstance(time.t, fem.Constant):
        raise InputError("`t` must be a dolfinx.fem.Constant.")
    if time.update is not None and not callable(time.update):
        raise InputError("`update` must be a function of the time.")
    if isinstance(time.capacity, ufl.Form) and not time.capacity.arguments():
        raise InputError("`capacity` must be a coefficient, or a form with a test function.")
    if (terminal := time.terminal) is not None and (
        not isinstance(terminal, ufl.Form)
        or terminal.arguments()
        or depends_on(terminal, problem.unknowns[1:])
    ):
        raise InputError("`terminal` must be a functional of the state alone.")
    if time.periodic and time.steps < 3:
        raise InputError("A periodic problem needs three steps or more.", ("time", "periodic"))
    for control in problem.controls if time.periodic else ():
        if control.rate and control.rate.start is not None:
            message = "has no effect: in a periodic problem the last step comes before the first"
            raise InputError(message, (*control.key, "rate", "from"))
    for group in timed:
        _check_sensors(group, time)


def _check_numbers(time: Time) -> None:
    if not (isinstance(time.end, Real) and 0 < float(time.end) < math.inf):
        raise InputError("`end` must be a number, finite and positive.")
    if not (isinstance(time.steps, Integral) and int(time.steps) >= 1):
        raise InputError("`steps` must be a whole number, at least 1.")
    if time.shares is not None and len(time.shares) != time.steps + 1:
        raise InputError("`steps` does not fit the `times`.")
    if time.scheme not in ("backward-euler", "crank-nicolson", "bdf2"):
        raise InputError(
            f"`scheme` must be backward-euler, crank-nicolson or bdf2, not {time.scheme!r}."
        )
    if isinstance(time.capacity, Real) and not 0 < float(time.capacity) < math.inf:
        raise InputError("`capacity` must be finite and positive.")


def _check_sensors(group: Sensors, time: Time) -> None:
    times, count = np.ravel(group.times), len(np.atleast_2d(group.points))
    weights = 1 if callable(group.weights) else np.size(group.weights)
    if len(times) not in (1, count) or weights not in (1, count) or np.size(group.values) % count:
        raise InputError("Sensors need a time, a value and a weight for each point.")
    if not np.all(time.spans(times)):
        raise InputError(f"The sensors' times must lie between 0 and the end, {time.end:g}.")
