"""What one cell holds: a number, a gap, or a heading with its unit."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


SECONDS = _spellings(
    {
        "ns": 1e-9,
        "us µs μs": 1e-6,
        "ms msec millis millisecond milliseconds": 1e-3,
        "s sec secs second seconds sek sekunden": 1,
        "min mins minute minutes minuten": 60,
        "h hr hrs hour hours stunden": 3600,
        "d day days tage": 86400,
        "yr year years": 365.25 * 86400,
    }
)
METRES = _spellings({"um µm μm": 1e-6, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "in inch": 0.0254})
METRES |= {"ft": 0.3048, "m": 1}

GAP = re.compile(r"[-–—*?.]*|[-+]?nan|#?n/?a|#nv|null|none", re.IGNORECASE)
"""How a missing reading is written."""
FIGURE = re.compile(r"[-+]?[.,]?[0-9][0-9.,'’ eE+/-]*$|.*[0-9]:[0-9]")
"""A number, a date or a clock time."""
THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMAL = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{group} '’][0-9]{{3}})+([{mark}][0-9]*)?")
    for mark, group in (".,", ",.")
}
_KNOWN_UNIT = "|".join([*SECONDS, *METRES, "deg ?[cf]", "[ck]"])
_WITH_UNIT = (
    re.compile(r"(.*?) ?[(\[<]([^()\[\]<>]*)[)\]>]"),
    re.compile(r"(.*?)(?: in |[ /,_]*)([°º] ?[CF]|℃)"),
    re.compile(rf"(.+?)(?: in | ?[/,_] ?)({_KNOWN_UNIT})", re.IGNORECASE),
)
MEASURE = re.compile(rf"([-+]?[0-9][0-9.,]*) ?([°º][CF]|{_KNOWN_UNIT}|k?w|%)", re.IGNORECASE)
"""A number with its unit."""


def number(cell: str, mark: str) -> float:
    """The cell's value with this decimal mark, or NaN."""
    other = "." if mark == "," else ","
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(f"[{other} '’]", "", cell)
    if other in cell or not _DECIMAL.fullmatch(cell):
        return math.nan
    return float(cell.replace(",", "."))


@dataclass(frozen=True)
class Heading:
    text: str
    name: str
    unit: str
    """In lower case, and empty if there is none."""

    @classmethod
    def of(cls, text: str, below: str = "") -> Heading:
        """``below`` is its cell in a row of units."""
        name, unit = re.sub(r"^[#%] ?", "", text), ""
        for pattern in _WITH_UNIT if len(name) < 200 else ():
            if found := pattern.fullmatch(name):
                name, unit = found.groups()
                break
        return cls(text, name, (below.strip("()[]<>- ") or unit).strip().lower())


def matches(name: str, headings: Sequence[Heading]) -> list[int]:
    """The columns called ``name``. The exact spelling wins, so `t` and `T` may both be there."""
    name = " ".join(name.split())
    bare = [each.name if each.text.endswith((")", "]")) else "" for each in headings]
    spellings = ([each.text for each in headings], bare, [each.name for each in headings])
    for fold in (str, str.casefold):
        for cells in spellings:
            if found := [index for index, cell in enumerate(cells) if fold(cell) == fold(name)]:
                return found
    return []
