"""CSV files as spreadsheets and instruments save them: columns of numbers, and their times."""

from pdectl.config.clock import Span

__all__ = ["Span"]
