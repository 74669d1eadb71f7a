"""The cards of a deck, in the short, the long or the free format."""

from __future__ import annotations

import re

import numpy as np

from pdectl.runtime.parallel import Array

_SHORT, _LONG = 8, 4
"""The fields in a line, between the card's name and the mark of its continuation."""


class Cards:
    """The fields of all cards in one stream, each card with its continuation lines."""

    def __init__(self, text: str) -> None:
        bulk = re.split(r"\n *BEGIN +BULK.*", "\n" + text.upper(), maxsplit=1)[-1]
        bulk = re.sub(r"\$.*|\n(#|//).*", "", bulk.partition("\nENDDATA")[0]).expandtabs()
        lines = np.array(bulk.encode("ascii", "replace").split(b"\n"))
        lines = lines[np.strings.strip(lines) != b""]
        free = np.strings.find(lines, b",") >= 0
        heads = np.where(free, np.strings.partition(lines, b",")[0], lines.astype("S8"))
        long = np.strings.find(heads, b"*") >= 0
        counts = np.where(long, _LONG, _SHORT)
        parted = _between_commas(lines[free])
        table = np.zeros((len(lines), max(_SHORT, parted.shape[1])), "S32")
        table[free, : parted.shape[1]] = parted
        for rows, count in [(~free & ~long, _SHORT), (~free & long, _LONG)]:
            columns = np.strings.slice(lines[rows], 8, 72).astype("S64")
            table[rows, :count] = columns.view(f"S{64 // count}").reshape(-1, count)
        # A free line may run on, where it has data in place of the mark.
        data = (parted != b"") & ~np.strings.startswith(parted, b"*")
        data &= ~np.strings.startswith(parted, b"+")
        last = (data * np.arange(1, parted.shape[1] + 1)).max(axis=1, initial=0)
        counts[free] = np.maximum(counts[free], last)

        self._fields = np.strings.strip(table[np.arange(table.shape[1]) < counts[:, None]])
        first = np.flatnonzero(np.strings.isalpha(np.strings.lstrip(heads).astype("S1")))
        self._names = np.strings.strip(heads[first], b" *")
        self._starts = (np.cumsum(counts) - counts)[first]
        self._ends = np.append(self._starts[1:], len(self._fields))
        self.names = [name.decode() for name in np.unique(self._names)]

    def numbers(self, name: str, width: int | None = None) -> Array:
        """The first fields of each card of this name, or all. A blank one is 0."""
        own = self._names == name.encode()
        starts, ends = self._starts[own, None], self._ends[own, None]
        at = starts + np.arange(width or (ends - starts).max())
        words = np.where(at < ends, self._fields.take(at, mode="clip"), b"")
        text = b" ".join(np.where(words == b"", b"0", words).ravel().tolist())
        # An exponent may lack its E.
        text = re.sub(rb"(?<=[\d.])(?=[+-])|D", b"E", text)
        return np.fromstring(text, float, sep=" ").reshape(at.shape)


def _between_commas(lines: Array) -> Array:
    """The fields after the first."""
    parts = []
    for _ in range(np.strings.count(lines, b",").max(initial=-1) + 1):
        part, _, lines = np.strings.partition(lines, b",")
        parts.append(np.strings.strip(part))
    return np.column_stack(parts)[:, 1:] if parts else np.zeros((0, 0), "S1")
