"""CSV files read as a config reads them, without a mesh."""

from pdectl.config import Span, load
from pdectl.runtime.doubts import collecting


class Sheets:
    """Writes files into a folder and reads them. ``warnings`` has those of the last reading."""

    def __init__(self, folder):
        self.folder, self.warnings = folder, []

    def saved(self, text, name="s.csv", encoding="utf-8"):
        (self.folder / name).write_bytes(text.encode(encoding))
        return str(self.folder / name)

    def case(self, dim=1, end=60, clock=None, **sections):
        mesh = {"box": {"min": [0] * dim, "max": [1] * dim, "cells": 2}}
        time = {"time": {"end": end, "steps": 2} | (clock or {})} if end else {}
        return load({"mesh": mesh, "control": {"cost": 1}} | time | sections)

    def read(self, settings, reader, *arguments):
        span = settings.time and Span(settings.time.end, settings.time.unit)
        with collecting() as doubts:
            found = reader.read(*arguments, span)
        self.warnings = [doubt.message.partition(".csv:")[2] for doubt in doubts]
        return found

    def table(self, text, column="A", end=60, config=None, **keys):
        """The times and the values."""
        table = {"table": self.saved(text), "column": column} | keys
        place = {"pde": {"diffusion": table}} if "by" in keys else {"objective": {"target": table}}
        settings = self.case(1, end, **place, **config or {}).settings
        reader = settings.pde.diffusion if "by" in keys else settings.objective[0].target
        return [each.round(9).tolist() for each in self.read(settings, reader)]

    def log(self, text, channels=("A",), end=60, config=None, **keys):
        """The times and the values, channel after channel."""
        points = {name: [n] for n, name in enumerate(channels)}
        term = {"log": self.saved(text), "channels": points} | keys
        settings = self.case(1, end, objective=term, **config or {}).settings
        found = self.read(settings, settings.objective[0], 1)
        rows = sorted(zip(found.points[:, 0], found.times, found.values, strict=True))
        return [[round(float(row[n]), 9) for row in rows] for n in (1, 2)]

    def sensors(self, text, dim=1, end=None, config=None, encoding="utf-8", **keys):
        term = {"points": self.saved(text, encoding=encoding)} | keys
        settings = self.case(dim, end, objective=term, **config or {}).settings
        return self.read(settings, settings.objective[0], dim)
