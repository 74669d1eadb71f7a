"""What an experiment is, and the tables and plots that it gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

type Figure = float | int | str | None
"""None: not printed, or not computed."""


class Beside(NamedTuple):
    """A cell that shows our figure, and the paper's in brackets."""

    ours: Figure
    printed: Figure
    style: str = ".3g"
    """The format of both, where they are floats."""


type Cell = Figure | Beside


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    def column(self, name: str) -> list[Cell]:
        return [row[self.header.index(name)] for row in self.rows]

    def lines(self) -> list[str]:
        cells = [list(self.header), *([_text(cell) for cell in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


type Curve = tuple[Sequence[float], Sequence[float]]
"""The x and the y values."""


@dataclass(frozen=True)
class Plot:
    """The paper's curves are dashed, in the colour of ours with the same label."""

    title: str
    x_label: str
    y_label: str
    ours: Mapping[str, Curve]
    printed: Mapping[str, Curve] = field(default_factory=dict)
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Experiment:
    name: str
    """Within its paper, such as ``table-4.1``."""
    title: str
    run: Callable[[bool], Iterable[Table | Plot]]
    """Takes ``quick``. All ranks call it; what it yields on rank 0 is shown at once."""


def _text(cell: Cell, style: str = ".3g") -> str:
    if isinstance(cell, Beside):
        ours = _text(cell.ours, cell.style)
        return ours if cell.printed is None else f"{ours} [{_text(cell.printed, cell.style)}]"
    if isinstance(cell, float):
        return format(cell, style)
    return "-" if cell is None else str(cell)
