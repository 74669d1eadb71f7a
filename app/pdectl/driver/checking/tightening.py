"""`verify.tighten`: move the bounds in by what the check shows, step by step in time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from pdectl.assess.real_part.check import Check
from pdectl.assess.real_part.response import Response
from pdectl.config.cases import SAMPLE
from pdectl.driver.checking.assessment import Assessment
from pdectl.results.verdict import Verdict
from pdectl.runtime.parallel import Array

KEPT, SPARE = 1e-3, 3e-3
"""Shares of its range: by how much a limit may be passed, and how much room it may keep."""
EASING, MOST = 4, 16
"""In so many rounds a margin may shrink again; and the most that there are."""


class Tightening:
    def __init__(self) -> None:
        self.margins: dict[tuple[str | None, str], Array] = {}
        """By the case and the bound's name, one for each of its times. Samples have no name."""
        self._rounds, self._first = 0, 0.0

    def of(self, case: str | None) -> dict[str, Array]:
        """One case's margins."""
        return {name: x for (own, name), x in self.margins.items() if own == _group(case)}

    def moves(self, cases: Iterable[Assessment], objective: float) -> bool:
        """Whether the margins have changed, so that the problem is to be solved again."""
        self._first, moved = self._first if self._rounds else objective, dict[Any, Array]()
        for each in (x for x in cases if x.check):
            assert each.check is not None
            case = _group(each.optimum.discretization.problem.case)
            for name, margins in self._moved(each.optimum, each.check, self.of(case)).items():
                moved[case, name] = np.maximum(margins, moved.get((case, name), 0.0))
        if not moved or self._rounds == MOST:
            return False
        self.margins, self._rounds = self.margins | moved, self._rounds + 1
        return True

    def _moved(self, optimum: Response, check: Check, known: dict[str, Array]) -> dict[str, Array]:
        exact = {
            label: np.where(side.limit.block.weights > 0, side.gap, -np.inf)
            for label, side in optimum.sides.items()
            if not (side.limit.block.penalty or side.limit.averaged or side.limit.eased)
        }
        easing, pressed, moved = self._rounds < EASING, {x[1] for x in optimum.forces}, {}
        for name, here in optimum.worst(exact).items():
            there, size = _by_step(check.excesses[name], here), optimum.ranges[name]
            margins = known.get(name, np.zeros(len(here)))
            spare = easing and name in pressed and margins.any() and there.max() < -SPARE * size
            if spare or there.max() > KEPT * size:
                wanted = np.where((there > 0) | (margins > 0), there - here, 0.0)
                wanted = np.nan_to_num(wanted, posinf=0, neginf=0)
                moved[name] = np.maximum(wanted, 0.0 if easing else margins)
        return {n: x for n, x in moved.items() if np.any(x != known.get(n, 0.0))}

    def _largest(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for (_, name), each in self.margins.items():
            found[name] = max(float(each.max()), found.get(name, 0.0))
        return found

    def explained(self, verdict: Verdict) -> Verdict:
        """A failure, with the margins that led to it."""
        moved = ", ".join(f"`{name}` by {each:.3g}" for name, each in self._largest().items())
        why = f" To keep the limits on the real part, `verify.tighten` has moved in {moved}."
        return replace(verdict, message=verdict.message + why) if moved else verdict

    def figures(self, objective: float) -> dict[str, Any]:
        cost = objective - self._first if self._rounds else 0.0
        return {"rounds": self._rounds, "margins": self._largest(), "cost": cost}


def _group(case: str | None) -> str | None:
    return None if case is None or case.startswith(SAMPLE) else case


def _by_step(parts: Array, here: Array) -> Array:
    """The worst excess that each step's end answers for.

    What passes a bound early in a step that ends with room is left over from the step before.
    """
    within = np.arange(1, parts.shape[1] + 1) / parts.shape[1]
    left = (within < 1) & (np.append(-np.inf, here[:-1]) - here > np.maximum(parts.T, 0)).T
    own, earlier = (np.max(parts, axis=1, where=x, initial=-np.inf) for x in (~left, left))
    return np.asarray(np.maximum(own, np.append(earlier[1:], -np.inf)))
