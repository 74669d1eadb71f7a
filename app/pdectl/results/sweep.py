"""The table and the plot of a series of solves."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pdectl.results.contents import Summary
from pdectl.results.corner import Corner, corner
from pdectl.results.figures import counted_misfits, over_time, warning_lines
from pdectl.results.files import (
    checksum,
    csv_text,
    file_checksum,
    in_the_way,
    is_intact,
    require_replaceable,
    set_aside,
    write_atomically,
    write_durably,
    writing,
)
from pdectl.results.lock import SCRATCH, rename_all
from pdectl.results.origin import Origin
from pdectl.results.units import Units

type Row = dict[str, Any]

RECORD = ".pdectl-sweep.json"
"""Has the origin and the checksum of the table, since a CSV file has no room for them."""
ERRORS = ("state", "control")
OVERVIEW = ("status", "miss", "effort", "objective", "tracking", "control", "steps")

# For the keys that set a resolution: the logarithm of the mesh or step size, up to a constant.
LOG_SIZE: dict[str, Callable[[float], float]] = {
    "mesh.refine": lambda times: -times * math.log(2),
    "mesh.box.cells": lambda cells: -math.log(cells),
    "mesh.disc.size": math.log,
    "time.steps": lambda steps: -math.log(steps),
}


class Sweep:
    def __init__(self, directory: Path, key: str, origin: Origin) -> None:
        self.key, self._origin, self._directory = key, origin, directory
        self.table, self.plot = directory / "sweep.csv", directory / "sweep.png"
        self.rows: list[Row] = []
        self.moved: list[Path] = []
        """Where the table and the plot of another sweep went."""
        self._units = Units({})
        self._warned: dict[str, list[str]] = {}

    def check(self) -> None:
        """Refuse to replace the user's files, or an input."""
        self._origin.require_unread([self.table])
        require_replaceable(self.plot)
        if not os.path.lexists(self.table):
            return
        if record := self._record():
            own = record["checksum"] == file_checksum(self.table)
        else:
            header = self.table.read_bytes().partition(b"\n")[0] if self.table.is_file() else b""
            own = b",status,objective," in header and header.endswith(b",folder,message")
        if not own:
            raise in_the_way(self.table)

    def add(self, value: str, summary: Summary, folder: str) -> None:
        row: Row = {"value": _as_number(value), "status": summary["status"]}
        if "objective" in summary:
            row |= {name: summary[name] for name in ("objective", "kkt_residual", "nodes")}
            row |= summary["terms"] | _trade(summary)
            self._units = Units(summary)
            row["state_violation"] = summary["violation"]["state"]
            for finest in summary["levels"][-1:]:  # none if the Dirichlet data break a bound
                row |= {name: finest[name] for name in ("steps", "linear_iterations")}
            row["seconds"] = summary["seconds"]["total"]
            for name, error in (summary.get("errors") or {}).items():
                row[f"{name}_error"] = error
                row[f"{name}_order"] = self._order(row, f"{name}_error")
        row |= {"folder": folder, "message": summary.get("message")}
        row["warnings"] = " ".join(dict.fromkeys(w["code"] for w in summary.get("warnings", [])))
        self.rows.append(row)
        found = self.corner()
        for index, each in enumerate(self.converged()):
            each["corner"] = None
            if found and found.point == index:
                each["corner"] = "yes" if found.passed else "here or below"
        for line in warning_lines(summary):
            self._warned.setdefault(line, []).append(value)

    def warnings(self) -> list[str]:
        """Each one once, with the values that have it."""
        return [f"{line} ({self.key} = {', '.join(at)})" for line, at in self._warned.items()]

    def converged(self) -> list[Row]:
        return [row for row in self.rows if row["status"] == "converged"]

    def overview(self) -> list[list[str]]:
        names = ["value", *OVERVIEW, *self._accuracy_columns()]
        names += ["corner"] * any(row.get("corner") for row in self.rows)
        body = [[_short(row.get(name)) for name in names] for row in self.rows]
        kinds = {"miss": "state", "effort": "control"}
        titles = [self._units.title(name, kinds.get(name, "")) for name in names[1:]]
        return [[self.key, *titles], *body]

    def corner(self) -> Corner | None:
        """Among the converged points, if they differ in their cost."""
        rows = self.converged()
        if len({row.get("cost") for row in rows}) < 3 or any("miss" not in row for row in rows):
            return None
        return corner(*([row[name] for row in rows] for name in ("cost", "effort", "miss")))

    def write_table(self) -> None:
        names = ["value", "status", "objective", "tracking", "control", "sparsity", "penalty"]
        names += ["kkt_residual", "state_violation", "nodes", "steps", "linear_iterations"]
        names += [
            "seconds",
            *self._accuracy_columns(),
            "miss",
            "worst_miss",
            "effort",
            "total",
            "corner",
        ]
        names += ["warnings", "folder", "message"]
        body = [[row.get(name) for name in names] for row in self.rows]
        self._publish(csv_text([[self.key, *names[1:]], *body]))

    def write_plot(self) -> None:
        from pdectl.results.report.sweep_chart import sweep_chart

        write_atomically(
            self.plot, sweep_chart(self.key, self.converged(), self._units, self.corner())
        )

    def _record(self) -> dict[str, Any] | None:
        try:
            return dict(json.loads((self._directory / RECORD).read_bytes()))
        except (OSError, ValueError):
            return None

    def _publish(self, table: str) -> None:
        """Replace the table and drop its plot, if they are this sweep's and unedited."""
        record, folder = self._record(), self._directory
        same = record is not None and self._origin.made(record["origin"])
        unedited = {
            self.table: record and record["checksum"] == file_checksum(self.table),
            self.plot: is_intact(self.plot),
        }
        if kept := [p for p in unedited if os.path.lexists(p) and not (same and unedited[p])]:
            self.moved.append(set_aside(*kept))
        record = {"origin": self._origin.figures(), "checksum": checksum(table)}
        texts = {self.table.name: table, RECORD: json.dumps(record)}
        with writing(self.table):
            for name, text in texts.items():
                write_durably(folder / SCRATCH / name, text)
            old = [name for name in (*texts, self.plot.name) if os.path.lexists(folder / name)]
            leaving = [(Path(name), SCRATCH / f"old-{name}") for name in old]
            rename_all(folder, leaving + [(SCRATCH / name, Path(name)) for name in texts])

    def _accuracy_columns(self) -> list[str]:
        names = [f"{field}_{kind}" for field in ERRORS for kind in ("error", "order")]
        return [name for name in names if any(row.get(name) is not None for row in self.rows)]

    def _order(self, row: Row, error: str) -> float | None:
        """The observed order between this point and the last one that converged."""
        if self.key not in LOG_SIZE or row["status"] != "converged" or not self.converged():
            return None
        last, log_size = self.converged()[-1], LOG_SIZE[self.key]
        try:
            shrinkage = log_size(last["value"]) - log_size(row["value"])
            return math.log(last[error] / row[error]) / shrinkage
        except (TypeError, ValueError, ZeroDivisionError):
            return None  # A list of cell counts, an error of zero, or a repeated value.


def _trade(summary: Summary) -> Row:
    """Of the first term that has a miss, and of the first control."""
    row: Row = {}
    for term in counted_misfits(summary)[:1]:
        row |= {"miss": term["rms"], "worst_miss": term["max"]}
    for control in list((summary.get("controls") or {}).values())[:1]:
        row |= {name: control[name] for name in ("effort", "cost")}
        row["total"] = over_time(summary, control["total"])
    return row


def _as_number(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            if math.isfinite(value := kind(text)):
                return value
        except (ValueError, OverflowError):
            pass
    return text


def _short(cell: object) -> str:
    return "" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else str(cell)
