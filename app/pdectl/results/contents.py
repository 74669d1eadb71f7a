"""The small files of a result, and how to tell pdectl's files in a folder from the user's."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pdectl.results.files import MARK, csv_text, in_the_way, is_marked

type Summary = dict[str, Any]

SUMMARY, REPORT = "summary.json", "report.html"
XDMF, HDF5 = "solution.xdmf", "solution.h5"

# The second name is used where the user has a file of the first.
CONFIG_NAMES = ("config.yaml", "config.pdectl.yaml")
AMPLITUDE_NAMES = ("amplitudes.csv", "amplitudes.pdectl.csv")
_CONTROL_NAME = re.compile(r"control(-\d+)?(\.pdectl)?\.csv")


def control_names(index: int) -> tuple[str, str]:
    stem = f"control-{index + 1}" if index else "control"
    return f"{stem}.csv", f"{stem}.pdectl.csv"


def checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def summary_text(summary: Summary) -> str:
    return json.dumps(_strict(summary), indent=2, allow_nan=False) + "\n"


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_summary(directory: Path) -> Summary | None:
    """The summary of the complete result in a folder, if there is one."""
    try:
        found = json.loads((directory / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return None
    return found if isinstance(found, dict) and {"format", "status"} <= found.keys() else None


def amplitudes_text(summary: Summary) -> str | None:
    """One column for each actuator of a time-dependent problem, as a config's `table` reads it."""
    return _curves_text(*control_curves(summary, summary.get("amplitudes") or {}))


def control_curves(summary: Summary, curves: dict[str, Any]) -> tuple[list[float], dict[str, Any]]:
    """Lists along `times`, at the times at which the control holds, and level to both ends."""
    times = list(summary.get("times") or ())
    held = list(summary.get("control_times") or times[1:])
    if held == times[1:]:
        return times, curves
    return [times[0], *held, times[-1]], {name: [*u, u[-1]] for name, u in curves.items()}


def _curves_text(times: Any, curves: Any) -> str | None:
    times, curves = _strict([times, curves])
    if not times or not curves:
        return None
    return csv_text([["t", *curves], *zip(times, *curves.values(), strict=True)])


def sealed(text: str) -> str:
    """A config under a checksum of itself. Once it is edited, it counts as the user's file."""
    return f"# {MARK}: the config as it ran ({checksum(text)})\n{text}"


def own_files(directory: Path) -> list[str]:
    """The files of the result in a folder, the summary first."""
    summary = read_summary(directory)
    names = [SUMMARY] if summary else []
    names += [name for name in (XDMF, HDF5, REPORT) if is_marked(directory / name)]
    for name in CONFIG_NAMES:
        if (text := _text(directory / name)) and text == sealed(text.partition("\n")[2]):
            names.append(name)
    if summary and (table := amplitudes_text(summary)):
        at_step_ends = _curves_text(summary["times"], summary["amplitudes"])  # as first released
        names += [n for n in AMPLITUDE_NAMES if _text(directory / n) in (table, at_step_ends)]
    for name, expected in ((summary or {}).get("files") or {}).items():
        if _CONTROL_NAME.fullmatch(name) and checksum(_text(directory / name) or "") == expected:
            names.append(name)
    return names


def free_name(directory: Path, names: Iterable[str]) -> str:
    """The first of the names that no file of the user's has."""
    own = own_files(directory)
    for name in names:
        if name in own or not os.path.lexists(directory / name):
            return name
    raise in_the_way(directory / name)


def _text(path: Path) -> str | None:
    try:
        return path.read_bytes().decode()
    except (OSError, ValueError):
        return None
