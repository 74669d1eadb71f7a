"""Herzog and Sachs's finite differences in 3D.

Lumped elements on a box of tetrahedra are the seven-point stencil. But their own interpolation
makes a V-cycle too weak for the paper's margin in τ, and the safeguard then rejects the first
σ and τ of every Newton step. So the levels are joined trilinearly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

from pdectl import config
from pdectl.driver.config_levels import ConfigHierarchy
from pdectl.driver.driver import Driver
from pdectl.driver.family import Family
from pdectl.driver.watching import Log
from pdectl.geometry.hierarchy import build_levels
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.run import Run
from pdectl.program import Program
from pdectl.results.result import Result
from pdectl.runtime.parallel import total
from pdectl.runtime.progress import Observer


class SevenPoints(ConfigHierarchy):
    def __init__(self, case: dict[str, Any]) -> None:
        super().__init__(config.load(case), MPI.COMM_WORLD, lambda note: None)
        bricks = config.load(case | {"mesh": {"box": case["mesh"]["box"] | {"cell": "hexahedron"}}})
        same_nodes = build_levels(self.comm, bricks.settings.mesh, lambda note: None)
        self.levels = [
            replace(level, prolongation=other.prolongation)
            for level, other in zip(self.levels, same_nodes, strict=True)
        ]

    def solve(self) -> Result:
        """Converged or not."""
        return Driver(Family([self]), self.case.settings.solver, Log(Observer())).optimize()


@dataclass(eq=False)
class AbsoluteRun(Run):
    """With the paper's residual, h^(3/2) times the Euclidean norm of the integrated equations.

    It is for a penalised state bound and a control without bounds.
    """

    h: float = 1.0

    def residual(self, point: Point, program: Program | None = None) -> float:
        force = point.program.bounds.force(point.values)
        gradients = point.state_gradient(force), point.control_gradient(point.program, force)
        squares = sum(total(point.comm, r**2) for r in (point.linear.residual, *gradients))
        return float((self.h**3 * squares) ** 0.5)
