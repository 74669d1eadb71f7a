"""The small files of a result, and how to tell pdectl's files in a folder from the user's."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pdectl.results.files import (
    MARK,
    checksum,
    csv_text,
    file_checksum,
    in_the_way,
    is_intact,
    is_marked,
    is_own,
)

type Summary = dict[str, Any]

SUMMARY, REPORT = "summary.json", "report.html"
XDMF, HDF5 = "solution.xdmf", "solution.h5"

# A later name is used where the user has a file of the one before.
CONFIG_NAMES = ("config.yaml", "config.pdectl.yaml", "config-2.pdectl.yaml")
AMPLITUDE_NAMES = ("amplitudes.csv", "amplitudes.pdectl.csv")
_TABLE_NAME = re.compile(r"(amplitudes|control|design)(-\d+)?(\.pdectl)?\.(csv|stl|svg)")


def numbered(stem: str, index: int, suffix: str) -> tuple[str, str]:
    """The names for one of several files of a kind."""
    stem += f"-{index + 1}" * bool(index)
    return f"{stem}.{suffix}", f"{stem}.pdectl.{suffix}"


def summary_text(summary: Summary) -> str:
    """Strict JSON, which ends with a checksum of all that stands before it."""
    figures = {key: item for key, item in _strict(summary).items() if key != "checksum"}
    figures["checksum"] = checksum(json.dumps(figures))
    return json.dumps(figures, indent=2, allow_nan=False) + "\n"


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_summary(directory: Path) -> Summary | None:
    """The summary of the complete result in a folder, if there is one, in today's form."""
    try:
        found = json.loads((directory / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(found, dict) or not {"format", "status"} <= found.keys():
        return None
    return _upgraded(found)


def _upgraded(summary: Summary) -> Summary:
    """Fill in what an earlier release left out of a summary."""
    added: Summary = {"degree": 1, "warnings": [], "accuracy": None, "misfit": [], "moved": []}
    added |= {key: {} for key in ("fields", "quantities", "tuned", "prices", "limits", "units")}
    added["origin"] = {"source": None, "command": None, "overrides": []}
    files = summary.get("files", {})
    if "origin" not in summary:
        # Before there were `files`, amplitudes stood at the steps' ends in every scheme.
        curves = summary.get("times"), summary.get("amplitudes")
        if table := amplitudes_text(summary) if "files" in summary else _curves_text(*curves):
            files = files | dict.fromkeys(AMPLITUDE_NAMES, checksum(table))
    return added | summary | {"files": files}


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
    """The files of the result in a folder, the summary first. An edited small one is the user's."""
    summary = read_summary(directory)
    listed = summary["files"] if summary else {}
    names = [SUMMARY] if summary else []
    names += [name for name in (XDMF, HDF5) if is_marked(directory / name)]
    names += [REPORT] if is_own(directory / REPORT) else []
    for name in [name for name in CONFIG_NAMES if name in listed] or CONFIG_NAMES:
        if (text := _text(directory / name)) and text == sealed(text.partition("\n")[2]):
            names.append(name)
    tables = filter(_TABLE_NAME.fullmatch, listed)
    return names + [name for name in tables if file_checksum(directory / name) == listed[name]]


def is_as_written(directory: Path, summary: Summary) -> bool:
    """Whether the checksums prove that none of a result's own files was edited."""
    own, text = own_files(directory), _text(directory / SUMMARY)
    fields = [name for name in (XDMF, HDF5) if name in own]
    return (
        text is not None
        and text == summary_text(json.loads(text))
        and all(file_checksum(directory / name) == summary["files"][name] for name in fields)
        and (REPORT not in own or is_intact(directory / REPORT))
    )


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
