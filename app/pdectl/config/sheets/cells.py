"""What one cell holds: a number, a gap, or a heading with its unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdectl.config.units import UNITS, Unit, unit_of

type Column = NDArray[np.float64]
type Mask = NDArray[np.bool_]
type Rows = NDArray[np.intp]

GAP = re.compile(r"[-–—*?.]*|[-+]?nan|#?n/?a|#nv|null|none", re.IGNORECASE)
"""How a missing reading is written."""
FIGURE = re.compile(
    r"[-+]?[.,]?\d([\d.,'’ eE+/-]|[dD][-+])*$|(?!\D*(GMT|UTC)).*\d:\d|\d\d?[ -][^\W\d]{3,9}[ -]\d+$"
)
"""A number, a date or a clock time; but not a heading with its zone."""
NUMBER = {
    mark: rf"[-+]?([1-9]\d{{0,2}}([{group} '’]\d{{3}})+([{mark}]\d*)?"
    rf"|(\d+([{mark}]\d*)?|[{mark}]\d+)(([eE][-+]?|[dD][-+])\d+)?)"
    for mark, group in (".,", ",.")
}
"""For each decimal mark, a number with its thousands in groups, or with an exponent."""
_UNIT = "|".join([*(name for name in UNITS if name != "std"), "(?:deg ?|[°º] ?)[cfk]"])
_WITH_UNIT = (
    re.compile(r"(.*?) ?[(\[<{]([^()\[\]<>]*)[)\]>}]"),
    re.compile(r"(.*?)(?: in |[ /,_]*)([°º] ?[CF])"),
    re.compile(rf"(.+?)(?: in | ?[/,_] ?)({_UNIT})", re.IGNORECASE),
    re.compile(rf"(time|elapsed|zeit|[txyz]) ({_UNIT})", re.IGNORECASE),
)
MEASURE = re.compile(rf"([-+]?\d[\d.,]*) ?({_UNIT}|k?w|%)", re.IGNORECASE)
"""A number with its unit."""


def numbers(cells: Sequence[str], mark: str) -> Column:
    """The cells' values with this decimal mark, and NaN for the cells that hold none."""
    text = re.sub(f"(?m)^(?!{NUMBER[mark]}$).*", "nan", "\n".join(cells))
    plain = str.maketrans(f"{mark}dD", ".ee", "., '’".replace(mark, ""))  # Fortran writes 1.0D+00
    return np.array(text.translate(plain).split("\n"), float)


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text.replace("º", "°")).split())


@dataclass(frozen=True)
class Heading:
    """A column's heading, split into its name and its unit."""

    text: str
    name: str
    unit: str
    """In lower case, and empty if there is none."""

    @classmethod
    def of(cls, text: str, below: Sequence[str] = ()) -> Heading:
        """Parse a heading. ``below`` has its column's cells in the rows of units."""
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

    @property
    def known_unit(self) -> Unit | None:
        """The unit that it surely states, if that is one that pdectl can convert."""
        return None if self.subscripted else unit_of(self.unit)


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
