"""The units that a file's headings may state."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

HOUR, DAY = 3600.0, 86400.0


class Unit(NamedTuple):
    """A unit in which a number v is ``size * v + zero`` in SI."""

    kind: str
    size: float
    zero: float = 0.0

    def convert(self, values: NDArray[np.float64], other: Unit) -> NDArray[np.float64]:
        return values * (self.size / other.size) + (self.zero - other.zero) / other.size


SECOND, METRE = Unit("time", 1), Unit("length", 1)

_SPELLINGS = {
    "ns nsec nanosecond nanoseconds": Unit("time", 1e-9),
    "us µs μs usec microsecond microseconds": Unit("time", 1e-6),
    "ms msec millis millisecond milliseconds": Unit("time", 1e-3),
    "s sec secs second seconds sek sekunden": SECOND,
    "min mins minute minutes minuten": Unit("time", 60),
    "h hr hrs hour hours std stunden": Unit("time", HOUR),
    "d day days tage": Unit("time", DAY),
    "wk week weeks": Unit("time", 7 * DAY),
    "yr yrs year years": Unit("time", 365.25 * DAY),
    "nm": Unit("length", 1e-9),
    "um µm μm micron microns": Unit("length", 1e-6),
    "mm millimetre millimetres millimeter millimeters": Unit("length", 1e-3),
    "cm centimetre centimetres centimeter centimeters": Unit("length", 1e-2),
    "dm": Unit("length", 0.1),
    "m metre metres meter meters": METRE,
    "km": Unit("length", 1e3),
    "in inch inches": Unit("length", 0.0254),
    "ft foot feet": Unit("length", 0.3048),
    "k kelvin": Unit("temperature", 1),
    "c ℃ celsius": Unit("temperature", 1, 273.15),
    "f ℉ fahrenheit": Unit("temperature", 5 / 9, 459.67 * 5 / 9),
    "pa": Unit("pressure", 1),
    "hpa mbar": Unit("pressure", 100),
    "kpa": Unit("pressure", 1e3),
    "bar": Unit("pressure", 1e5),
    "mpa": Unit("pressure", 1e6),
    "psi": Unit("pressure", 6894.757293168),
    "mv": Unit("voltage", 1e-3),
    "v": Unit("voltage", 1),
    "kv": Unit("voltage", 1e3),
}
UNITS = {name: unit for names, unit in _SPELLINGS.items() for name in names.split()}


def unit_of(text: str | None, kind: str | None = None) -> Unit | None:
    """The unit that ``text`` spells, if it is a known one of this ``kind``."""
    name = re.sub(r"^(deg(rees?)?|[°º˚o])[ ._]?(?=[cfk])", "", (text or "").strip().lower())
    unit = UNITS.get(name)
    return unit if unit and kind in (None, unit.kind) else None
