"""A control that cannot change the state."""

from __future__ import annotations

import numpy as np

from pdectl.discrete.discretize import Discretization
from pdectl.doubts import doubt
from pdectl.parallel import anywhere
from pdectl.program import Iterate
from pdectl.scrutiny.places import worst


def check(discretization: Discretization, iterate: Iterate) -> None:
    """A field may be idle in parts, but each amplitude must act at some time."""
    comm, controls = discretization.domain.comm, discretization.controls
    idle = discretization.idle(iterate).reshape(-1, discretization.steps).all(axis=1)
    if not anywhere(comm, ~idle):
        subject = "The control"
    elif controls.kind == "real" and anywhere(comm, idle):
        numbers = 1 + np.flatnonzero(np.concatenate(comm.allgather(idle)))
        place = worst(comm, 1.0 * idle, discretization.control_places)[1]
        subject = f"Amplitude {', '.join(map(str, numbers))} of the list, around {place},"
    else:
        return
    doubt(
        "no-effect",
        f"{subject} cannot change the state: the factor that it has in the equation is zero, or"
        " all its nodes have a fixed Dirichlet value. Check `control.profile`, or take its region"
        " out of that boundary condition.",
    )
