"""Units as labels. They are joined as text, and convert nothing."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

_POWERS = ("", "", "²", "³")


def times_length(unit: str, length: str, power: int) -> str:
    """W/m³ times m² is W/m."""
    found = re.fullmatch(rf"(.+)/{re.escape(length)}(?:\^|\*\*)?([23²³]?)", unit)
    if found:
        unit, power = found[1], power - (int(found[2].translate({178: "2", 179: "3"}) or 1))
    return f"{unit}{'·' if power > 0 else '/'}{length}{_POWERS[abs(power)]}" if power else unit


def times_time(flow: str, time: str) -> str:
    """W times s is J, and g/s times s is g."""
    if flow.endswith(f"/{time}"):
        return flow.removesuffix(f"/{time}")
    head, slash, tail = flow.partition("/")
    if time == "s" and re.fullmatch("[mkMG]?W", head):
        return f"{head[:-1]}J{slash}{tail}"
    return f"{head}·{time}{slash}{tail}"


def kind_of(field: str | None) -> str:
    """The kind of a field's label. None stands for the state."""
    return "state" if field in (None, "state") else f"of {field}"


def limit_kind(limit: Mapping[str, Any]) -> str:
    return kind_of(limit.get("field")) if limit["of"] == "state" else str(limit["of"])


class Units:
    """A summary's labels, by kind. `amount` is a flow's total over time. Any may be empty."""

    def __init__(self, summary: Mapping[str, Any]) -> None:
        self._labels: dict[str, str] = dict(summary.get("units") or {})
        self._labels |= {f"of {n}": x for n, x in (summary.get("field_units") or {}).items()}
        if self["flow"] and self["time"]:
            self._labels["amount"] = times_time(self["flow"], self["time"])
        if self["control"] and self["time"]:
            self._labels["rate"] = f"{self['control']} per {self['time']}"

    def __getitem__(self, kind: str) -> str:
        return self._labels.get(kind, "")

    def title(self, name: str, kind: str) -> str:
        return f"{name} ({self[kind]})" if self[kind] else name

    def after(self, figure: str, kind: str) -> str:
        return f"{figure} {self[kind]}" if self[kind] else figure
