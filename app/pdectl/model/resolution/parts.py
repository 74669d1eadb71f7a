"""A datum taken apart by region, and whether its parts need integrating at all."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pdectl import config
from pdectl.config.expression import DATUM
from pdectl.geometry.region import Region
from pdectl.model.data import Data
from pdectl.model.resolution.datum import Datum
from pdectl.model.resolution.intervals import Tabulated
from pdectl.model.resolution.loads import Curve, Part
from pdectl.model.resolution.screen import is_gentle
from pdectl.runtime.errors import Key

LARGE = 50_000
"""Cells times steps. Beyond this, only data that fail a quick look are integrated."""


def parts_of(data: Data, datum: Datum) -> list[Part]:
    """The datum's formulas and curves, each with the region in which it holds."""
    return list(_parts(data, datum.value, datum.key, datum.region))


def is_plain(data: Data, datum: Datum, parts: list[Part], share: float) -> bool:
    """Whether the mesh and the steps surely resolve the datum, but for a ``share`` of it."""
    grid = data.mesh.grid

    def plain(f: config.Expression | Curve, region: Region) -> bool:
        if isinstance(f, Curve):
            return len(f.times) == 1
        steps = len(datum.times) - 1 if "t" in f.names else 1
        large = grid.comm.allreduce(len(region.members(grid))) * steps > LARGE
        screened = large and f.names - {"t"} and is_gentle(f, grid, region, datum.times, share)
        return not f.names or bool(screened)

    return all(plain(*part) for part in parts)


def is_formula(data: Data, value: Any) -> bool:
    """Whether arrays can evaluate it: it has no derivative, and no parameter that is a field."""
    return all(
        x.pointwise and all(("parameters", name) in data.tables for name in x.data)
        for x in config.expressions(value)
    )


def _with_tables(data: Data, f: config.Expression) -> config.Expression:
    tables = {DATUM + name: Tabulated(name, data.tables["parameters", name]) for name in f.data}
    return replace(f, steps=tuple(x._replace(name=tables.get(x.name, x.name)) for x in f.steps))


def _parts(data: Data, value: Any, key: Key, region: Region) -> Iterator[Part]:
    if isinstance(value, config.Expression):
        yield _with_tables(data, value), region
    elif isinstance(value, config.PerRegion):
        grid = data.mesh.grid
        piece = data.pieces(value, key)[region.members(grid)]
        entries = [("default", value.default or config.Expression.of(0)), *value.entries]
        for number, (name, entry) in enumerate(entries):
            if not data.regions.is_empty(part := region.subset(grid, piece == number)):
                yield from _parts(data, entry, (*key, name), part)
    else:
        yield data.curves[key], region
