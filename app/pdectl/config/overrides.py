"""``--set KEY=VALUE``: change one key of a config's tree."""

from __future__ import annotations

import re
from typing import Any

from pdectl.config.document import MAX_DEPTH, Unreadable, read_yaml
from pdectl.config.faults import dotted
from pdectl.runtime.errors import Key

LISTS = ("objective", "boundary_conditions", "contacts")
"""The sections that are lists, where a single entry may be written without one."""

_NAMED = (("solver", "method"), ("solver", "linear"))


def apply(tree: dict[Any, Any], override: str) -> Key:
    """Change ``tree`` in place and return the key, or raise ValueError. ``null`` removes a key."""
    name, equals, text = override.partition("=")
    words = re.sub(r"\[(\d+)\]", r".\1", name.strip()).split(".")
    if not equals or not all(words) or len(words) > MAX_DEPTH:
        raise ValueError("write KEY=VALUE, as in control.cost=1e-4")
    parts = [int(word) if re.fullmatch(r"[0-9]{1,18}", word) else word for word in words]
    value = _value(text)
    if parts[0] in LISTS and len(parts) > 1 and isinstance(parts[1], str):
        entries = tree.get(parts[0])
        if isinstance(entries, list) and len(entries) > 1:
            example = dotted((parts[0], 0, *parts[1:]))
            raise ValueError(f"`{parts[0]}` has {len(entries)} entries; say which: {example}")
        parts.insert(1, 0)
    if parts[0] in ("control", "state") and len(parts) > 1:
        parts[1:2] = _by_name(tree.get(parts[0]), parts[1])
    key = tuple(parts)
    if value is None and not _holds(tree, key) and key[:2] != ("solver", "petsc"):
        # There is nothing to remove, so no section is made on the way.
        key = key[: next(n for n in range(1, len(key) + 1) if not _holds(tree, key[:n]))]
    parent: Any = tree
    for depth in range(1, len(key)):
        parent = _open(parent, key[:depth])
    _make_room(parent, key)
    if value is None and isinstance(parent, list):
        del parent[int(key[-1])]
    else:
        single = len(key) == 1 and key[0] in LISTS and isinstance(value, dict)
        parent[key[-1]] = [value] if single else value
    return key


def _by_name(entries: object, word: str | int) -> list[str | int]:
    """The keys to an entry of a list, which is given by index or name, or is the only one."""
    if not isinstance(entries, list) or isinstance(word, int):
        return [word]
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    return [names.index(word)] if word in names else [0, word] if len(entries) == 1 else [word]


def _value(text: str) -> Any:
    try:
        document = read_yaml(text)
    except Unreadable as error:
        raise ValueError(str(error)) from None
    if document.faults:
        raise ValueError(document.faults[0][2])
    return document.tree if document.lines else ""


def _holds(tree: Any, key: Key) -> bool:
    for part in key:
        if isinstance(tree, list):
            tree = dict(enumerate(tree))
        if not isinstance(tree, dict) or part not in tree:
            return False
        tree = tree[part]
    return True


def _make_room(parent: Any, key: Key) -> None:
    """Add an empty entry at ``key`` to its ``parent``, unless it has one."""
    part = key[-1]
    if isinstance(parent, dict):
        parent.setdefault(part, None)
    elif isinstance(part, str) or part > len(parent):
        raise ValueError(
            f"`{dotted(key[:-1])}` is a list of {len(parent)}, counted from 0; "
            f"the index {len(parent)} adds an entry"
        )
    elif part == len(parent):
        parent.append(None)


def _open(parent: Any, key: Key) -> Any:
    """The mapping or list at ``key``, made if it is missing."""
    _make_room(parent, key)
    child = parent[key[-1]]
    if child is None or child == "":
        child = [] if len(key) == 1 and key[0] in LISTS else {}
    elif key in _NAMED and isinstance(child, str):
        child = {"name": child}
    elif not isinstance(child, dict | list):
        raise ValueError(f"`{dotted(key)}` is a single value; set it as a whole")
    parent[key[-1]] = child
    return child
