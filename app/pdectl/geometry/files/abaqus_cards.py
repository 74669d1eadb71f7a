"""The keyword cards of an Abaqus input file, sorted by the instance they belong to."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pdectl.errors import InputError
from pdectl.geometry.files.raw import decode
from pdectl.parallel import Array

_DEEPEST_INCLUDE = 8


@dataclass(frozen=True)
class Card:
    keyword: str
    options: dict[str, str]
    body: str

    def numbers(self, dtype: type) -> Array:
        return np.fromstring(self.body.replace(",", " ").strip(), dtype, sep=" ")

    def rows(self) -> list[list[str]]:
        lines = (line.split(",") for line in self.body.splitlines() if line.strip())
        return [[word.strip().strip('"') for word in line if word.strip()] for line in lines]


@dataclass
class Instance:
    """A placed copy of a part. The one without a name holds what is outside all parts."""

    name: str
    cards: list[Card] = field(default_factory=list)
    placement: list[list[str]] = field(default_factory=list)

    def placed(self, points: Array) -> Array:
        """First a shift, then a turn by some degrees about the line through two points."""
        for row in self.placement:
            given = np.array(row, dtype=float)
            if len(given) <= 3:
                points = points + np.pad(given, (0, 3 - len(given)))
                continue
            origin, axis, angle = given[:3], given[3:6] - given[:3], np.radians(given[6])
            axis /= np.linalg.norm(axis)
            along = np.outer((points - origin) @ axis, axis)
            across = points - origin - along
            points = (
                origin + along + across * np.cos(angle) + np.cross(axis, across) * np.sin(angle)
            )
        return points


def instances(file: Path) -> list[Instance]:
    model = Instance("")
    parts: dict[str, Instance] = {}
    placed: list[Instance] = []
    current = model
    for card in _cards(_text(file, 0)):
        name = card.options.get("name", "")
        if card.keyword == "part":
            current = parts[name.lower()] = Instance(name)
        elif card.keyword == "instance":
            if (part := card.options.get("part", "")).lower() not in parts:
                raise InputError(f"places the part '{part}', which it does not define")
            current = Instance(name, list(parts[part.lower()].cards), card.rows())
            placed.append(current)
        elif card.keyword in ("endpart", "endinstance"):
            current = model
        else:
            current.cards.append(card)
    return [*(placed or parts.values()), model]


def _text(file: Path, depth: int) -> str:
    """The file without comments, and with the files it refers to in their places."""

    def included(line: re.Match[str]) -> str:
        card = next(_cards(line[0]))
        other = file.parent / card.options.get("input", "")
        if not other.is_file():
            raise InputError(f"includes {other}, which is missing")
        if depth == _DEEPEST_INCLUDE:
            raise InputError(f"includes {other} in a circle")
        return ("" if card.keyword == "include" else line[0]) + "\n" + _text(other, depth + 1)

    text = "\n" + decode(file.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"\n[ \t]*\*\*.*", "", text)
    return re.sub(r"(?i)\n\*(?:include|node|element) *,.*\binput *=.*", included, text)


def _cards(text: str) -> Iterator[Card]:
    for chunk in re.split(r"\n[ \t]*\*", text)[1:]:
        head, _, body = chunk.partition("\n")
        while head.rstrip().endswith(",") and "=" in body[:200].partition("\n")[0]:
            more, _, body = body.partition("\n")
            head += more
        keyword, *settings = head.split(",")
        pairs = (setting.partition("=") for setting in settings)
        options = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
        yield Card("".join(keyword.lower().split()), options, body)
