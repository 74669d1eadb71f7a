"""Optimal control of PDEs with pointwise bounds on the control and the state."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

import pdectl.runtime.wheel  # noqa: F401
from pdectl.problem import (
    Contact,
    Control,
    Goal,
    Problem,
    Quantity,
    Rate,
    Sensors,
    StateBounds,
    Stream,
    Time,
)
from pdectl.problem.cases import Cases, Samples
from pdectl.runtime.errors import Infeasible, InputError, NotConverged

if TYPE_CHECKING:
    from pdectl.api import solve
    from pdectl.api.taylor import check_derivatives
    from pdectl.results.result import Result

__all__ = [
    "Cases",
    "Contact",
    "Control",
    "Goal",
    "Infeasible",
    "InputError",
    "NotConverged",
    "Problem",
    "Quantity",
    "Rate",
    "Result",
    "Samples",
    "Sensors",
    "StateBounds",
    "Stream",
    "Time",
    "check_derivatives",
    "solve",
]

# DOLFINx takes a second to load, which `pdectl --help` should not wait for.
_LAZY = {"solve": "pdectl.api", "Result": "pdectl.api", "check_derivatives": "pdectl.api.taylor"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'pdectl' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
