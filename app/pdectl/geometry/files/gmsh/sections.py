"""The sections of a Gmsh file and the numbers in them, as text or binary."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_START = re.compile(rb"\$(\w+)[ \t]*\r?\n")


def sections(content: bytes) -> Iterator[tuple[str, bytes, Format]]:
    """Each with the format that holds for it: views that are appended bring their own."""
    position, form = 0, None
    while start := _START.search(content, position):
        name = start[1].decode()
        end = content.find(b"$End" + start[1], start.end())
        if end < 0:
            raise InputError(f"is cut off in its ${name} section: copy or export it again")
        if name == "MeshFormat":
            form = Format.parse(content[start.end() : end])
        if form is not None:
            yield name, content[start.end() : end], form
        position = end + 4


@dataclass(frozen=True)
class Format:
    version: float
    binary: bool
    size_bytes: int
    byte_order: str

    @classmethod
    def parse(cls, body: bytes) -> Format:
        line, _, one = body.partition(b"\n")
        version, binary, size = line.split()
        if not (2 <= float(version) < 3 or 4 <= float(version) <= 4.1):
            raise InputError(f"has Gmsh format {float(version)}: save it as 4.1 or 2.2")
        return cls(float(version), int(binary) == 1, int(size), ">" if one[:1] == b"\0" else "<")


class Numbers:
    """Reads one section from front to back.

    Types are letters: i for an int, s for a size and d for a double.
    """

    def __init__(self, name: str, body: bytes, form: Format) -> None:
        self.name, self.body, self.binary, self.position = name, body, form.binary, 0
        codes = {"i": "i4", "s": f"i{form.size_bytes}", "d": "f8"}
        self.types = {letter: np.dtype(form.byte_order + code) for letter, code in codes.items()}
        if not self.binary:
            try:
                self.text = np.fromstring(body, np.int64 if name == "Elements" else float, sep=" ")
            except ValueError:
                raise InputError(f"has text that is not a number in its ${name} section") from None

    def take(self, letter: str, count: int) -> Array:
        return self.table(count, (letter, 1))[0][:, 0]

    def integers(self, letters: str) -> list[int]:
        return [int(self.take(letter, 1)[0]) for letter in letters]

    def table(self, rows: int, *columns: tuple[str, int]) -> list[Array]:
        """Read rows made of several (type, width) parts, and give one array for each part."""
        widths = self._widths(columns)
        source = np.frombuffer(self.body, np.uint8) if self.binary else self.text
        end = self.position + rows * sum(widths)
        if not self.position <= end <= len(source):
            raise InputError(
                f"holds less in its ${self.name} section than it announces, "
                "so it is cut off or damaged"
            )
        table = source[self.position : end].reshape(rows, sum(widths))
        self.position = end
        parts = []
        for (letter, _), width in zip(columns, widths, strict=True):
            part, table = table[:, :width], table[:, width:]
            if self.binary:
                part = np.ascontiguousarray(part).view(self.types[letter])
            parts.append(part.astype(float if letter == "d" else np.int64, copy=False))
        return parts

    def rows_left(self, *columns: tuple[str, int]) -> int:
        total = len(self.body) if self.binary else len(self.text)
        return (total - self.position) // sum(self._widths(columns))

    def _widths(self, columns: tuple[tuple[str, int], ...]) -> list[int]:
        return [n * (self.types[letter].itemsize if self.binary else 1) for letter, n in columns]

    def count_line(self) -> int:
        """The count that opens a section of format 2, which is text in a binary file too."""
        if not self.binary:
            return self.integers("i")[0]
        self.position = self.body.index(b"\n") + 1
        return int(self.body[: self.position])

    def remaining_integers(self) -> Array:
        return self.take("i", self.rows_left(("i", 1)))
