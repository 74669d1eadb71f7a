"""How far the model is trusted: a limit on each control's move, a damping, and a tolerance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdectl.methods.constants import POOR_GAIN, SHORTEST

MOVE = 0.3
"""A coefficient's longest move from a cold start, over its reach. More finds worse layouts."""
REDUCTIONS = 1e-2, 0.3
"""The range of what a step leaves of its model's gradient."""


@dataclass
class TrustRegion:
    radius: float
    widest: float
    damping: float = 3.0
    """In the model's metric."""
    doubt: float = 1.0
    """By what share the last few models have been wrong."""

    @classmethod
    def first(cls, *, affine: bool, warm: bool) -> TrustRegion:
        return cls(1.0 if affine else MOVE, 1.0 if affine or warm else MOVE)

    @property
    def collapsed(self) -> bool:
        return not self.radius > SHORTEST**2

    def reduction(self, error: float) -> float:
        """It is no use to solve a model more closely than it is true."""
        return float(np.clip(max(np.sqrt(error), self.doubt), *REDUCTIONS))

    def judge(self, gain: float, longest: float, *, damped: bool) -> None:
        """After a step with this ``longest`` move, which gained that share of its promise."""
        self.doubt = min(max(abs(1 - gain), self.doubt / 2), 1.0)
        if gain < POOR_GAIN:
            self.radius, self.damping = longest / (2 if gain > 0 else 3), 2 * self.damping
        elif gain > 1 - POOR_GAIN:
            self.radius = min(2 * self.radius, self.widest)
            self.damping /= 3 if damped else 1
