"""A control that cannot change the state."""

from __future__ import annotations

import numpy as np

from pdectl.assess.scrutiny.places import worst
from pdectl.discrete.checks.problem import in_equation
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import idle_at
from pdectl.discrete.ensemble import Ensemble
from pdectl.program import Iterate
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, anywhere


def check(ensemble: Ensemble, iterate: Iterate) -> None:
    """A field may be idle in parts, but each amplitude must act at some time, in some case."""
    discretization, acting = (
        ensemble.first,
        ensemble.forces(1.0 * ~idle_at(ensemble.program, iterate)),
    )
    for field, _, idle in discretization.each_control(acting[0] == 0):
        width = discretization.steps if field.varies else 1
        if not field.stated.lumped and in_equation(discretization.problem, field.stated):
            _check(field, idle.reshape(-1, width).all(axis=1))


def _check(field: ControlField, idle: Array) -> None:
    comm, name = field.space.comm, f" `{field.name}`" * (field.name != "control")
    if not anywhere(comm, ~idle):
        subject = f"The control{name}"
    elif field.space.kind == "real" and anywhere(comm, idle):
        numbers = 1 + np.flatnonzero(np.concatenate(comm.allgather(idle)))
        place = worst(comm, 1.0 * idle, field.places)[1]
        subject = f"Amplitude {', '.join(map(str, numbers))} of the list{name}, around {place},"
    else:
        return
    doubt(
        "no-effect",
        f"{subject} cannot change the state: the factor that it has in the equation is zero, or"
        " all its nodes have a fixed Dirichlet value. Check `control.profile`, or take its region"
        " out of that boundary condition.",
        field.name,
    )
