"""What a method is given besides the program, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from petsc4py import PETSc

from pdectl.linear.equation.basis import Basis
from pdectl.linear.equation.state_solver import StateSolver
from pdectl.linear.system import KKT, LinearSolver, Solution, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.program import Iterate, Program
from pdectl.runtime.plan import Plan
from pdectl.runtime.progress import Observer, Step

type Status = Literal["converged", "not-converged", "infeasible"]


@dataclass(frozen=True, eq=False)
class Start:
    iterate: Iterate
    warm: bool = False
    """Whether it is near the optimum: from a coarser mesh, a checkpoint or an earlier result."""
    gamma: float | None = None
    barrier: float | None = None
    """The parameters that the iterate was computed with, if known."""
    suspect: bool = False
    """Whether the coarser mesh's problem was infeasible."""
    interior: bool = False
    """Whether the coarser mesh needed the interior-point method."""
    lifted: bool = False
    """Whether it comes from a coarser mesh."""
    basis: Basis | None = None
    """That of the reduced model which it was found with, on the same mesh."""


@dataclass(frozen=True, eq=False)
class Outcome:
    point: Point
    status: Status | Literal["saddle"]
    gamma: float | None = None
    interior: bool = False
    minimum: bool = False
    """Whether the method has shown that it is no saddle point."""
    descended: bool = False
    """Whether it solves the equation and is better than the start, and so a guess worth keeping."""


@dataclass(eq=False)
class Run:
    """The solve on one mesh: its goal, its budget and its log."""

    solver: LinearSolver
    tolerance: float
    feasibility: float
    max_steps: int
    level: int = 0
    nodes: int = 0
    observer: Observer = field(default_factory=Observer)
    save: Callable[[Start], None] = lambda start: None
    """Is offered, after each step, what a later run would go on from."""
    steps: int = 0
    linear_iterations: int = 0
    history: list[Step] = field(default_factory=list)
    path: list[dict[str, float]] = field(default_factory=list)
    """The Moreau–Yosida problems that were solved: gamma, value, violation."""
    exact: bool = False
    """Whether the problem has exact bounds, whatever penalties a method puts in their place."""
    states: StateSolver | None = None
    """For the equation alone."""
    plan: Plan = field(default_factory=Plan)
    """The linear solver's choices, to which the method adds its own."""
    basis: Basis | None = None
    """That of the reduced model, if the method has one."""
    failed_solves: int = 0
    best: tuple[float, Iterate] | None = None
    """The least error so far, in residual or violation, and its iterate."""
    nearest: tuple[float, Iterate] | None = None
    """The same for the error in the equation or the bounds."""
    _reported: int = 0

    @property
    def exhausted(self) -> bool:
        return self.steps >= self.max_steps

    def residual(self, point: Point, program: Program | None = None) -> float:
        return point.residual(program or point.program, self.feasibility)

    def feasible(self, point: Point) -> bool:
        return point.relative_violation <= self.feasibility

    def accepts(self, point: Point) -> bool:
        return self.feasible(point) and self.residual(point) <= self.tolerance

    def form(self, system: KKT) -> None:
        """Hand a new Newton system to the linear solver. That is what counts as a step."""
        self.steps += 1
        self.solver.update(system)
        PETSc.garbage_cleanup(system.B.comm)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        solution = self.solver.solve(right, tolerance)
        self.linear_iterations += solution.iterations
        self.failed_solves += not solution.converged
        return solution

    def record(
        self,
        method: str,
        point: Point,
        residual: float,
        *,
        gamma: float | None = None,
        barrier: float | None = None,
        active: float | None = None,
    ) -> None:
        iterations, self._reported = self.linear_iterations - self._reported, self.linear_iterations
        share = point.active_share if active is None else active
        place = (self.level, self.nodes, method, self.steps)
        step = Step(*place, residual, point.violation, share, iterations, gamma, barrier)
        self.history.append(step)
        missed = point.relative_violation
        if self.exact and not point.program.exact:
            missed = point.violation / (point.spread or 1.0)
        self.best = _least(self.best, max(residual, missed), point)
        if self.exact and not point.program.model.quadratic:
            self.nearest = _least(self.nearest, max(point.state_residual, missed), point)
        self.observer.step(step)
        self.save(Start(point.iterate, True, gamma, barrier))

    def record_path(self, point: Point, gamma: float) -> None:
        program = point.program
        terms = program.penalized(gamma).terms(point.iterate)
        self.path.append(
            {"gamma": gamma, "value": sum(terms.values()), "violation": point.violation}
        )


def _least(
    known: tuple[float, Iterate] | None, error: float, point: Point
) -> tuple[float, Iterate]:
    return known if known is not None and not error < known[0] else (error, point.iterate)


type Method = Callable[[Program, Start, Run], Outcome]
