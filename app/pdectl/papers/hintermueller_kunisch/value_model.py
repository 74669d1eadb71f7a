"""Hintermüller and Kunisch's models (4.3) and (4.5) of the Moreau–Yosida value function V(γ)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from pdectl.algebra import per_weight
from pdectl.methods.certificates.optimality import Point
from pdectl.program import Program
from pdectl.runtime.parallel import total


class Sample(NamedTuple):
    gamma: float
    value: float
    slope: float

    @classmethod
    def at(cls, program: Program, point: Point) -> Sample:
        """The penalised objective and its derivative by γ. On the path they are V and V̇."""
        bounds, gamma = program.bounds, program.bounds.penalty or np.nan
        force, terms = bounds.force(point.values), program.terms(point.iterate)
        stretch = per_weight(force, bounds.stiffness)
        terms["penalty"] = total(program.comm, force * stretch) / 2
        slope = total(program.comm, force * (stretch / 2 - bounds.offset)) / gamma
        return cls(gamma, sum(terms.values()), slope)


class ValueModel(NamedTuple):
    """m(γ) = C₁ − C₂ / (D + γ)ʳ + B / γʳ. It touches V at ``sample``, which gives C₁."""

    sample: Sample
    C2: float
    D: float
    B: float
    r: float

    @classmethod
    def fit(cls, sample: Sample, reference: Sample, r: float, *, shifted: bool) -> ValueModel:
        """D makes it pass through the reference, as nearly as a positive D can.

        Without a shift λ̄, B = 0. With one, the reference's slope is the fourth condition.
        """

        def model(log_d: float) -> ValueModel:
            D = sample.gamma * float(np.exp(log_d))
            rise = [r * (D + each.gamma) ** (-r - 1) for each in (sample, reference)]
            if not shifted:
                return cls(sample, sample.slope / rise[0], D, 0.0, r)
            fall = [r * each.gamma ** (-r - 1) for each in (sample, reference)]
            C2 = sample.slope * fall[1] - reference.slope * fall[0]
            C2 = max(C2 / (rise[0] * fall[1] - rise[1] * fall[0] or np.inf), 0.0)
            return cls(sample, C2, D, (C2 * rise[0] - sample.slope) / fall[0], r)

        def miss(log_d: float) -> float:
            return model(log_d)(reference.gamma) - reference.value

        ends = (float(np.log(reference.gamma / sample.gamma)) - 10, 10.0)
        if miss(ends[0]) * miss(ends[1]) < 0:
            return model(brentq(miss, *ends))
        return model(min(ends, key=lambda end: abs(miss(end))))

    def __call__(self, gamma: float) -> float:
        return self.sample.value + self._varying(gamma) - self._varying(self.sample.gamma)

    def bend(self, gamma: float) -> float:
        """The distance from its tangent."""
        tangent = self.sample.slope * (gamma - self.sample.gamma)
        return abs(self._varying(gamma) - self._varying(self.sample.gamma) - tangent)

    def _varying(self, gamma: float) -> float:
        return float(self.B / gamma**self.r - self.C2 / (self.D + gamma) ** self.r)
