"""The JSON Schema of a config as users type it, for editors."""

from __future__ import annotations

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from pdectl.config.cases import Distribution, LoadCase
from pdectl.config.controls import Control, State
from pdectl.config.data import DEFINITIONS
from pdectl.config.fields import Field
from pdectl.config.mesh import Region
from pdectl.config.overrides import LISTS
from pdectl.config.quantities import Quantity
from pdectl.config.settings import Settings
from pdectl.config.verify import Verify


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False  # a key's title is the kind of its value

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])  # users leave a key out instead


def schema() -> dict[str, Any]:
    """The JSON Schema of a config."""
    _, generated = models_json_schema(
        [
            (section, "validation")
            for section in (
                Settings,
                Region,
                Control,
                State,
                Quantity,
                Field,
                Verify,
                LoadCase,
                Distribution,
            )
        ],
        schema_generator=_Generator,
    )
    definitions = _linked(generated["$defs"] | DEFINITIONS)
    root = definitions.pop("Settings")
    for name in LISTS:
        entry = root["properties"][name]
        items = entry.pop("items")
        entry["anyOf"] = [{"type": entry.pop("type"), "items": items}, items]
    head = {"$schema": _Generator.schema_dialect}
    return {**head, **root, "title": "pdectl config", "$defs": definitions}


def _linked(node: Any) -> Any:
    """Turn each `$link` into a `$ref`, which pydantic would refuse, and drop null defaults."""
    if isinstance(node, list):
        return [_linked(item) for item in node]
    if not isinstance(node, dict):
        return node
    linked = {name: _linked(item) for name, item in node.items() if item is not None}
    if "$link" in linked:
        linked["$ref"] = f"#/$defs/{linked.pop('$link')}"
    return linked
