"""Sensor files and tables: CSV as spreadsheets save it."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pdectl.config.expression import COORDINATES
from pdectl.config.faults import closest, shown
from pdectl.config.text import read_text
from pdectl.errors import InputError

MAX_BYTES = 64 * 1024**2
MAX_TITLE_LINES = 50
_MAX_REPORTED = 10

type Column = NDArray[np.float64]
type Row = tuple[int, list[str]]

_DECIMAL = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{group} '’][0-9]{{3}})+([{mark}][0-9]*)?")
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Sensors:
    """One entry for each row of a sensor file. ``points`` is (n, dim)."""

    points: NDArray[np.float64]
    values: Column
    weights: Column | None
    times: Column | None


def read_sensors(path: str | Path, dim: int) -> Sensors:
    axes = COORDINATES[:dim]
    sheet = _Sheet(Path(path), [*axes, "value"], [*COORDINATES[dim:], "weight", "t"])
    for name in COORDINATES[dim:]:
        if name in sheet.columns:
            sheet.refuse(sheet.columns[name] != 0, f"`{name}` must be 0, as the mesh is {dim}D")
    if "weight" in sheet.columns:
        sheet.refuse(sheet.columns["weight"] < 0, "`weight` must not be negative")
    points = np.column_stack([sheet.columns[axis] for axis in axes])
    columns = sheet.columns
    return Sensors(points, columns["value"], columns.get("weight"), columns.get("t"))


def read_curve(path: Path, column: str) -> tuple[Column, Column]:
    """The times, rising, and one column's values at them."""
    sheet = _Sheet(path, ["t", column], [])
    times, values = sheet.columns["t"], sheet.columns[column]
    unique, first, group = np.unique(times, return_index=True, return_inverse=True)
    sheet.refuse(
        values != values[first][group],
        "this time came earlier with another value; for a jump, use two times close together",
    )
    return unique, values[first]


