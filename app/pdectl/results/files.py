"""What every writer shares: the mark on pdectl's files, and safe ways to write them."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pdectl.errors import InputError

MARK = "Written by pdectl"
"""Stands near the start of a file. A file without it is the user's and is never replaced."""


def is_marked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return MARK.encode() in file.read(4096)
    except OSError:
        return False


def in_the_way(path: Path) -> InputError:
    return InputError(
        f"{path} is in the way: pdectl did not write it and will not replace it. "
        "Move it, or choose another folder."
    )


def require_replaceable(path: Path) -> None:
    if os.path.lexists(path) and not is_marked(path):
        raise in_the_way(path)


def cannot_write(path: Path, reason: object) -> InputError:
    return InputError(f"Cannot write to {path}: {reason}. Fix that, or choose another folder.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a full disk or a missing permission as a bad environment."""
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error.strerror or error) from None


def write_durably(path: Path, content: str | bytes) -> None:
    with path.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: Path, content: str | bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with writing(path):
        try:
            write_durably(draft, content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """A table in which no text can act as a spreadsheet formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()


def inert(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    text = " ".join(cell.split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
