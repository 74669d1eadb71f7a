"""The estimate of an optimum's error, and the warning that it raises."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pdectl.assess.real_part.response import Response
from pdectl.assess.scrutiny.places import worst
from pdectl.discrete.discretize import Discretization
from pdectl.geometry.grid import Grid
from pdectl.program import Iterate
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, Comm, largest, norm1, smallest, total

SAFETY = 2.0
"""The interval is so many times the likely error,"""
CANCELLED = 0.1
"""and wider by this share of what cancels among the nodes' errors."""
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
    """The continuous problem's objective less the discrete one, and an interval that holds it."""

    objective: float
    """The discrete one."""
    scale: float
    """What its error is measured by: the objective, without an offset that swells it."""
    noise: float
    """An error below this says nothing: the objective is as good as zero."""
    shares: Array | None = None
    """Each owned node's part of ``space``, where that is known."""
    space: float = 0.0
    time: float | None = None
    """From the residuals, with their signs."""
    gross: float = 0.0
    """The sum of the shares, without their signs."""
    seen: float = 0.0
    """The size that runs on other meshes and steps suggest."""
    quantities: dict[str, float] = field(default_factory=dict)
    """Likewise, of each quantity's error."""
    edges: EdgeErrors | None = None
    """None where the estimate is extrapolated."""

    @classmethod
    def of(cls, response: Response) -> Estimate:
        """Without any error yet."""
        return cls(response.objective, scale_of(response), noise_of(response))

    def with_shares(self, comm: Comm, shares: Array) -> Estimate:
        """With more of the mesh's error."""
        shares = shares if self.shares is None else shares + self.shares
        return replace(self, shares=shares, space=total(comm, shares), gross=norm1(comm, shares))

    @property
    def likely(self) -> float:
        """The error's size. Its two parts may cancel, but only by chance."""
        return max(abs(self.space) + abs(self.time or 0.0), self.seen)

    @property
    def size(self) -> float:
        """Half the interval's width."""
        return SAFETY * self.likely + CANCELLED * (self.gross - abs(self.space))

    def figures(self) -> dict[str, Any]:
        found: dict[str, Any] = {"objective": self.size}
        if self.time is not None:
            share = abs(self.time) / (abs(self.space) + abs(self.time) or 1.0)
            found |= {"space": (1 - share) * self.size, "time": share * self.size}
        errors = {name: SAFETY * error for name, error in self.quantities.items()}
        return found | ({"quantities": errors} if errors else {})


def scale_of(response: Response) -> float:
    """The objective; or less, what its terms change by as the state moves by its spread."""
    point, iterate, comm = response.point, response.iterate, response.comm
    pulls = np.abs(point.linear.gradient) + np.abs(point.slopes.on_state(iterate.multiplier))
    acting = slice(response.discretization.composition.packing.acting)
    worth = norm1(comm, (point.linear.control_gradient * iterate.control)[acting])
    worth += point.terms["control"] + point.terms["sparsity"]
    worth += point.program.nodes.totals(pulls) @ point.spreads
    return min(abs(response.objective), float(worth))


def objective_of(discretization: Discretization, iterate: Iterate) -> float:
    terms = discretization.program.terms(iterate)
    return sum(terms.values()) - terms["penalty"]


def noise_of(response: Response) -> float:
    """An exact fit's objective is all error, on any mesh. That is no fault while it is small."""
    program, y = response.discretization.program, response.iterate.state
    comm, terms = program.comm, response.point.terms
    rounding = ROUNDING**2 * total(comm, np.einsum("i,i,i", program.observation, y, y))
    miss = CLOSE * (largest(comm, y) - smallest(comm, y))
    close = total(comm, program.observation) * miss**2 / 2
    unpriced = terms["control"] + terms["sparsity"] <= rounding
    return max(rounding, close) if unpriced and abs(terms["tracking"]) <= close else rounding


def warn(estimate: Estimate, grid: Grid) -> None:
    scale, error = abs(estimate.objective), estimate.likely
    if error <= max(COARSE * scale, estimate.noise):
        return
    remedy = "Refine the mesh: use `mesh.adapt` or `mesh.refine`."
    if estimate.shares is not None:
        place = worst(grid.comm, np.abs(estimate.shares), grid.points)[1]
        remedy = remedy.replace(":", f", above all near {place}:")
    if abs(estimate.time or 0.0) > abs(estimate.space):
        remedy = "Most of it comes from the time steps: take more, or a scheme of second order."
    share = f"{error / scale:.0%}" if error < scale else "all of it or more"
    doubt("coarse-mesh", f"The objective is off by an estimated {share}. {remedy}")
