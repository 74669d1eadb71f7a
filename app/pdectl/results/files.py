"""What every writer shares: the mark on pdectl's files, and safe ways to write them."""

from __future__ import annotations

import csv
import hashlib
import io
import itertools
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pdectl.runtime.errors import InputError

MARK = "Written by pdectl"
"""Stands near the start of a file. A file without it is the user's and is never replaced."""

_CHECKSUM = re.compile(rb"(?s).{4}tEXtComment\0 sha256:\w{12}.{4}| sha256:\w{12}")
_PNG, _PNG_HEADER = b"\x89PNG", 33


def checksum(content: str | bytes) -> str:
    return hashlib.sha256(_encoded(content)).hexdigest()[:12]


def file_checksum(path: Path) -> str | None:
    """The checksum of a file's content, or None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:12]
    except OSError:
        return None


def is_marked(path: Path) -> bool:
    return MARK.encode() in _head(path)


def is_intact(path: Path) -> bool:
    """Whether a page or a picture has its checksum, and still agrees with it."""
    if not _CHECKSUM.search(_head(path)):
        return False
    content = path.read_bytes()
    return content == _with_checksum(_CHECKSUM.sub(b"", content, count=1))


def is_own(path: Path) -> bool:
    """Whether pdectl wrote a page or a picture, and nothing shows that it was edited since."""
    return is_intact(path) if _CHECKSUM.search(_head(path)) else is_marked(path)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError:
        return b""


def _with_checksum(content: bytes) -> bytes:
    """A text has it after the mark, and a PNG in a chunk of its own."""
    stamp = f" sha256:{checksum(content)}".encode()
    if not content.startswith(_PNG):
        return content.replace(MARK.encode(), MARK.encode() + stamp, 1)
    chunk = b"tEXtComment\0" + stamp
    chunk = (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    return content[:_PNG_HEADER] + chunk + content[_PNG_HEADER:]


def _encoded(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


def in_the_way(path: Path) -> InputError:
    return InputError(
        f"{path} is in the way: pdectl did not write it, or it was edited since,"
        " and will not replace it. Move it, or choose another folder."
    )


def require_replaceable(path: Path) -> None:
    if os.path.lexists(path) and not is_own(path):
        raise in_the_way(path)


def new_shelf(directory: Path) -> Path:
    """Make the next of previous-1, previous-2, ..., for files that must give way but be kept."""
    shelves = (directory / f"previous-{number}" for number in itertools.count(1))
    shelf = next(itertools.filterfalse(os.path.lexists, shelves))
    with writing(shelf):
        shelf.mkdir()
    return shelf


def set_aside(*paths: Path) -> Path:
    """Move files of one folder to a new shelf in it, and return that."""
    shelf = new_shelf(paths[0].parent)
    with writing(shelf):
        for path in paths:
            path.rename(shelf / path.name)
    return shelf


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
        file.write(_encoded(content))
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file whole or not at all.

    One that has the mark gets a checksum too, and replaces only a file that agrees with its own.
    """
    draft, content = path.with_name(f".{path.name}.{os.getpid()}"), _encoded(content)
    marked = MARK.encode() in content[:4096]
    with writing(path):
        try:
            write_durably(draft, _with_checksum(content) if marked else content)
            if marked and os.path.lexists(path) and not is_intact(path):
                set_aside(path)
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
