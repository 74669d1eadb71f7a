"""Mistakes in a config, gathered so that all of them are reported at once."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable
from itertools import islice

from pdectl.runtime.errors import Key

type Fault = tuple[Key, str]


class Faults(ValueError):
    """The mistakes below one key. The list is empty if their cause is reported elsewhere."""

    def __init__(self, faults: Iterable[Fault] = ()) -> None:
        self.faults = list(faults)
        super().__init__("; ".join(message for _, message in self.faults))


def below(key: Key, error: ValueError) -> list[Fault]:
    """The faults in ``error``, with ``key`` in front of their own keys."""
    faults = error.faults if isinstance(error, Faults) else [((), str(error))]
    return [((*key, *rest), message) for rest, message in faults]


def each[T](items: Iterable[tuple[str | int, object]], parse: Callable[[object], T]) -> list[T]:
    """Parse the value of every (key, value) pair, and raise the faults of all together."""
    parsed: list[T] = []
    failures: list[list[Fault]] = []
    for key, item in items:
        try:
            parsed.append(parse(item))
        except ValueError as error:
            failures.append(below((key,), error))
    if failures:
        raise Faults(fault for failure in failures for fault in failure)
    return parsed


def closest(word: object, known: Iterable[str]) -> str | None:
    """The known name that ``word`` nearly is."""
    spellings = {name.lower(): name for name in islice(known, 300)}
    matches = difflib.get_close_matches(str(word)[:80].lower(), spellings, n=1, cutoff=0.65)
    return spellings[matches[0]] if matches else None


def suggest(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the near miss, or else the choices."""
    names = list(known)
    match = closest(word, names)
    return printable(
        f"did you mean `{match}`?" if match else f"choose from {', '.join(names[:30])}"
    )


def shown(value: object) -> str:
    """A user's value for a message: short, on one line, without control characters."""
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    if value is None or value == "":
        return "nothing"
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return f"`{printable(text if len(text) <= 60 else text[:57] + '...')}`"


def printable(text: str) -> str:
    """The text with its control characters escaped."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def dotted(key: Key) -> str:
    """A key as users write it, such as `control.cost`."""
    return printable(".".join(map(str, key)))
