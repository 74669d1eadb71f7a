"""The choices that are made for one mesh, each with its reason."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

GIVEN = "set in `solver`"
"""The reason for a choice that the user made."""
PARTS = [
    *("cases", "method", "basis", "linear", "elimination", "equation"),
    *("time", "transfers", "cycle", "smoother", "patches", "coarse"),
]


class Decision(NamedTuple):
    name: str
    reason: str


@dataclass(eq=False)
class Plan:
    """What ``summary.json`` has as ``plan``. A later decision on a part replaces the earlier."""

    parts: dict[str, Decision] = field(default_factory=dict)
    levels: list[dict[str, Any]] = field(default_factory=list)
    """Of the multigrid hierarchy, from the finest down: size, ranks, smoother and reason."""

    def __getitem__(self, part: str) -> str:
        """The name that is chosen for a part; empty if the plan has no such part."""
        return self.parts[part].name if part in self.parts else ""

    def decide(self, part: str, name: str, reason: str) -> None:
        self.parts[part] = Decision(name, reason)

    def propose(self, part: str, name: str, reason: str) -> None:
        """Decide on a part unless that is done."""
        self.parts.setdefault(part, Decision(name, reason))

    def given(self, part: str) -> bool:
        """Whether the user has set a part."""
        return part in self.parts and self.parts[part].reason == GIVEN

    def stored(self) -> dict[str, Any]:
        """The plan as JSON values."""
        parts = {part: self.parts[part]._asdict() for part in PARTS if part in self.parts}
        return parts | {"levels": self.levels}


def plan_rows(stored: dict[str, Any]) -> list[tuple[str, str, str]]:
    """A stored plan as rows of a table: the part, the choice and its reason."""
    parts = [(part, x["name"], x["reason"]) for part, x in stored.items() if part != "levels"]
    return parts + [
        (f"level of {level['size']:,}", level["smoother"], level["reason"])
        for level in stored["levels"]
    ]
