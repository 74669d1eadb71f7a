"""Where a result comes from. That decides which earlier result it may replace."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pdectl.config import Case, export
from pdectl.runtime.errors import InputError


def _script() -> str | None:
    """The running script with its arguments. A notebook or a prompt has none."""
    file = getattr(sys.modules["__main__"], "__file__", "")
    return shlex.join([os.path.realpath(file), *sys.argv[1:]]) if os.path.isfile(file) else None


@dataclass(frozen=True)
class Origin:
    """What made a result, and the files that it was made from."""

    command: str = "solve"
    config: Path | None = None
    overrides: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    """The files that the result depends on, other than the config."""
    start: Path | None = None
    """The folder of the first guess."""
    script: str | None = field(default_factory=_script)

    @classmethod
    def of(cls, case: Case, command: str = "solve", inputs: Iterable[Path] = ()) -> Origin:
        # Not the file's own link: two links to one config read the data beside each of them.
        config = case.path and case.path.parent.resolve() / case.path.name
        start = case.settings.solver.start
        return cls(
            command,
            config,
            tuple(case.origins.overrides.values()),
            (*_named_files(case), *(path.absolute() for path in inputs)),
            start if isinstance(start, Path) else None,
        )

    @property
    def source(self) -> str | None:
        return str(self.config) if self.config else self.script

    def figures(self) -> dict[str, Any]:
        """The summary's `origin`."""
        return {"source": self.source, "command": self.command, "overrides": list(self.overrides)}

    def made(self, stored: dict[str, Any]) -> bool:
        """Whether a stored `origin` is this config or script, under this command."""
        same = (stored["source"], stored["command"]) == (self.source, self.command)
        return same and self.source is not None

    def starts_from(self, directory: Path) -> bool:
        start = self.start.parent if self.start and self.start.is_file() else self.start
        return is_same(start, directory)

    def require_unread(self, paths: Iterable[Path]) -> None:
        """Refuse to replace a file that is one of the inputs."""
        for path in paths:
            if path.exists() and any(is_same(path, read) for read in self._files):
                raise InputError(
                    f"{path} is an input of this run, and its output would replace it."
                    " Choose another folder, with --output or `output.directory`."
                )

    @cached_property
    def _files(self) -> list[Path]:
        """The inputs, and the files that they refer to."""
        readable = (path for path in self.inputs if path.is_file() and os.access(path, os.R_OK))
        return [file for path in readable for file in export.with_companions(path)]


def is_same(one: Path | None, other: Path) -> bool:
    """Whether two paths lead to one existing file, by whatever links."""
    return one is not None and all(map(os.path.exists, (one, other))) and one.samefile(other)


def _named_files(case: Case) -> list[Path]:
    """The files that a config names outside `output` and `solver.start: FOLDER`."""
    values: list[object] = []
    settings = dict(case.settings) | {"output": None}
    if isinstance(case.settings.solver.start, Path):
        settings["solver"] = None
    export.plain_tree(settings, values.append)
    return [value for value in values if isinstance(value, Path)]
