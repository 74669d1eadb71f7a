"""Solvers for the Newton system. A new one is a file here and a line in ``SOLVERS``."""

from __future__ import annotations

from collections.abc import Callable

from pdectl.linear.auto import Auto
from pdectl.linear.direct import Direct
from pdectl.linear.fieldsplit import Fieldsplit
from pdectl.linear.multigrid import Multigrid
from pdectl.linear.system import LinearSolver

SOLVERS: dict[str, Callable[..., LinearSolver]] = {
    "auto": Auto,
    "multigrid": Multigrid,
    "fieldsplit": Fieldsplit,
    "direct": Direct,
}
"""Each takes a ``Layout``; its keyword-only parameters are its options in the config."""
