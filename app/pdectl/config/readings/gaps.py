"""Which cells of a column are readings, and not gaps, an instrument's codes or outliers."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from pdectl.config.faults import shown
from pdectl.config.readings.outliers import Kind, codes, isolated, outliers
from pdectl.config.readings.source import Opened
from pdectl.config.sheets.cells import GAP, Mask, Rows


def readings(file: Opened, role: str, kind: Kind, series: Sequence[Rows]) -> Mask:
    """The rows in which a role has a reading. ``series`` has each sensor's rows, in their order."""
    sheet, place, values = file.sheet, file.places[role], file.numbers(role)
    cells, title, choice = sheet.columns[place], sheet.title(place), sheet.keys.outliers
    measured, numeric, listed = kind in ("log", "sensors"), np.isfinite(values), sheet.keys.missing
    declared = np.isin(values, [code for code in listed or () if not isinstance(code, str)])
    if words := {code.casefold() for code in listed or () if isinstance(code, str)}:
        declared |= [cell.casefold() in words for cell in cells]
    gap, worded, far, peaks = (declared.copy(), *np.zeros((3, len(cells)), bool))
    for row in np.flatnonzero(~numeric & ~declared).tolist():
        gap[row] = GAP.fullmatch(cells[row])
        worded[row] = measured and not re.search(r"(?<!DIV/)\d", cells[row])
    sheet.require(place, numeric | gap | worded, "; if it means no reading, list it in `missing`")
    present: Mask = numeric & ~gap & np.isin(np.arange(len(gap)), np.concatenate(series))
    faults = ~numeric & ~gap
    for rows in (rows[present[rows]] for rows in series if choice != "keep"):
        coded = codes(values[rows])
        # A table's 9999 may be a pulse, and several rows of -9999 a bound that is switched off.
        sure = coded if measured else coded & (values[rows] < 0) & isolated(coded)
        faults[rows[sure]], far[rows[coded & ~sure]] = True, True
        far[rows[~coded]], peaks[rows[~coded]] = outliers(values[rows[~coded]], kind)

    def example(rows: Mask) -> str:
        return f"{shown(cells[int(np.argmax(rows))])} in {title}"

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
