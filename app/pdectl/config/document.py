"""YAML text or Python objects to a plain tree of dicts, lists and scalars, with line numbers.

The tree is built from the parser's events, so limits hold before anything is expanded and no
tag ever makes an object.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from pdectl.config.faults import Faults, shown
from pdectl.runtime.errors import Key

MAX_BYTES = 256 * 1024
MAX_VALUES = 50_000
MAX_DEPTH = 20

_TOO_MANY = f"more than {MAX_VALUES} values, aliases expanded; put long lists in a CSV file"
_TOO_DEEP = f"nested more than {MAX_DEPTH} deep"
_COMMA = "write decimals with a point, as in 0.001, and quote an expression that has a comma"
_FLOAT = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|\.?inf)|\.nan")
_WORDS = {"true": True, "false": False, "null": None, "~": None}


class Unreadable(Exception):
    """The text is no YAML, or breaks a limit, so nothing more can be checked."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


@dataclass
class Document:
    """A config's tree, the line of each key, and its faults as (line, key, message).

    A key that is written without a value holds "".
    """

    tree: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    faults: list[tuple[int, Key, str]] = field(default_factory=list)


def read_yaml(text: str) -> Document:
    """Parse YAML text, or raise Unreadable."""
    # Web pages and word processors indent with no-break spaces, which YAML takes for letters.
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    try:
        return _Reader(text).read()
    except MarkedYAMLError as error:
        raise _syntax_error(text, error) from None
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        # A control character, an unknown %YAML version, or an escape beyond Unicode.
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise Unreadable(line, f"not valid YAML: {str(error).splitlines()[0]}") from None


def from_python(source: object) -> Any:
    """A plain copy of nested mappings and sequences, which may hold numpy values and paths."""
    count = 0

    def copy(value: object, key: Key) -> Any:
        nonlocal count
        count += 1
        if count + (value.size if isinstance(value, np.ndarray) else 0) > MAX_VALUES:
            raise Faults([(key[:1], _TOO_MANY)])
        if len(key) > MAX_DEPTH:
            raise Faults([(key[:1], _TOO_DEEP)])
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            names = [int(k) if isinstance(k, int | np.integer) else str(k) for k in value]
            return {k: copy(v, (*key, k)) for k, v in zip(names, value.values(), strict=True)}
        if isinstance(value, list | tuple | range):
            return [copy(item, (*key, index)) for index, item in enumerate(value)]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return copy(source, ())


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self.document = Document()
        self.anchors: dict[str, Any] = {}
        self.count = 0

    def read(self) -> Document:
        for event in self.events:
            if isinstance(event, events.NodeEvent):
                tree = self.node(event, ())
                if self.document.tree is None:
                    self.document.tree = tree
                elif tree != "":
                    raise Unreadable(_line(event), "a second document starts here; remove `---`")
        return self.document

    def fault(self, event: Any, key: Key, message: str) -> None:
        self.document.faults.append((_line(event), key, message))

    def place(self, event: Any, key: Key) -> None:
        self.count += 1
        if self.count > MAX_VALUES or len(key) > MAX_DEPTH:
            raise Unreadable(_line(event), _TOO_DEEP if len(key) > MAX_DEPTH else _TOO_MANY)
        self.document.lines.setdefault(key, _line(event))

    def node(self, event: Any, key: Key) -> Any:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise Unreadable(_line(event), f"no complete anchor &{event.anchor} comes earlier")
            return self.expand(self.anchors[event.anchor], event, key)
        self.place(event, key)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise Unreadable(_line(event), "YAML tags (`!...`) are not supported")
        value: Any
        if isinstance(event, events.MappingStartEvent):
            value = self.mapping(event, key)
        elif isinstance(event, events.SequenceStartEvent):
            value = self.sequence(key)
        else:
            value = _scalar(event)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def expand(self, value: Any, alias: Any, key: Key) -> Any:
        self.place(alias, key)
        if isinstance(value, dict):
            return {name: self.expand(item, alias, (*key, name)) for name, item in value.items()}
        if isinstance(value, list):
            return [self.expand(item, alias, (*key, index)) for index, item in enumerate(value)]
        return value

    def sequence(self, key: Key) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            start = event.start_mark.index
            if items and re.fullmatch(r"\d,0\d", self.text[start - 2 : start + 2]):
                self.fault(event, key, f"a comma splits a number in two; {_COMMA}")
            else:
                items.append(self.node(event, (*key, len(items))))
        return items

    def mapping(self, start: Any, key: Key) -> dict[str | int, Any]:
        own: dict[str | int, Any] = {}
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise Unreadable(_line(event), "a key must be a name or a number")
            scalar = _scalar(event)
            name = scalar if type(scalar) is int else event.value
            self.document.lines.setdefault((*key, name), _line(event))
            following = next(self.events)
            value = self.node(following, (*key, name))
            between = self.text[event.end_mark.index : following.end_mark.index]
            if start.flow_style and value == "" and ":" not in between:
                self.stray(event, key, own)
            elif name in own:
                first = self.document.lines[(*key, name)]
                self.fault(event, (*key, name), f"is given twice, first on line {first}")
            else:
                own[name] = value
        merged = own.pop("<<", [])
        inherited: dict[str | int, Any] = {}
        for other in reversed(merged if isinstance(merged, list) else [merged]):
            if not isinstance(other, dict):
                raise Unreadable(self.document.lines[(*key, "<<")], "`<<` merges mappings only")
            inherited |= other
        return inherited | own

    def stray(self, event: Any, key: Key, own: dict[str | int, Any]) -> None:
        """Report a key without a value in {...}: mostly the rest of a value, cut off at a comma."""
        if ":" in event.value or not own:
            self.fault(event, key, f"{shown(event.value)} needs the form `key: value`")
            return
        previous = next(reversed(own))
        message = f"a comma inside {{...}} ends the value; {_COMMA}, or put a list in [brackets]"
        self.fault(event, (*key, previous), message)


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _scalar(event: Any) -> Any:
    return event.value if event.style or event.tag else plain_scalar(event.value)


def plain_scalar(text: str) -> Any:
    """The YAML 1.2 meaning of text without quotes, with `inf` as a number too."""
    if re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return int(text)
    if _FLOAT.fullmatch(text.lower()):
        return float(re.sub(r"\.(?=inf|nan)", "", text.lower()))
    return _WORDS.get(text.lower(), text)


def _syntax_error(text: str, error: MarkedYAMLError) -> Unreadable:
    lines = text.split("\n")
    mark = error.problem_mark or error.context_mark
    row = min(mark.line, len(lines) - 1)
    problem, context = str(error.problem), str(error.context)
    if "\\t" in problem or re.match(r" *\t", lines[row]):
        return Unreadable(row + 1, "YAML does not allow a tab here; use spaces")
    if "escape" in problem:
        advice = "write paths with `/`, or in 'single quotes'"
    elif "flow" in context:
        row = error.context_mark.line
        advice = "close each bracket, and quote an expression that has `[` or `,` inside one"
    elif "quoted" in context or "simple key" in context:
        row = error.context_mark.line
        advice = "close the quote" if "quoted" in context else "write `key: value`, with the space"
    else:
        advice = "check the indentation, and that a space follows each `:` here and just above"
    return Unreadable(row + 1, f"not valid YAML ({problem}); {advice}")
