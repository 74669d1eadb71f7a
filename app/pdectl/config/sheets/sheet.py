"""A CSV file as headings and rows of data, which knows the line of each."""

from __future__ import annotations

import csv
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pdectl.config.faults import closest, printable, shown
from pdectl.config.sheets.cells import FIGURE, MEASURE, THOUSANDS, Heading, matches, number
from pdectl.config.sheets.layout import Row, find_header, split, without_totals
from pdectl.config.text import read_text
from pdectl.config.units import unit_of
from pdectl.runtime.doubts import doubt
from pdectl.runtime.errors import InputError

MAX_BYTES = 64 * 1024**2
_MAX_UNIT_ROWS = 3
_MAX_REPORTED = 10

type Column = NDArray[np.float64]
type Mask = NDArray[np.bool_]
type Name = str | int
"""A column's heading, or its position from 1."""


@dataclass(frozen=True)
class Options:
    """The config's keys beside a file. See ``config.readings.keys``."""

    time: Name | None = None
    unit: str | None = None
    format: str | None = None
    zone: str | None = None
    missing: tuple[float | str, ...] | None = None
    outliers: str | None = None
    restart: str | None = None
    lines: tuple[int, ...] | None = None


class Sheet:
    def __init__(
        self,
        path: Path,
        required: Sequence[Name],
        is_time: Callable[[Heading], object],
        options: Options | None = None,
        usual: Callable[[int], list[str]] = lambda width: [""] * width,
    ) -> None:
        """A file without a header has the headings that are ``usual`` for so many columns."""
        self.path, self.options = path, options or Options()
        text = read_text(path, MAX_BYTES).replace("\N{MINUS SIGN}", "-")
        try:
            self._delimiter, header = find_header(text, required, is_time)
            rows = split(text, self._delimiter)
        except csv.Error as error:
            raise InputError(f"{path}: not valid CSV: {error}") from None
        self.header_line, self.headed = max(header.line, 1), bool(header.cells)
        if not rows:
            raise self.header_error("the file is empty")
        self.preamble = " ".join(" ".join(row.cells) for row in rows if row.line <= header.line)
        rows = [row for row in rows if row.line > header.line]
        units = list(takewhile(lambda row: not row.figures, rows[:_MAX_UNIT_ROWS]))
        below = [_units(row) for row in units if row.cells != header.cells]
        repeats = [row.cells for row in (header, *units)]
        rows = [row for row in rows if row.cells not in repeats and not row.is_remark]
        self._data = self._chosen(rows)
        width = header.width or max(row.width for row in self._data)
        names = header.cells[:width] or usual(width)
        inside = _take_units(self._data, width)
        columns = list(zip_longest(names, inside, *below, fillvalue=""))[:width]
        self.headings = [Heading.of(text, rest) for text, *rest in columns]
        for name in (name for name in required if not matches(str(name), self.headings)):
            self.place(name)  # Raises, unless it is a position.
        advice = "; with decimal commas, separate the columns by `;`" * (self._delimiter == ",")
        long = np.array([any(row.cells[width:]) for row in self._data])
        self.refuse(long, f"the row has more cells than the header{advice}")

    def find(self, name: str) -> int | None:
        found = matches(name, self.headings)
        if len(found) > 1:
            advice = f"give its position, such as {found[0] + 1}"
            raise self.header_error(f"more than one column is called {shown(name)}; {advice}")
        return found[0] if found else None

    def place(self, name: Name) -> int:
        """The index of a column that must be there."""
        found = self.find(str(name))
        if isinstance(name, int) and 0 < name <= len(self.headings):
            if found not in (None, name - 1):
                advice = f'write "{name}" for the heading, or the other column\'s heading'
                raise self.header_error(f"{name} is both a position and a heading; {advice}")
            return name - 1
        if found is not None:
            return found
        if isinstance(name, int):
            raise self.header_error(f"there is no column {name}, only {len(self.headings)}")
        if not self.headed:
            advice = "give each column by its position, as in `column: 2` or `time: 1`"
            raise self.header_error(f"there is no header with {shown(name)}; {advice}")
        match = closest(name, (each.name for each in self.headings))
        known = printable(", ".join(each.text[:30] for each in self.headings[:20]))
        advice = f"is it {shown(match)}? It" if match else "it"
        raise self.header_error(f"the header has no column {shown(name)}; {advice} has {known}")

    def title(self, place: int) -> str:
        text = self.headings[place].text
        return f"column {shown(text) if text and self.headed else place + 1}"

    @property
    def lines(self) -> list[int]:
        return [row.line for row in self._data]

    def cells(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for _, cells in self._data]

    def keep(self, wanted: Mask) -> None:
        self._data = [self._data[row] for row in np.flatnonzero(wanted)]

    def blank(self, place: int) -> None:
        """Empty a column, so that nothing heeds it."""
        self.headings[place] = Heading.of("")
        for row in self._data:
            row.cells[place : place + 1] = [""]

    def numbers(self, places: Sequence[int]) -> list[Column]:
        """NaN where a cell holds none. The columns must agree on the decimal mark."""
        columns = [self.cells(place) for place in places]
        mark = self._decimal_mark(columns)
        return [np.array([number(cell, mark) for cell in column]) for column in columns]

    def require(self, place: int, given: Mask, advice: str = "") -> None:
        """Refuse the rows in which the column has no number."""
        cells, needs = self.cells(place), f"{self.title(place)} needs a number"
        self._report(~given, lambda row: f"{needs}, not {shown(cells[row])}{advice}")

    def refuse(self, bad: Mask, message: str) -> None:
        self._report(bad, lambda row: message)

    def warn(self, rows: Mask, message: str) -> None:
        if found := np.flatnonzero(rows).tolist():
            more = f" and {len(found) - 1} more" * (len(found) > 1)
            place = f"{self.path}:{self._data[found[0]].line}{more}"
            doubt("ignored-input", printable(f"{place}: {message}"))

    def header_error(self, message: str) -> InputError:
        return self.error(self.header_line, message)

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}:{line}: {message}")

    def _report(self, bad: Mask, message: Callable[[int], str]) -> None:
        if rows := np.flatnonzero(bad).tolist():
            lines = [
                f"{self.path}:{self._data[n].line}: {message(n)}" for n in rows[:_MAX_REPORTED]
            ]
            more = [f"{self.path}: and {len(rows) - len(lines)} more"] * (len(rows) > len(lines))
            raise InputError("\n".join(lines + more))

    def _chosen(self, rows: list[Row]) -> list[Row]:
        """The rows that are data."""
        first, last = self.options.lines or (0, math.inf)
        rows = without_totals([row for row in rows if first <= row.line <= last])
        if not rows:
            raise self.header_error(
                "there are no rows below the header" + " in `lines`" * (first > 0)
            )
        word = rows[-1].statistic
        if word and not first and not any(word[0] in row.cells for row in rows[:-1]):
            advice = f"say which rows count, as in `lines: [{rows[0].line}, {rows[-1].line}]`"
            raise self.error(rows[-1].line, f"{shown(word[0])} may be a name or a total; {advice}")
        return rows

    def _decimal_mark(self, columns: list[list[str]]) -> str:
        """The file's one decimal mark. A number like 1,234 alone does not tell it."""
        sure: dict[str, tuple[int, str]] = {}
        doubtful: dict[str, tuple[int, str]] = {}
        for column in columns:
            for (line, _), cell in zip(self._data, column, strict=True):
                mark = "," if cell.rfind(",") > cell.rfind(".") else "."
                if mark in cell and mark not in sure and not math.isnan(number(cell, mark)):
                    (doubtful if THOUSANDS.fullmatch(cell) else sure).setdefault(mark, (line, cell))
        grouped = doubtful and any("." in cell and "," in cell for each in columns for cell in each)
        if len(sure) == 2 or (sure and doubtful.keys() - sure.keys() and not grouped):
            (_, first), (line, second) = sorted((doubtful | sure).values())
            message = f"{shown(second)} and {shown(first)} mix points and commas"
            raise self.error(line, f"{message}; use one decimal mark, and none for thousands")
        if sure:
            return next(iter(sure))
        usual = "," if self._delimiter == ";" else "."
        for mark, (line, cell) in doubtful.items():
            if mark != usual:
                message = f"{shown(cell)} is ambiguous: `{mark}` may mark decimals or thousands"
                raise self.error(line, f"{message}; add a decimal place, or remove the mark")
        return usual


def _units(row: Row) -> list[str]:
    """The cells of a row below the header. A remark counts only if it has a unit."""
    cells = [cell.strip("#%()[] ") for cell in row.cells]
    cells = cells[row.cells[0] in ("#", "%") :]
    return cells if not row.is_remark or any(map(unit_of, cells)) else []


def _take_units(rows: list[Row], width: int) -> list[str]:
    """Remove from the cells, and return, the unit that each column's first numbers carry."""
    top = (enumerate(map(MEASURE.fullmatch, row.cells)) for row in rows[_MAX_UNIT_ROWS::-1])
    units = {place: found[2] for row in top for place, found in row if found}
    for place, unit in units.items():
        for cells in (cells for _, cells in rows if place < len(cells)):
            if (found := MEASURE.fullmatch(cells[place])) and found[2] == unit:
                cells[place] = found[1]
            elif FIGURE.match(cells[place]):
                cells[place] += " (no unit)"  # so that it is refused, and not read in that unit
    return [units.get(place, "") for place in range(width)]
