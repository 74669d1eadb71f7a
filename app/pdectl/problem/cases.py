"""Several problems that share their controls."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pdectl.problem import Builder, Problem


@dataclass(frozen=True)
class Cases:
    """Minimise the weighted mean of the problems' objectives, within the bounds of each.

    They have one mesh and the same steps. Controls of one name are shared, unless they are
    ``by_case``. A shared one has the first problem's prices, which count once.
    """

    problems: Mapping[str, Problem | Builder]
    weights: Mapping[str, float] = field(default_factory=dict)
    """By the case's name; 1 for those that it leaves out."""


@dataclass(frozen=True)
class Samples:
    """Cases that are drawn at random. ``problem`` takes the ``parameters`` as keywords."""

    problem: Callable[..., Problem | Builder]
    parameters: Mapping[str, Any]
    """As in a config's `uncertain`, such as {"h": {"uniform": [8, 12]}}."""
    samples: int | None = None
    checks: int | None = None
    """How many samples are optimised for, and how many fresh ones judge the result."""
