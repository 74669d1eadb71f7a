"""Dates and clock times: how they are spelled, and the one clock that a config's files share."""

from pdectl.config.clock.shared import Clock, Span
from pdectl.config.clock.stamps import Stamps

__all__ = ["Clock", "Span", "Stamps"]
