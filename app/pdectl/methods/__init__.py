"""The outer methods. A new one is a file here and a line in ``METHODS``."""

from __future__ import annotations

from collections.abc import Callable

from pdectl.methods.auto import auto
from pdectl.methods.interior_point import interior_point
from pdectl.methods.run import Outcome
from pdectl.methods.semismooth_newton import semismooth_newton

METHODS: dict[str, Callable[..., Outcome]] = {
    "auto": auto,
    "semismooth-newton": semismooth_newton,
    "interior-point": interior_point,
}
"""Each takes a program, a start and a run; its keyword-only parameters are its options."""
