"""Keys that take a series of values, on the way to the problem that is wanted."""

from __future__ import annotations

import json
from typing import Any

from pdectl.config import values
from pdectl.config.faults import shown
from pdectl.config.section import Scope

COLUMNS = {"title": "mapping", "type": "object", "additionalProperties": {"type": "array"}}
MOST_STAGES = 100
UNCHANGED = ("continuation", "tune", "output")


def read_columns(raw: object, scope: Scope) -> dict[str, tuple[Any, ...]]:
    def read(name: object, value: object) -> tuple[Any, ...]:
        if (first := values.label(name, scope).partition(".")[0]) in UNCHANGED:
            raise ValueError(f"`{first}` is the same for all stages")
        if not isinstance(value, list) or not 0 < len(value) <= MOST_STAGES:
            raise ValueError(f"expected a list of 1 to {MOST_STAGES} values, not {shown(value)}")
        return tuple(value)

    found = values.entries(raw, "parameters.power: [1, 2, 3]", read)
    if len(counts := {len(each) for each in found.values()}) > 1:
        raise ValueError(f"has lists of {min(counts)} and of {max(counts)} values; make them alike")
    return found


def stages(columns: dict[str, tuple[Any, ...]] | None) -> list[dict[str, Any]]:
    """The value of each key in each."""
    return (
        [dict(zip(columns, x, strict=True)) for x in zip(*columns.values(), strict=True)]
        if columns
        else []
    )


def as_overrides(stage: dict[str, Any]) -> list[str]:
    return [f"{name}={json.dumps(value)}" for name, value in stage.items()]
