"""A CSV file as a header and rows of data, without its titles, units, remarks and totals."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pdectl.config.faults import closest, printable, shown
from pdectl.config.sheets.cells import FIGURE, MEASURE, THOUSANDS, Heading, matches, number
from pdectl.config.sheets.totals import label, totals
from pdectl.config.text import read_text
from pdectl.doubts import doubt
from pdectl.errors import InputError

MAX_BYTES = 64 * 1024**2
MAX_TITLE_LINES = 200
_MAX_UNIT_ROWS = 3
_MAX_REPORTED = 10

type Column = NDArray[np.float64]
type Row = tuple[int, list[str]]


class Sheet:
    def __init__(
        self, path: Path, required: Sequence[str], is_time: Callable[[Heading], object]
    ) -> None:
        """The header is the row that shows most of the ``required`` headings."""
        self.path = path
        text = read_text(path, MAX_BYTES)
        self._delimiter, self.header_line = self._find_header(text, required, is_time)
        (_, header), *rows = (
            row for row in self._rows(text, self._delimiter) if row[0] >= self.header_line
        )
        inside = _take_units([row for _, row in rows])
        units = [row for _, row in takewhile(_lacks_figures, rows[:_MAX_UNIT_ROWS])]
        below = next((row for row in units if row != header and not _is_remark(row)), [])
        self.headings = [
            Heading.of(text, inside.get(place, unit))
            for place, (text, unit) in enumerate(zip_longest(header, below, fillvalue=""))
        ]
        rows = [row for row in rows if row[1] not in (header, *units) and not _is_remark(row[1])]
        self._data = rows
        self.keep(~totals([row for _, row in rows]))
        if not self._data:
            raise self.header_error("there are no rows below the header")
        labels = [label(row) for _, row in self._data]
        if labels[-1] and labels.count(labels[-1]) == 1:
            message = f"{shown(labels[-1])} sums up no rows, so it counts as data. Is that meant?"
            self.warn(f"{message} Rename the row, or drop it.", np.array(labels) == labels[-1])
        width = max(index for index, name in enumerate(header) if name) + 1
        advice = "; with decimal commas, separate the columns by `;`" * (self._delimiter == ",")
        if long := [line for line, cells in self._data if any(cells[width:])]:
            raise self.error([(n, f"the row has more cells than the header{advice}") for n in long])

    def find(self, name: str) -> int | None:
        found = matches(name, self.headings)
        if len(found) > 1:
            raise self.header_error(f"more than one column is called {shown(name)}")
        return found[0] if found else None

    def place(self, name: str) -> int:
        """Of a required column."""
        found = self.find(name)
        assert found is not None
        return found

    def title(self, place: int) -> str:
        text = self.headings[place].text
        return f"column {shown(text) if text else place + 1}"

    def cells(self, place: int) -> list[str]:
        return [row[place] if place < len(row) else "" for _, row in self._data]

    def keep(self, wanted: NDArray[np.bool_]) -> None:
        self._data = [self._data[row] for row in np.flatnonzero(wanted)]

    def numbers(self, places: Sequence[int]) -> list[Column]:
        """NaN where a cell holds none. The columns must agree on the decimal mark."""
        columns = [self.cells(place) for place in places]
        mark = self._decimal_mark(columns)
        return [np.array([number(cell, mark) for cell in column]) for column in columns]

    def require(self, place: int, given: NDArray[np.bool_], what: str = "a number") -> None:
        cells, needs = self.cells(place), f"{self.title(place)} needs {what}"
        if rows := np.flatnonzero(~given).tolist():
            raise self.error([(self._data[n][0], f"{needs}, not {shown(cells[n])}") for n in rows])

    def refuse(self, bad: NDArray[np.bool_], message: str) -> None:
        if bad.any():
            raise self.error([(self._data[row][0], message) for row in np.flatnonzero(bad)])

    def warn(self, message: str, rows: NDArray[np.bool_] | None = None) -> None:
        """Of the header; or of some rows, if there are any."""
        lines = (
            [self.header_line] if rows is None else [self._data[n][0] for n in rows.nonzero()[0]]
        )
        if lines:
            more = f" and {len(lines) - 1} more" * (len(lines) > 1)
            doubt("ignored-input", printable(f"{self.path}:{lines[0]}{more}: {message}"))

    def header_error(self, message: str) -> InputError:
        return self.error([(self.header_line, message)])

    def error(self, faults: list[tuple[int, str]]) -> InputError:
        lines = [f"{self.path}:{line}: {text}" for line, text in sorted(faults)[:_MAX_REPORTED]]
        if len(faults) > _MAX_REPORTED:
            lines.append(f"{self.path}: and {len(faults) - _MAX_REPORTED} more")
        return InputError("\n".join(lines))

    def _rows(self, text: str, delimiter: str) -> Iterator[Row]:
        """The rows that are not blank, each with its last line."""
        text = text.replace("\N{MINUS SIGN}", "-")
        if delimiter == " ":
            # A unit stays with its heading, and numpy.savetxt's `#` before the header is no cell.
            text = re.sub(r"(?<=\w) +(?=[(\[])", "", text.replace("\t", " "))
            text = re.sub(r"(?m)^([#%]) +(?=\S)", "\\1\N{NO-BREAK SPACE}", text)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                if any(cells := [" ".join(cell.split()) for cell in row]):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise self.error([(reader.line_num, f"not valid CSV: {error}")]) from None

    def _find_header(
        self, text: str, required: Sequence[str], is_time: Callable[[Heading], object]
    ) -> tuple[str, int]:
        top, ranked = "\n".join(text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]), []
        for delimiter in ",;\t| ":
            rows = list(self._rows(top, delimiter))
            for line, cells in rows:
                headings = [Heading.of(cell) for cell in cells]
                missing = [name for name in required if not matches(name, headings)]
                # A title may name the columns too: as a sentence, or as a list without the time.
                is_prose = delimiter == " " and len(cells) != len(rows[-1][1])
                odd = (len(cells) < 2, is_prose, delimiter == " ", not any(map(is_time, headings)))
                ranked.append((len(missing), odd, line, -len(cells), delimiter, missing, headings))
        if not ranked:
            raise self.error([(1, "the file is empty")])
        _, _, line, _, delimiter, missing, headings = min(ranked, key=lambda entry: entry[:4])
        if missing:
            others = [each.name for each in headings if each.name not in required]
            match = closest(missing[0], others)
            known = printable(", ".join(each.text[:30] for each in headings[:20]))
            advice = f"rename {shown(match)}" if match else f"it has {known}"
            raise self.error([(line, f"the header has no column {shown(missing[0])}; {advice}")])
        return delimiter, line

    def _decimal_mark(self, columns: list[list[str]]) -> str:
        """The file's one decimal mark. A number like 1,234 alone does not tell it."""
        sure: dict[str, tuple[int, str]] = {}
        doubtful: dict[str, tuple[int, str]] = {}
        for column in columns:
            for (line, _), cell in zip(self._data, column, strict=True):
                mark = "," if cell.rfind(",") > cell.rfind(".") else "."
                if mark in cell and mark not in sure and not math.isnan(number(cell, mark)):
                    (doubtful if THOUSANDS.fullmatch(cell) else sure).setdefault(mark, (line, cell))
        if len(sure) == 2 or (len(sure) == 1 and doubtful.keys() - sure.keys()):
            (_, first), (line, second) = sorted((doubtful | sure).values())
            message = f"{shown(second)} and {shown(first)} mix points and commas"
            raise self.error([(line, f"{message}; use one decimal mark, and none for thousands")])
        if sure:
            return next(iter(sure))
        usual = "," if self._delimiter == ";" else "."
        for mark, (line, cell) in doubtful.items():
            if mark != usual:
                message = f"{shown(cell)} is ambiguous: `{mark}` may mark decimals or thousands"
                raise self.error([(line, f"{message}; add a decimal place, or remove the mark")])
        return usual


def _take_units(rows: list[list[str]]) -> dict[int, str]:
    """Remove from the cells, and return, the unit that each column's first numbers carry."""
    top = (enumerate(map(MEASURE.fullmatch, row)) for row in rows[_MAX_UNIT_ROWS::-1])
    units = {place: found[2] for row in top for place, found in row if found}
    for place, unit in units.items():
        for row in (row for row in rows if place < len(row)):
            if (found := MEASURE.fullmatch(row[place])) and found[2] == unit:
                row[place] = found[1]
            elif FIGURE.match(row[place]):
                row[place] += " (no unit)"  # so that it is refused, and not read in that unit
    return units


def _lacks_figures(row: Row) -> bool:
    return not any(map(FIGURE.match, row[1]))


def _is_remark(row: list[str]) -> bool:
    """It starts with "# ", or is one piece of text. "#N/A" is a failed cell, and no remark."""
    return row[0][:2] in ("#", "# ") or not (any(row[1:]) or FIGURE.match(row[0]))