class _Sheet:
    """The wanted columns of a CSV file, as finite numbers."""

    def __init__(self, path: Path, required: Sequence[str], optional: Sequence[str]) -> None:
        self.path = path
        text = read_text(path, MAX_BYTES)
        self.delimiter, line = self._find_header(text, required)
        (_, header), *rows = (row for row in self._rows(text, self.delimiter) if row[0] >= line)
        if self.delimiter == " " and header[0] == "#":  # as numpy.savetxt writes it
            header = header[1:]
        places = self._places(line, header, required, optional)
        # A remark starts with "# "; "#N/A" is a spreadsheet's failed cell, and must be reported.
        rows = [row for row in rows if row[1] != header and row[1][0][:2] not in ("#", "# ")]
        if not rows:
            raise self._error([(line, "there are no rows below the header")])
        self.lines = [line for line, _ in rows]
        width = max(index for index, name in enumerate(header) if name) + 1
        advice = "; with decimal commas, separate the columns by `;`" * (self.delimiter == ",")
        if long := [line for line, cells in rows if any(cells[width:])]:
            raise self._error(
                [(n, f"the row has more cells than the header{advice}") for n in long]
            )
        cells = {
            name: [row[index] if index < len(row) else "" for _, row in rows]
            for name, index in places.items()
        }
        self.columns = self._numbers(cells)

    def refuse(self, bad: NDArray[np.bool_], message: str) -> None:
        if bad.any():
            raise self._error([(self.lines[row], message) for row in np.flatnonzero(bad)])

    def _error(self, faults: list[tuple[int, str]]) -> InputError:
        lines = [f"{self.path}:{line}: {text}" for line, text in sorted(faults)[:_MAX_REPORTED]]
        if len(faults) > _MAX_REPORTED:
            lines.append(f"{self.path}: and {len(faults) - _MAX_REPORTED} more")
        return InputError("\n".join(lines))

    def _rows(self, text: str, delimiter: str) -> Iterator[Row]:
        """The rows that are not blank, each with its last line."""
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                if any(cells := [" ".join(cell.split()) for cell in row]):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise self._error([(reader.line_num, f"not valid CSV: {error}")]) from None

    def _find_header(self, text: str, required: Sequence[str]) -> tuple[str, int]:
        """The delimiter and the line that show most of the required names."""
        top = "\n".join(text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES])
        candidates = [
            (sum(bool(_matches(name, cells)) for name in required), delimiter, line, cells)
            for delimiter in ",;\t| "
            for line, cells in self._rows(top, delimiter)
        ]
        if not candidates:
            raise self._error([(1, "the file is empty")])
        found, delimiter, line, cells = max(
            candidates, key=lambda c: (c[0], c[1] != " ", -c[2], len(c[3]))
        )
        if found < len(required):
            missing = next(name for name in required if not _matches(name, cells))
            match = closest(missing, cells)
            advice = f"rename {shown(match)}" if match else f"it needs {', '.join(required)}"
            raise self._error([(line, f"the header has no column {shown(missing)}; {advice}")])
        return delimiter, line

    def _places(
        self, line: int, header: list[str], required: Sequence[str], optional: Sequence[str]
    ) -> dict[str, int]:
        places: dict[str, int] = {}
        for name in (*required, *optional):
            matches = _matches(name, header)
            if len(matches) > 1:
                raise self._error([(line, f"more than one column is called {shown(name)}")])
            if matches:
                places[name] = matches[0]
        if len(set(places.values())) < len(places) and required[0] != required[-1]:
            raise self._error([(line, f"{' and '.join(required)} need a column each")])
        # A misspelt optional column would be left out without a word.
        others = [_bare(cell) for index, cell in enumerate(header) if index not in places.values()]
        for name, word in (("weight", "weight"), ("t", "time")):
            match = closest(word, (cell for cell in others if cell.lower().startswith(word[:2])))
            if match and name in optional and name not in places:
                message = f"is {shown(match)} the column `{name}`? Call it that, or drop it"
                raise self._error([(line, message)])
        return places

    def _numbers(self, cells: dict[str, list[str]]) -> dict[str, Column]:
        cells = {n: [c.replace("\N{MINUS SIGN}", "-") for c in cells[n]] for n in cells}
        mark = self._decimal_mark(cells)
        columns = {n: np.array([_number(cell, mark) for cell in cells[n]]) for n in cells}
        faults = [
            (self.lines[row], f"column {shown(name)} needs a number, not {shown(cells[name][row])}")
            for name, column in columns.items()
            for row in np.flatnonzero(~np.isfinite(column))
        ]
        if faults:
            raise self._error(faults)
        return columns

    def _decimal_mark(self, cells: dict[str, list[str]]) -> str:
        """The file's one decimal mark. A number like 1,234 alone does not tell it."""
        sure: dict[str, tuple[int, str]] = {}
        doubtful: dict[str, tuple[int, str]] = {}
        for column in cells.values():
            for line, cell in zip(self.lines, column, strict=True):
                mark = "," if cell.rfind(",") > cell.rfind(".") else "."
                if mark in cell and mark not in sure and not math.isnan(_number(cell, mark)):
                    (doubtful if _THOUSANDS.fullmatch(cell) else sure).setdefault(
                        mark, (line, cell)
                    )
        if len(sure) == 2 or (len(sure) == 1 and doubtful.keys() - sure.keys()):
            (_, first), (line, second) = sorted((doubtful | sure).values())
            message = f"{shown(second)} and {shown(first)} mix points and commas"
            raise self._error([(line, f"{message}; use one decimal mark, and none for thousands")])
        if sure:
            return next(iter(sure))
        usual = "," if self.delimiter == ";" else "."
        for mark, (line, cell) in doubtful.items():
            if mark != usual:
                message = f"{shown(cell)} is ambiguous: `{mark}` may mark decimals or thousands"
                raise self._error([(line, f"{message}; add a decimal place, or remove the mark")])
        return usual


def _number(cell: str, mark: str) -> float:
    """The cell's value, or NaN."""
    other = "." if mark == "," else ","
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(f"[{other} '’]", "", cell)
    return (
        float(cell.replace(",", "."))
        if other not in cell and _DECIMAL.fullmatch(cell)
        else math.nan
    )


def _bare(heading: str) -> str:
    """A heading without a leading # or a unit in brackets."""
    return re.sub(r"^# ?| ?[(\[][^()\[\]]*[)\]]$", "", heading)


def _matches(name: str, header: list[str]) -> list[int]:
    """The columns called ``name``. The exact spelling wins, so `t` and `T` may both be there."""
    name = " ".join(name.split())
    spellings = (header, [_bare(cell) for cell in header])
    for fold in (str, str.casefold):
        for cells in spellings:
            if found := [index for index, cell in enumerate(cells) if fold(cell) == fold(name)]:
                return found
    return []
