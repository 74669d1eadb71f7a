"""The config reference, made from the schema: ``python -m pdectl.config.reference``."""

from __future__ import annotations

import json
from collections.abc import Iterator

from pdectl.config.json_schema import schema
from pdectl.config.values import Schema

_INTRODUCTION = """\
# Config reference

<!-- Made by `python -m pdectl.config.reference > docs/config.md`. Edit the schema, not this. -->

A config is one YAML file. This one is complete:

```yaml
mesh:
  box: {min: [0, 0], max: [1, 1], cells: 32}
boundary_conditions:
  - {where: boundary, dirichlet: 0}
objective: {target: sin(pi*x)*sin(pi*y)}
control: {cost: 1e-4, upper: 15}
```

An unknown key is an error. Relative paths start at the config's folder. `pdectl schema` prints
the same keys as a JSON Schema for editors.

| Kind of value | What to write |
|---|---|
| number | A number, or an [expression](data.md#expressions) in constant parameters. |
| data | A number, an expression, values by region, a field or a table: see [data](data.md#data). |
| regions | A name, a tag number, or a list of them for their union. |
| point | A list with one number for each axis. |

The regions `domain`, `boundary` and `xmin` to `zmax` (outer facets on the sides of the bounding
box) exist on every mesh. A group of the same name in the mesh file wins.
"""


def reference() -> str:
    root = schema()
    return "\n".join([_INTRODUCTION, *_section("", root, root["$defs"])])


def _section(path: str, section: Schema, definitions: Schema) -> Iterator[str]:
    yield f"## `{path}`\n" if path else "## Top level\n"
    if path:
        yield " ".join(section["description"].split()) + "\n"
    yield "| Key | Value | Default | Meaning |\n|---|---|---|---|"
    children = []
    for name, entry in section["properties"].items():
        child = _child(entry, definitions)
        default = "required" if name in section.get("required", ()) else _default(entry)
        yield f"| `{name}` | {_kind(entry)} | {default} | {entry['description']} |"
        if child:
            suffix = ".NAME" if "additionalProperties" in entry else ""
            children.append((f"{path}.{name}{suffix}".lstrip("."), child))
    yield ""
    for child_path, child in children:
        yield from _section(child_path, child, definitions)


def _child(entry: Schema, definitions: Schema) -> Schema | None:
    """The section that a key holds, alone or in a list or mapping."""
    for form in (entry, entry.get("additionalProperties", {}), *entry.get("anyOf", ())):
        target: Schema = definitions.get(form.get("$ref", "").rpartition("/")[2], {})
        if "properties" in target:
            return target
    return None


def _kind(entry: Schema) -> str:
    first = entry.get("anyOf", [entry])[0]
    if choices := first.get("enum", [first["const"]] if "const" in first else []):
        return ", ".join(f"`{choice}`" for choice in choices)
    kinds = {"boolean": "`true`, `false`", "array": "section, or a list", "object": "mapping"}
    return str(entry.get("title") or kinds.get(first.get("type", ""), "section"))


def _default(entry: Schema) -> str:
    value = entry.get("default")
    if value in (None, {}, []):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(value).replace('e-0', 'e-')}`"


if __name__ == "__main__":
    print(reference(), end="")
