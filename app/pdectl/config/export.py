"""Settings back to YAML, and to a hash."""

from __future__ import annotations

import hashlib
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from operator import methodcaller
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedSeq
from ruamel.yaml.representer import RoundTripRepresenter, SafeRepresenter
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from pdectl.config.data import PerRegion
from pdectl.config.document import plain_scalar
from pdectl.config.expression import Expression
from pdectl.config.section import Section
from pdectl.config.settings import Settings
from pdectl.config.sheets.keys import Position
from pdectl.config.solver import Choice
from pdectl.config.values import Derived
from pdectl.runtime.errors import InputError

_HEAVY_DATA = rb">\s*([^<>:\s][^<>:\n]*):[^<>]*<"
_REFERENCES = {
    ".xdmf": _HEAVY_DATA,
    ".xmf": _HEAVY_DATA,
    ".geo": rb'(?:Include|Merge\w*|ShapeFromFile)[\s(]*"([^"\n]+)"',
    ".inp": rb'(?i)\binput *= *"?([^",\r\n]+)',
    **dict.fromkeys((".pvd", ".pvtu", ".vtm"), rb'(?:file|Source)="([^"]+)"'),
}
"""How each format names other files."""
_ALWAYS_HASHED = {
    "Settings": "regions pde boundary_conditions state time discretization exact",
    "Mesh": "scale refine",
    "Box": "min max cells cell",
    "Disc": "radius size center",
    "Pde": "diffusion reaction source capacity",
    "ObjectiveTerm": "where weight",
    "Control": "where type space profile lower upper reference sparsity",
    "State": "where lower upper",
    "Time": "initial scheme",
    "Discretization": "mass stabilization",
}
"""The keys whose defaults are part of the fingerprint in checkpoints of format 1."""


class _Representer(RoundTripRepresenter):
    """Writes None as `null`: a key with nothing after it would be read as empty text."""


_Representer.add_representer(type(None), SafeRepresenter.represent_none)


def to_tree(settings: Settings) -> Any:
    """The settings as dicts and lists that load to the same."""
    tree = plain_tree(settings, _typed)
    if settings.time is None:
        del tree["pde"]["capacity"]
    if not settings.has_state:
        del tree["pde"], tree["boundary_conditions"]
        tree.get("time", {}).pop("initial", None)
        for entry in tree["state"] if isinstance(tree["state"], list) else [tree["state"]]:
            for side in () if "of" in entry else ("lower", "upper"):
                del entry[side]
    return tree


def to_yaml(settings: Settings) -> str:
    """Likewise, as the text of a config."""
    yaml = YAML()
    yaml.Representer = _Representer
    yaml.width = 1 << 20
    yaml.indent(sequence=4, offset=2)
    stream = io.StringIO()
    yaml.dump(_styled(to_tree(settings)), stream)
    # The reader takes a bare no-break space for a space. Here it stands in quotes, and is meant.
    return stream.getvalue().replace("\N{NO-BREAK SPACE}", "\\_")


def fingerprint(settings: Settings, cases: Sequence[Settings] = ()) -> str:
    """A hash of what is solved. Spelling, and the places of files, do not count."""
    problem = _solved(settings) | ({"members": tuple(map(_solved, cases))} if cases else {})
    return hashlib.sha256(repr(plain_tree(problem, cache(_content), _hashed)).encode()).hexdigest()


def _solved(settings: Settings) -> dict[str, Any]:
    left_out = ("parameters", "solver", "verify", "units", "output")
    problem = {name: value for name, value in _hashed(settings) if name not in left_out}
    if data := {n: x for n, x in settings.parameters.items() if not isinstance(x, Expression)}:
        problem["parameters"] = data
    if units := settings.files.converting():
        problem["units"] = units
    problem["regions"] = dict(sorted(settings.regions.items()))
    return problem


def _hashed(section: Section) -> Iterator[tuple[str, Any]]:
    """A section's keys that enter the fingerprint.

    A key at its default does not, so that a new key leaves stored checkpoints valid.
    """
    always = _ALWAYS_HASHED.get(type(section).__name__, "").split()
    for name, item in section:
        default = type(section).model_fields[name].default
        if name in always or (item != default and plain_tree(item, _typed) != default):
            yield name, item


def plain_tree(
    value: object,
    leaf: Callable[[Expression | Path], object],
    keys: Callable[[Section], Iterable[tuple[str, Any]]] = methodcaller("typed"),
) -> Any:
    """Convert settings to dicts and lists.

    Args:
        leaf: Converts each expression and each path.
        keys: Lists the names and values to take from a section.
    """
    match value:
        case Expression() | Path():
            return leaf(value)
        case Section():
            return {
                name: plain_tree(item, leaf, keys) for name, item in keys(value) if item is not None
            }
        case PerRegion(entries, default):
            return plain_tree(dict(entries) | ({"default": default} if default else {}), leaf, keys)
        case Choice(name, options):
            return {"name": name, **options} if options else name
        case Derived() if leaf is _typed:
            return value.text
        case Position():
            return int(value)
        case dict():
            return {
                plain_tree(name, leaf): plain_tree(item, leaf, keys) for name, item in value.items()
            }
        case tuple():
            return [plain_tree(item, leaf, keys) for item in value]
    return value


def _typed(value: Expression | Path) -> object:
    if isinstance(value, Path):
        return str(value)
    number = plain_scalar(value.text)
    return number if type(number) in (int, float) else value.text


def _styled(value: Any) -> Any:
    """Mark lists to stand on one line, and quote text that would be read as something else."""
    if isinstance(value, dict):
        return {_styled(name): _styled(item) for name, item in value.items()}
    if isinstance(value, list):
        items = CommentedSeq(map(_styled, value))
        if not any(isinstance(item, dict) for item in value):
            items.fa.set_flow_style()
        return items
    if isinstance(value, str) and not (plain_scalar(value) == value and value.isprintable()):
        return DoubleQuotedScalarString(value)
    return value


def _content(value: Expression | Path) -> object:
    if isinstance(value, Expression):
        return value.steps
    try:
        return [_digest(path) for path in with_companions(value)]
    except OSError as error:
        raise InputError(f"{error.filename}: cannot read the file: {error.strerror}") from None


def with_companions(path: Path) -> list[Path]:
    """The file, and those that it refers to, directly or through one another."""
    found = [path]
    if (pattern := _REFERENCES.get(path.suffix.lower())) is None:
        return found
    for file in islice(found, 1 if pattern is _HEAVY_DATA else None):  # arrays name no files
        # Without its zeros, UTF-16 reads like the other encodings.
        for name in re.findall(pattern, file.read_bytes().replace(b"\0", b"")):
            other = file.parent / os.fsdecode(name.strip())
            if os.path.isfile(other) and not any(map(other.samefile, found)):
                found.append(other)
    return found


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
