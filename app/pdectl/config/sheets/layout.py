"""Where a file's header and its data are, among titles, remarks and totals."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pdectl.config.sheets.cells import FIGURE, GAP, MEASURE, Heading, matches, numbers

MAX_TITLE_LINES = 200
_DELIMITERS = "\t;|, "
_COMMENT = re.compile(r"[#%](?!N/?A|NV|[A-Z/0]+[!?])")
"""The start of a remark, and not of a spreadsheet's error."""
_STATISTIC = re.compile(
    r"((grand|sub) ?)?(totals?|totale?|sum|summe|somme|suma|gesamt|Σ|average|avg|mean|median"
    r"|mittelwert|moyenne|min|minimum|max|maximum|std\.? ?(dev)?|stdev|standard deviation"
    r"|count|samples)\b.{0,20}",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """A row's cells, and the line on which it ends."""

    line: int
    cells: list[str]

    @property
    def figures(self) -> list[int]:
        """The places of the cells that hold a number, a date or a clock time."""
        cells = enumerate(self.cells)
        return [place for place, cell in cells if FIGURE.match(cell) or MEASURE.fullmatch(cell)]

    @property
    def width(self) -> int:
        return max((place + 1 for place, cell in enumerate(self.cells) if cell), default=0)

    @property
    def is_remark(self) -> bool:
        """Whether it starts with "# ", or is one piece of text. "#N/A" and "#1" may be cells."""
        first, *rest = self.cells
        commented = first[:2] in ("#", "# ", "%", "% ")
        return commented or ((first[:1] in ("#", "%") or not any(rest)) and not self.figures)

    @property
    def statistic(self) -> re.Match[str] | None:
        """The word such as `Total` or `Max` that it starts with."""
        return _STATISTIC.fullmatch(next(filter(None, self.cells)))


def split(text: str, delimiter: str) -> list[Row]:
    """The rows that are not blank, each with its last line."""
    if delimiter == " ":  # A unit stays with its heading.
        text = re.sub(r"(?<=\w) +(?=[(\[])", "", text.replace("\t", " "))
        text = re.sub(r"(?m)^ +", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = (Row(reader.line_num, [" ".join(cell.split()) for cell in row]) for row in reader)
    return [row for row in rows if any(row.cells)]


def find_header(
    text: str, names: Sequence[str | int], is_time: Callable[[Heading], object]
) -> tuple[str, Row]:
    """Find the data's delimiter, and the row that shows most of the ``names``.

    If none shows any, the header is the row of words above the data. If there is no such row,
    the header has no cells.
    """
    top = "\n".join(text.split("\n", 2 * MAX_TITLE_LINES)[: 2 * MAX_TITLE_LINES])
    data = {
        mark: [row for row in split(top, mark) if len(row.figures) > 1 and not row.is_remark]
        for mark in _DELIMITERS
    }
    likeliest = max(data, key=lambda mark: len(data[mark]))
    shapes = Counter((row.figures[0], row.width) for row in reversed(data[likeliest]))
    (lead, width), _ = (shapes.most_common(1) or [((0, 1), 0)])[0]
    rows = [row for row in split(top, likeliest) if not row.is_remark]
    first = next((row.line for row in rows if row.figures[:1] == [lead]), MAX_TITLE_LINES)

    # A header may stand behind a comment sign, and be separated otherwise than its data.
    commented = {n for n, line in enumerate(top.split("\n"), 1) if line.startswith(("#", "%"))}
    bare = re.sub(r"(?m)^ *[#%]+ *", "", top)
    spaced = re.sub(r" {2,}|(?<=[)\]]) +", "\t", bare)
    ways = [(mark, split(bare, mark)) for mark in _DELIMITERS] + [(" ", split(spaced, "\t"))]
    ranked = []
    for mark, row in ((mark, row) for mark, rows in ways for row in rows):
        if not row.cells[0] and row.width == width + 1:  # The comment sign took up a cell.
            row = Row(row.line, row.cells[row.line in commented :])
        headings, above = [Heading.of(cell) for cell in row.cells], row.line < first
        fits = row.width == width if mark == " " else row.width >= width
        numbered = above and fits and lead not in row.figures
        found = sum(bool(matches(str(n), headings)) for n in names if numbered or n == str(n))
        timed = any(map(is_time, headings))
        if found or (above and fits and (timed or (first - row.line < 5 and not row.figures))):
            # A title may name the columns too: as a sentence, or as a list without the time.
            odd = (row.width < 2, mark == " " and not fits, not timed, not fits, mark == " ")
            place = -row.line if found and above else row.line
            own = mark if data[mark] or not data[likeliest] else likeliest
            ranked.append(((-found, odd, place, -row.width), own, row))
    if not ranked:
        return likeliest, Row(first - 1 if data[likeliest] else 0, [])
    return min(ranked, key=lambda entry: entry[0])[1:]


def without_totals(rows: list[Row]) -> list[Row]:
    """Drop the rows of totals, and remarks among the data.

    A label in a column of figures marks a total. In a column of names, the row's numbers decide.
    """
    plain = [row for row in rows if not row.cells[0].startswith(("#", "%"))] or rows
    cells = enumerate(plain[0].cells if rows else ())
    named = {place for place, cell in cells if not (FIGURE.match(cell) or GAP.fullmatch(cell))}
    if 0 not in named:
        rows = [row for row in rows if not _COMMENT.match(row.cells[0])]
    rows = [r for r in rows if not (word := r.statistic) or r.cells.index(word[0]) in named]
    while len(rows) > 2 and _sums_up(rows[-1], rows[:-1]):
        rows.pop()
    return rows


def _sums_up(row: Row, above: list[Row]) -> bool:
    """Whether a row has no name, and each number is the same statistic of its column."""
    if row.cells[0] and not row.statistic:
        return False
    while len(above) > 2 and above[-1].statistic and not above[0].statistic:
        above = above[:-1]
    fits = np.ones(6 if row.statistic else 2, bool)
    for place in row.figures:
        cells = [each.cells[place] for each in (*above, row) if place < len(each.cells)]
        found = (each[np.isfinite(each)] for each in (numbers(cells, mark) for mark in ".,"))
        *column, own = max(found, key=len).tolist() or [np.nan]
        if len(column) < 2:
            return False
        statistics = [f(column) for f in (np.sum, np.mean, np.min, np.max, np.median)]
        digits = len(re.split("[.,]", cells[-1] + ".")[1])
        rounding = 0.51 * 10.0**-digits if row.statistic and digits else 0
        fits &= np.isclose(own, [*statistics, np.std(column, ddof=1)][: len(fits)], 1e-6, rounding)
    return bool(fits.any() and (row.figures or row.statistic))
