"""A mesh file's bytes or text, unpacked if it is gzipped."""

from __future__ import annotations

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from pdectl.config.text import decode
from pdectl.runtime.errors import InputError

_GZIP = b"\x1f\x8b"


def bytes_of(file: Path) -> bytes:
    content = file.read_bytes()
    try:
        return gzip.decompress(content) if content.startswith(_GZIP) else content
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError("is a gzip file that is cut off or damaged") from None


def text_of(file: Path) -> str:
    return decode(bytes_of(file))


def name_in(field: bytes) -> str:
    """The text in a binary file's field of fixed width."""
    return decode(field.partition(b"\0")[0]).strip()


def head_of(file: Path) -> bytes:
    """The first lines, enough to tell a format by."""
    with file.open("rb") as stream:
        head = stream.read(4096)
    if head.startswith(_GZIP):
        with suppress(zlib.error):
            return zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head, 4096)
    return head


@contextmanager
def in_place_of(file: Path, content: bytes) -> Iterator[Path]:
    """A file of the same name with other content, for a library that reads only from disk."""
    with TemporaryDirectory() as folder:
        (copy := Path(folder) / file.name).write_bytes(content)
        yield copy
