"""What one cell holds: a number, a gap, or a heading with its unit."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from pdectl.config.units import UNITS, unit_of

GAP = re.compile(r"[-–—*?.]*|[-+]?nan|#?n/?a|#nv|null|none", re.IGNORECASE)
"""How a missing reading is written."""
FIGURE = re.compile(
    r"[-+]?[.,]?\d([\d.,'’ eE+/-]|[dD][-+])*$|(?!\D*(GMT|UTC)).*\d:\d|\d\d?[ -][^\W\d]{3,9}[ -]\d+$"
)
"""A number, a date or a clock time; but not a heading with its zone."""
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(([eE][-+]?|[dD][-+])\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group} '’]\d{{3}})+([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_UNIT = "|".join([*(name for name in UNITS if name != "std"), "(?:deg ?|[°º] ?)[cfk]"])
_WITH_UNIT = (
    re.compile(r"(.*?) ?[(\[<{]([^()\[\]<>]*)[)\]>}]"),
    re.compile(r"(.*?)(?: in |[ /,_]*)([°º] ?[CF])"),
    re.compile(rf"(.+?)(?: in | ?[/,_] ?)({_UNIT})", re.IGNORECASE),
    re.compile(rf"(time|elapsed|zeit|[txyz]) ({_UNIT})", re.IGNORECASE),
)
MEASURE = re.compile(rf"([-+]?\d[\d.,]*) ?({_UNIT}|k?w|%)", re.IGNORECASE)
"""A number with its unit."""


def number(cell: str, mark: str) -> float:
    """The cell's value with this decimal mark, or NaN."""
    other = "." if mark == "," else ","
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(f"[{other} '’]", "", cell)
    if other in cell or not _DECIMAL.fullmatch(cell):
        return math.nan
    return float(cell.replace(",", ".").lower().replace("d", "e"))  # Fortran's 1.0D+00


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text.replace("º", "°")).split())


@dataclass(frozen=True)
class Heading:
    text: str
    name: str
    unit: str
    """In lower case, and empty if there is none."""

    @classmethod
    def of(cls, text: str, below: Sequence[str] = ()) -> Heading:
        """``below`` has its cells in the rows of units."""
        name, unit = _plain(text), ""
        for pattern in _WITH_UNIT if len(name) < 200 else ():
            if found := pattern.fullmatch(name):
                name, unit = found.groups()
                break
        units = [each.strip("()[]<>- ").lower() for each in (*below, unit)]
        units += re.findall("[°º] ?[cf]$", name.lower())  # before a remark in brackets
        return cls(_plain(text), name, next(filter(unit_of, units), next(filter(None, units), "")))

    @property
    def subscripted(self) -> bool:
        """Whether its unit may be a subscript: `T_f` is a fluid's temperature, `T_min` a floor."""
        return bool(re.search(r"_(\w|in|min)$", self.text, re.IGNORECASE))


def matches(name: str, headings: Sequence[Heading]) -> list[int]:
    """The columns called ``name``. The exact spelling wins, so `t` and `T` may both be there."""
    name = _plain(name)
    bare = [each.name if each.text.endswith((")", "]")) else "" for each in headings]
    spellings = ([each.text for each in headings], bare, [each.name for each in headings])
    for fold in (str, str.casefold):
        for cells in spellings:
            if found := [index for index, cell in enumerate(cells) if fold(cell) == fold(name)]:
                return found
    return []
