"""Rows that sum up the others."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from pdectl.config.sheets.cells import FIGURE, GAP, number

_STATISTIC = re.compile(
    r"((grand|sub) ?)?(totals?|totale?|sum|summe|somme|suma|gesamt|Σ|average|avg|mean|median"
    r"|mittelwert|moyenne|min|minimum|max|maximum|std\.? ?(dev)?|stdev|standard deviation"
    r"|count|samples)\b.{0,20}",
    re.IGNORECASE,
)


def label(row: list[str]) -> str:
    """The word such as `Total` or `Max` that the row starts with, if any."""
    first = next(filter(None, row))
    return first if _STATISTIC.fullmatch(first) else ""


def totals(rows: list[list[str]]) -> NDArray[np.bool_]:
    """A label among figures marks one. Among names it may be a sensor's, so the figures decide."""
    first = rows[0] if rows else []
    names = {n for n, cell in enumerate(first) if not (FIGURE.match(cell) or GAP.fullmatch(cell))}
    labels = list(map(label, rows))
    pairs = zip(labels, rows, strict=True)
    found = np.array([bool(word) and row.index(word) not in names for word, row in pairs], bool)
    end = len(rows)
    while end > 1 and len(rows) - end < 10 and (labels[end - 1] or not rows[end - 1][0]):
        end -= 1
        above = [rows[n] for n in np.flatnonzero(~found[:end])]
        while len(above) > 1 and label(above[-1]) not in ("", labels[0]):
            above.pop()
        found[end] |= _sums_up(rows[end], above, bool(labels[end]))
    return found


def _sums_up(row: list[str], above: list[list[str]], labelled: bool) -> bool:
    """Whether all its numbers are one statistic of their columns, up to rounding."""
    places = [place for place, cell in enumerate(row) if FIGURE.match(cell)]
    if not places:
        return labelled

    def fits(place: int, mark: str) -> NDArray[np.bool_]:
        column = np.array([number(each[place], mark) for each in above if place < len(each)])
        column = column[np.isfinite(column)]
        if len(column) < 2:
            return np.zeros(1, bool)
        statistics = [column.sum(), column.mean()]
        if labelled:
            statistics += [column.min(), column.max(), np.median(column), column.std(ddof=1)]
        digits = len(row[place].partition(mark)[2])
        rounding = 0.51 * 10.0**-digits if labelled and digits else 0
        return np.isclose(number(row[place], mark), statistics, 1e-6, rounding)

    return any(
        np.all(np.broadcast_arrays(*(fits(n, mark) for n in places)), 0).any() for mark in ".,"
    )
