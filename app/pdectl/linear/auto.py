"""The default linear solver: the plan's parts, strengthened where a solve shows the need.

A change holds for the rest of the mesh's run, since the later systems are stiffer.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

from pdectl.linear.direct import Direct
from pdectl.linear.leading_case import LeadingCase, acts_alike
from pdectl.linear.multigrid.solver import Multigrid
from pdectl.linear.petsc.krylov import MOST_ITERATIONS
from pdectl.linear.plan import LUMPED, choose, is_small
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.runtime.parallel import largest, summed
from pdectl.runtime.plan import GIVEN, Plan

type Elimination = Literal[
    "diagonal",
    "lumped",
    "consistent",
    "along-time",
    "third-field",
    "assembled",
    "few-controls",
    "few-readings",
]
WIDER = {"": "narrow", "narrow": "medium", "medium": "wide"}
SLOW = 5
"""From this many iterations for each digit on, wider patches are considered."""
ASSEMBLING = {1: 12, 2: 12, 3: 30}
"""From so many iterations for each digit on, by dimension, it pays not to lump the masses."""
ITERATION = 3e4
"""A solve repays a factorisation by one iteration for so many flops an unknown."""
FROM_LINES = 60
"""The same for sweeps over the steps without patches. While lines converge, they are the faster."""
MOST_STATES, WIDEST = 1_100_000, 2000
"""Up to this size and cross-section, ``direct`` takes a minute or so and a few gigabytes."""
MOST_IN_TIME = {1: 100_000, 2: 20_000, 3: 6_000}
"""Up to this many states in all steps, by dimension, it takes about a second."""
ENTRY = 48
"""Bytes for a pair of nodes in the factors: a 2×2 block, and half as much to work in."""


class Auto:
    """Multigrid, or a factorisation where the mesh is tiny or multigrid has stalled."""

    kind = "auto"

    def __init__(
        self,
        layout: Layout,
        *,
        elimination: Elimination | None = None,
        transfers: Literal["geometric", "gamg"] | None = None,
        cycle: Literal["V", "W"] | None = None,
        smoother: Literal["compiled", "petsc"] | None = None,
        time: Literal["lines", "steps"] | None = None,
        patches: Literal["none", "narrow", "medium", "wide"] | None = None,
        coarse: Literal["lu", "dissection"] | None = None,
    ) -> None:
        """Each keyword sets that part of the plan."""
        given = {
            "elimination": elimination,
            "transfers": transfers,
            "cycle": cycle,
            "smoother": smoother,
            "time": time if layout.steps else None,
            "patches": patches,
            "coarse": coarse,
        }
        for part, name in given.items():
            if name is not None:
                layout.plan.decide(part, name, GIVEN)
        self._layout, self._size = layout, summed(layout.comm, len(layout.program.fixed))
        self._solver: Multigrid | Direct | LeadingCase | None = None
        self._price = 0
        """The iterations that the next wider patches would cost, once that is known."""

    @property
    def name(self) -> str:
        return self._solver.name if self._solver else Multigrid.name

    def update(self, system: KKT) -> None:
        if self._solver is None and self._has_leading_case(system):
            case = self._layout.one_case
            assert case is not None
            inner = type(self)(replace(case, plan=self._layout.plan, note=self._layout.note))
            self._solver = LeadingCase(self._layout, inner)
        if self._solver is None:
            choose(system, self._layout, self.kind)
            direct = self._layout.plan["linear"] == Direct.name
            self._solver = (Direct if direct else Multigrid)(self._layout)
        self._system = system
        self._solver.update(system)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        solver, spent = self._solver, 0
        assert solver is not None
        if isinstance(solver, Direct):
            return solver.solve(right, tolerance)
        if isinstance(solver, LeadingCase):
            found = solver.solve(right, tolerance)
            return found if found.converged else self._factorized(right, found)
        slow = round(SLOW * (digits := max(-math.log10(tolerance), 2)))
        while self._may_widen() and (most := max(slow, self._price)) < MOST_ITERATIONS:
            found = solver.solve(right, tolerance, most)
            if found.converged:
                return found._replace(iterations=spent + found.iterations)
            spent += found.iterations
            self._widen(solver, most)
        if self._may_assemble():
            found = solver.solve(right, tolerance, round(ASSEMBLING[self._layout.dim] * digits))
            if found.converged:
                return found._replace(iterations=spent + found.iterations)
            solver, spent = self._assembling(found.iterations), spent + found.iterations
        found = solver.solve(right, tolerance)
        found = found._replace(iterations=spent + found.iterations)
        return found if found.converged else self._factorized(right, found)

    def _has_leading_case(self, system: KKT) -> bool:
        return not (self.kind == "auto" and is_small(self._layout)) and acts_alike(
            system, self._layout
        )

    def _may_assemble(self) -> bool:
        plan = self._layout.plan
        lumps = plan["elimination"] in ("lumped", "consistent") and not self._layout.steps
        return lumps and not plan.given("elimination")

    def _assembling(self, iterations: int) -> Multigrid:
        """A solver that keeps the masses whole."""
        plan = self._layout.plan
        kept = (x for x in plan.parts if x in ("method", "linear") or plan.given(x))
        plan.parts = {part: plan.parts[part] for part in kept}
        plan.decide("elimination", "assembled", f"a lumped solve took over {iterations} iterations")
        self._solver = Multigrid(self._layout)
        self._solver.update(self._system)
        return self._solver

    def _may_widen(self) -> bool:
        plan = self._layout.plan
        lumped = plan["elimination"] in LUMPED
        free = not plan.given("patches") and not (plan["time"] == "lines" and plan.given("time"))
        return lumped and free and plan["patches"] in WIDER and len(plan.levels) > 1

    def _widen(self, solver: Multigrid, iterations: int) -> None:
        """Take the next wider patches, unless they cost far more than these ``iterations``."""
        plan, comm, before = self._layout.plan, self._layout.comm, dict(self._layout.plan.parts)
        why = f"a solve took over {iterations} iterations"
        plan.decide("patches", WIDER[plan["patches"]], why)
        # With distant controls a level amplifies a few errors, and a second visit squares them.
        for part, name in (("cycle", "V"), ("coarse", "dissection"), ("time", "steps")):
            if plan[part] and not plan.given(part):
                plan.decide(part, name, "a bound may hold the state far from its control")
        flops = largest(comm, solver.replanned())
        self._price = round(flops * comm.size / (ITERATION * self._size))
        lines = "time" in before and before["time"].name == "lines"
        self._price = max(self._price, FROM_LINES * lines * (not flops))
        if self._price <= 2 * iterations:
            self._price = 0
            return
        if lines:
            plan.parts = before
        elif "patches" in before:
            plan.parts["patches"] = before["patches"]
        else:
            del plan.parts["patches"]
        solver.replanned()

    def _factorized(self, right: Triple, stalled: Solution) -> Solution:
        """The direct solver's step, if it is allowed, affordable and succeeds."""
        layout = self._layout
        width = layout.components * layout.cross_section()
        affordable = self._size <= MOST_STATES and width <= WIDEST
        if self.kind != "auto" or not (
            self._size <= MOST_IN_TIME[layout.dim] if layout.steps else affordable
        ):
            return stalled
        # Nested dissection keeps the dense separators, and all the smaller ones.
        width *= layout.steps or 1
        size = ENTRY * (8 * width**2 + 4 * self._size * math.log2(2 + width))
        layout.note(
            f"Multigrid stalled; trying the direct solver, which needs about {size / 1e9:.2g} GB."
        )
        direct = Direct(replace(layout, plan=(plan := Plan())))
        direct.update(self._system)
        if not (found := direct.solve(right, 0.0)).converged:
            return stalled
        plan.decide("linear", direct.name, "multigrid stalled")
        self._solver, layout.plan.levels = direct, []
        layout.plan.parts = {
            k: x for k, x in layout.plan.parts.items() if k == "method"
        } | plan.parts
        return found._replace(iterations=stalled.iterations)


class OnlyMultigrid(Auto):
    """The same, but it never factorises the whole system."""

    kind = "multigrid"
