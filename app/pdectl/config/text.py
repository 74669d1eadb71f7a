"""The one place where a user's bytes become text."""

from __future__ import annotations

from pathlib import Path

from pdectl.runtime.errors import InputError

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")


def decode(content: bytes) -> str:
    """Decode bytes to text without a byte-order mark, and with every line end as LF.

    Bytes that are no text raise an InputError, whose message lacks its subject, the file.
    """
    import chardet

    content = content.removesuffix(b"\x1a")  # DOS's mark for the end of a file
    found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)
    if found["encoding"] is None:
        raise InputError("is not text; save it as plain text, or a spreadsheet as CSV")
    text = content.decode(found["encoding"], "replace").lstrip("\ufeff")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most ``limit`` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // 1024} KiB")
    return content


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most ``limit`` bytes."""
    content = read_bytes(path, limit)
    try:
        return decode(content)
    except InputError as error:
        raise InputError(f"{path}: the file {error}") from None
