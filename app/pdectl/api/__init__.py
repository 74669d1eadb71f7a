"""The Python interface. The command line is a thin shell over it."""

import pdectl.runtime.stack  # noqa: F401  # isort: skip

from pdectl.api.describe import describe
from pdectl.api.entry import run, simulate, solve
from pdectl.api.reducing import reduce
from pdectl.results.result import Result

__all__ = ["Result", "describe", "reduce", "run", "simulate", "solve"]
