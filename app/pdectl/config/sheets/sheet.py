"""A CSV file as headings and columns of cells, with the line of each row.

The standard `csv` module splits the rows, and whole columns go through one regular expression and
NumPy. pandas and Polars refuse rows of unequal length, as under a title, give no line numbers, and
take 0.2 and 0.12 s to import.
"""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable, Sequence
from itertools import compress, islice, takewhile, zip_longest
from pathlib import Path

import numpy as np

from pdectl.config.faults import closest, printable, shown
from pdectl.config.sheets import cells
from pdectl.config.sheets.cells import FIGURE, MEASURE, Column, Heading, Mask, matches
from pdectl.config.sheets.keys import CsvKeys, Name
from pdectl.config.sheets.layout import Row, find_header, split, without_totals
from pdectl.config.text import read_text
from pdectl.config.units import unit_of
from pdectl.runtime.doubts import doubt
from pdectl.runtime.errors import InputError

MAX_BYTES = 64 * 1024**2
_MAX_UNIT_ROWS = 3
_MAX_REPORTED = 10


class Sheet:
    """The data of a CSV file. A column's ``place`` is its index from 0.

    Args:
        required: The columns that must be there. They help to find the header.
        is_time: Whether a heading names the time, which helps too.
        keys: What the config says beside the file.
        usual: Gives the headings of a file without a header, from its number of columns.
    """

    def __init__(
        self,
        path: Path,
        required: Sequence[Name],
        is_time: Callable[[Heading], object],
        keys: CsvKeys | None = None,
        usual: Callable[[int], list[str]] = lambda width: [""] * width,
    ) -> None:
        self.path, self.keys = path, keys or CsvKeys.model_construct()
        text = read_text(path, MAX_BYTES).replace("\N{MINUS SIGN}", "-")
        try:
            self._delimiter, header = find_header(text, required, is_time)
            rows = split(text, self._delimiter)
        except csv.Error as error:
            raise InputError(f"{path}: not valid CSV: {error}") from None
        self.header_line, self.headed = max(header.line, 1), bool(header.cells)
        if not rows:
            raise self.header_error("the file is empty")
        above = list(takewhile(lambda row: row.line <= header.line, rows))
        self.preamble, rows = " ".join(" ".join(row.cells) for row in above), rows[len(above) :]
        units = list(takewhile(lambda row: not row.figures, rows[:_MAX_UNIT_ROWS]))
        repeats = [row.cells for row in (header, *units)]
        rows = self._chosen([row for row in rows if row.cells not in repeats and not row.is_remark])
        self.lines = np.array([row.line for row in rows])

        width = header.width or max(row.width for row in rows)
        top = [header.cells or usual(width), *(_units(r) for r in units if r.cells != header.cells)]
        self.headings: list[Heading] = []
        self.columns: list[Sequence[str]] = []
        for column in islice(zip_longest(*top, *(row.cells for row in rows), fillvalue=""), width):
            unit, bare = _without_unit(column[len(top) :])
            self.headings.append(Heading.of(column[0], (unit, *column[1 : len(top)])))
            self.columns.append(bare)
        for name in (name for name in required if not matches(str(name), self.headings)):
            self.place(name)  # Raises, unless it is a position.
        advice = "; with decimal commas, separate the columns by `;`" * (self._delimiter == ",")
        long = np.array([any(row.cells[width:]) for row in rows])
        self.refuse(long, f"the row has more cells than the header{advice}")

    def find(self, name: str) -> int | None:
        """The place of the column with this heading, if there is one."""
        found = matches(name, self.headings)
        if len(found) > 1:
            advice = f"give its position, such as {found[0] + 1}"
            raise self.header_error(f"more than one column is called {shown(name)}; {advice}")
        return found[0] if found else None

    def place(self, name: Name) -> int:
        """The place of a column that must be there."""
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
        """What a message calls a column."""
        text = self.headings[place].text
        return f"column {shown(text) if text and self.headed else place + 1}"

    def keep(self, rows: Mask) -> None:
        """Drop all other rows."""
        self.lines = self.lines[rows]
        self.columns = [list(compress(column, rows.tolist())) for column in self.columns]

    def blank(self, place: int) -> None:
        """Empty a column, so that nothing heeds it."""
        self.headings[place], self.columns[place] = Heading.of(""), [""] * len(self.lines)

    def numbers(self, places: Sequence[int]) -> dict[int, Column]:
        """These columns' values, with NaN where a cell holds none. They share one decimal mark."""
        mark = self._decimal_mark("\n".join("\n".join(self.columns[place]) for place in places))
        return {place: cells.numbers(self.columns[place], mark) for place in places}

    def require(self, place: int, given: Mask, advice: str = "") -> None:
        """Refuse the rows in which a column's number is not ``given``."""
        column, needs = self.columns[place], f"{self.title(place)} needs a number"
        self.refuse(~given, lambda row: f"{needs}, not {shown(column[row])}{advice}")

    def refuse(self, rows: Mask, message: str | Callable[[int], str]) -> None:
        """Raise an InputError with a line for each of the ``rows``, if there are any."""
        if found := np.flatnonzero(rows).tolist():
            lines = [
                f"{self.path}:{self.lines[row]}: {message(row) if callable(message) else message}"
                for row in found[:_MAX_REPORTED]
            ]
            more = [f"{self.path}: and {len(found) - len(lines)} more"] * (len(found) > len(lines))
            raise InputError("\n".join(lines + more))

    def warn(self, rows: Mask, message: str) -> None:
        """Give one warning for the ``rows``, if there are any."""
        if lines := self.lines[rows].tolist():
            more = f" and {len(lines) - 1} more" * (len(lines) > 1)
            doubt("ignored-input", printable(f"{self.path}:{lines[0]}{more}: {message}"))

    def header_error(self, message: str) -> InputError:
        return self.error(self.header_line, message)

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}:{line}: {message}")

    def _chosen(self, rows: list[Row]) -> list[Row]:
        """The rows within `lines`, without the totals."""
        first, last = self.keys.lines or (0, math.inf)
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

    def _decimal_mark(self, text: str) -> str:
        """The decimal mark of cells that stand a line each. 1,234 alone does not tell it."""
        sure: dict[str, tuple[int, str]] = {}
        doubtful: dict[str, tuple[int, str]] = {}
        for mark in (mark for mark in ".," if mark in text):
            thousands = rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$"
            clear = f"(?!{thousands})(?=.*[{mark}]){cells.NUMBER[mark]}$"
            for examples, pattern in ((sure, clear), (doubtful, thousands)):
                if found := re.search(f"\n({pattern})", f"\n{text}", re.MULTILINE):
                    row = text.count("\n", 0, found.start()) % len(self.lines)
                    examples[mark] = self.lines[row], found[1]
        grouped = doubtful and "," in text and re.search(r"\..*,|,.*\.", text)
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
    units = [cell.strip("#%()[] ") for cell in row.cells[row.cells[0] in ("#", "%") :]]
    return units if not row.is_remark or any(map(unit_of, units)) else []


def _without_unit(column: Sequence[str]) -> tuple[str, Sequence[str]]:
    """The unit that a column's first numbers carry, and its cells without that unit."""
    if not (
        first := next(filter(None, map(MEASURE.fullmatch, column[: _MAX_UNIT_ROWS + 1])), None)
    ):
        return "", column

    def bare(cell: str) -> str:
        if (found := MEASURE.fullmatch(cell)) and found[2] == first[2]:
            return found[1]
        return f"{cell} (no unit)" if FIGURE.match(cell) else cell  # which is then refused

    return first[2], list(map(bare, column))
