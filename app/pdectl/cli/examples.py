"""The init command: the examples that ship with pdectl."""

from __future__ import annotations

import difflib
import json
import os
import shlex
from collections.abc import Iterator
from pathlib import Path

from ruamel.yaml import YAML

from pdectl import config
from pdectl.cli.text import say, table
from pdectl.results.files import write_atomically, writing
from pdectl.runtime.errors import InputError

SCHEMA = "pdectl.schema.json"
EDITOR_HINT = f"# yaml-language-server: $schema={SCHEMA}"


def available() -> dict[str, Path]:
    """The examples by name: package data in a wheel, and the top-level folder in a checkout."""
    package = Path(__file__).resolve().parents[1]
    root = package / "examples" if (package / "examples").is_dir() else package.parents[1]
    return {path.stem: path for path in sorted(root.glob("configs/*.yaml"))}


def show() -> None:
    """List the examples."""
    table((name, _description(path)) for name, path in available().items())
    say("\nCopy one with: pdectl init EXAMPLE [DIR]")


def copy(name: str, directory: Path) -> None:
    """Copy an example, its files and the schema into a folder, without replacing anything."""
    examples = available()
    source = examples.get(name.removesuffix(".yaml"))
    if source is None:
        guess = "".join(f" Did you mean {n}?" for n in difflib.get_close_matches(name, examples, 1))
        raise InputError(f"There is no example '{name}'.{guess} There are: {', '.join(examples)}.")

    files = {directory / path: content for path, content in _files(source).items()}
    for path, content in files.items():
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists and differs. Move it, or name another folder.")
    files[directory / SCHEMA] = json.dumps(config.schema(), indent=2).encode()
    for path, content in files.items():
        if not os.path.lexists(path):
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, content)
            say(f"Wrote {path}")
    say(f"\nSolve it with: pdectl solve {shlex.quote(str(directory / source.name))}")


def _description(path: Path) -> str:
    comments = (line for line in path.read_text("utf-8").splitlines() if line.startswith("#"))
    plain = (line.lstrip("# ") for line in comments if "yaml-language-server" not in line)
    return next(filter(None, plain), "")


def _files(source: Path) -> dict[Path, bytes]:
    """The config and what it names, placed so that no path leads out of the config's folder."""
    text, files = source.read_text("utf-8"), {}
    for named in _strings(YAML(typ="safe").load(text)):
        if os.path.isfile(path := source.parent / named):
            inside = named.removeprefix("../")
            text = text.replace(named, inside)
            # A mesh comes with its .geo or .h5 file.
            for companion in path.parent.glob(f"{path.stem}.*"):
                if companion.suffix != ".yaml":
                    files[Path(inside).with_name(companion.name)] = companion.read_bytes()
    if EDITOR_HINT not in text:
        text = f"{EDITOR_HINT}\n{text}"
    return {Path(source.name): text.encode(), **files}


def _strings(node: object) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _strings(child)
