"""The keyword cards of an input file, sorted by the instance they belong to."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pdectl.geometry.files.abaqus.keywords import PARAMETERS, completed, keyword_of
from pdectl.geometry.files.content import text_of
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_DEEPEST_INCLUDE = 8
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_FORTRAN = str.maketrans("dD", "ee")


@dataclass(frozen=True)
class Card:
    keyword: str
    """In full, in lower case and without blanks; so are the options' names."""
    options: dict[str, str]
    body: str
    title: str
    """The keyword as a message shows it."""

    def rows(self) -> list[list[str]]:
        """Each line's words, without the empty ones."""
        lines = (_FIELD.findall(line) for line in self.body.splitlines())
        rows = ([word.strip().strip('"') for word in line if word.strip()] for line in lines)
        return [row for row in rows if row]

    def integers(self) -> Array:
        return self._numbers(self.body, np.int64)

    def table(self, width: int, blank: float = 0.0) -> Array:
        """The first numbers of each line, with ``blank`` where one is left out."""
        text = re.sub(r"\n\s*\n", "\n", self.body.strip())
        if not text:
            return np.zeros((0, width))
        text = re.sub(r"(?m),[ \t]*(?=,|$)", ",nan", text)
        text = re.sub(r"(?m)^[ \t]*,", "nan,", text).translate(_FORTRAN)
        stream = self._numbers(text.replace("\n", " inf ") + " inf", float)
        ends = np.flatnonzero(np.isinf(stream))
        at = np.append(0, ends[:-1] + 1)[:, None] + np.arange(width)
        values = np.where(at < ends[:, None], stream.take(at, mode="clip"), np.nan)
        return np.where(np.isnan(values), blank, values)

    def _numbers(self, text: str, dtype: type) -> Array:
        try:
            return np.fromstring(text.replace(",", " ").strip(), dtype, sep=" ")
        except ValueError:
            if found := re.search(r"<\w+>", text):
                raise InputError(
                    f"uses {found[0]} of *PARAMETER under {self.title}: write the numbers out"
                ) from None
            raise InputError(f"has text under {self.title} where numbers belong") from None


@dataclass
class Instance:
    """A placed copy of a part. The one without a name holds what is outside all parts."""

    name: str
    cards: list[Card] = field(default_factory=list)
    placement: Card | None = None


def instances(file: Path) -> list[Instance]:
    model = Instance("")
    parts: dict[str, Instance] = {}
    placed: list[Instance] = []
    current = model
    for card in _cards(_text([file])):
        name = card.options.get("name", "")
        if card.keyword == "part":
            current = parts[name.lower()] = Instance(name)
        elif card.keyword == "instance":
            if "part" not in card.options:
                raise InputError("imports an *INSTANCE from an earlier job: export the whole mesh")
            if (part := card.options["part"]).lower() not in parts:
                raise InputError(f"places the part '{part}', which it does not define")
            current = Instance(name, list(parts[part.lower()].cards), card)
            placed.append(current)
        elif card.keyword in ("endpart", "endinstance"):
            current = model
        else:
            current.cards.append(card)
    return [*(placed or parts.values()), model]


def _text(chain: list[Path]) -> str:
    """The last file without comments, and with the files it refers to in their places."""

    def included(line: re.Match[str]) -> str:
        card = next(_cards(line[0]))
        if card.keyword != "include" and "input" not in PARAMETERS.get(card.keyword, ()):
            return line[0]
        if "input" not in card.options:
            return line[0]
        other = _find(card.options["input"], chain)
        if len(chain) > _DEEPEST_INCLUDE:
            raise InputError(f"includes {other} in a circle")
        return ("" if card.keyword == "include" else line[0]) + _text([*chain, other])

    text = re.sub(r"\n[ \t]*\*\*.*", "", "\n" + text_of(chain[-1]))
    return re.sub(r"(?i)\n[ \t]*\*(?:.*,[ \t]*\n(?=.*=))*.*=.*", included, text)


def _find(name: str, chain: list[Path]) -> Path:
    """Beside the file that names it, or beside the main one, where the job would have run."""
    places = [file.parent / name.replace("\\", "/") for file in (chain[-1], chain[0])]
    for place in places:
        if place.is_file():
            return place
    raise InputError(f"includes {places[0]}, which is missing")


def _cards(text: str) -> Iterator[Card]:
    for chunk in re.split(r"\n[ \t]*\*", text)[1:]:
        head, _, body = chunk.partition("\n")
        while head.rstrip().endswith(",") and _continues(head, body[:256].partition("\n")[0]):
            more, _, body = body.partition("\n")
            head += more
        title, *settings = _FIELD.findall(head) or [""]
        keyword = keyword_of(title)
        pairs = (setting.partition("=") for setting in settings if setting.strip())
        options = {
            completed(key, PARAMETERS.get(keyword, ())): value.strip().strip('"')
            for key, _, value in pairs
        }
        yield Card(keyword, options, body, "*" + " ".join(title.upper().split()))


def _continues(head: str, line: str) -> bool:
    """Some programs end a keyword line with a comma although data follow."""
    flags = PARAMETERS.get(keyword_of(head.partition(",")[0]), ())
    return "=" in line or line.partition(",")[0].strip().lower() in flags
