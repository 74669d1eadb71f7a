"""Which cells of a column are readings: not gaps, an instrument's codes or outliers."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from pdectl.config.clock.column import Rows
from pdectl.config.faults import shown
from pdectl.config.readings.outliers import Kind, alone, codes, outliers
from pdectl.config.sheets.cells import GAP
from pdectl.config.sheets.sheet import Column, Mask, Sheet


def readings(sheet: Sheet, place: int, values: Column, kind: Kind, series: Sequence[Rows]) -> Mask:
    """The cells that count. ``series`` has each sensor's rows, in their order."""
    cells, title, choice = sheet.cells(place), sheet.title(place), sheet.options.outliers
    declared, measured = _declared(sheet, cells, values), kind in ("log", "sensors")
    gap = declared | [bool(GAP.fullmatch(cell)) for cell in cells]
    worded = measured & np.array([not re.search(r"(?<!DIV/)\d", cell) for cell in cells])
    advice = "; if it means no reading, list it in `missing`"
    sheet.require(place, np.isfinite(values) | gap | worded, advice)
    present: Mask = (
        np.isfinite(values) & ~gap & np.isin(np.arange(len(gap)), np.concatenate(series))
    )
    faults, far, peaks = ~np.isfinite(values) & ~gap, np.zeros_like(gap), np.zeros_like(gap)
    for rows in (rows[present[rows]] for rows in series if choice != "keep"):
        coded = codes(values[rows])
        # A table's 9999 may be a pulse, and several rows of -9999 a bound that is switched off.
        sure = coded if measured else coded & (values[rows] < 0) & alone(coded)
        faults[rows[sure]], far[rows[coded & ~sure]] = True, True
        far[rows[~coded]], peaks[rows[~coded]] = outliers(values[rows[~coded]], kind)

    def example(rows: Mask) -> str:
        return f"{shown(cells[np.argmax(rows)])} in {title}"

    if choice == "drop":
        present &= ~(far | peaks)
    else:
        keys = "list it in `missing`, or give `outliers: keep`"
        first = far & (np.cumsum(far) == 1)
        sheet.refuse(first, f"{example(far)} is far outside the other readings; {keys} or `drop`")
        sheet.warn(peaks, f"{example(peaks)} is taken for a peak. To settle it, {keys}.")
        message = f"{example(faults)} is taken for a fault, and left out"
        sheet.warn(faults, f"{message}. Check the sensor, and list it in `missing`.")
    if kind == "table":
        message = f"{title} has no value, so the curve runs straight past"
        sheet.warn(gap & ~declared, f"{message}. Fill it, or list it in `missing`.")
    present &= ~faults
    if not present.any():
        raise sheet.header_error(f"{title} has no reading")
    return present


def _declared(sheet: Sheet, cells: list[str], values: Column) -> Mask:
    listed = sheet.options.missing or ()
    words = {code.casefold() for code in listed if isinstance(code, str)}
    numbers = [code for code in listed if not isinstance(code, str)]
    return np.logical_or(np.isin(values, numbers), [cell.casefold() in words for cell in cells])
