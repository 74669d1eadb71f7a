"""The estimate of an optimum's error, and the warning that it raises."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdectl.assess.scrutiny.places import worst
from pdectl.discrete.discretize import Discretization
from pdectl.geometry.grid import Grid
from pdectl.program import Iterate
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, largest, smallest, total

COARSE = 0.1
"""The share of the objective from which its error is warned of."""
ROUNDING = 1e-7
"""The miss that a solve leaves where the target can be met exactly, as a share of the state."""
CLOSE = 1e-3
"""A miss of this share of the state's range, with no price on the control, is an exact fit."""


class EdgeErrors(NamedTuple):
    """Of this rank's edges, without the signs: what halving each could gain."""

    ends: Array
    """Global node numbers."""
    sizes: Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """The continuous problem's objective less the discrete one, with its sign."""

    objective: float
    """The discrete one."""
    shares: Array
    """Each owned node's part of ``space``."""
    space: float
    time: float | None
    noise: float
    """An error below this says nothing: the objective is as good as zero."""
    edges: EdgeErrors | None = None
    """None where the estimate is extrapolated."""

    @property
    def size(self) -> float:
        """The two parts may cancel, but only by chance."""
        return abs(self.space) + abs(self.time or 0.0)

    def figures(self) -> dict[str, float]:
        parts = {} if self.time is None else {"space": abs(self.space), "time": abs(self.time)}
        return {"objective": self.size} | parts


def objective_of(discretization: Discretization, iterate: Iterate) -> float:
    terms = discretization.program.terms(iterate)
    return sum(terms.values()) - terms["penalty"]


def noise_of(discretization: Discretization, optimum: Iterate) -> float:
    """An exact fit's objective is all error, on any mesh. That is no fault while it is small."""
    program, y = discretization.program, optimum.state
    comm, terms = program.comm, program.terms(optimum)
    rounding = ROUNDING**2 * total(comm, np.einsum("i,i,i", program.observation, y, y))
    miss = CLOSE * (largest(comm, y) - smallest(comm, y))
    close = total(comm, program.observation) * miss**2 / 2
    unpriced = terms["control"] + terms["sparsity"] <= rounding
    return max(rounding, close) if unpriced and abs(terms["tracking"]) <= close else rounding


def warn(estimate: Estimate, grid: Grid) -> None:
    value = estimate.objective
    if estimate.size <= max(COARSE * abs(value), estimate.noise):
        return
    place = worst(grid.comm, np.abs(estimate.shares), grid.points)[1]
    remedy = f"Refine the mesh, above all near {place}: use `mesh.adapt` or `mesh.refine`."
    if abs(estimate.time or 0.0) > abs(estimate.space):
        remedy = "Most of it comes from the time steps: take more, or a scheme of second order."
    error = (
        f"{estimate.size / abs(value):.0%}" if estimate.size < abs(value) else "all of it or more"
    )
    doubt("coarse-mesh", f"The objective is off by an estimated {error}. {remedy}")
