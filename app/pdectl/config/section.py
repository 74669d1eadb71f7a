"""The base of every part of a config, and how a key is declared."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, model_validator
from pydantic_core import CoreSchema, ErrorDetails, core_schema

from pdectl.config.expression import Expression
from pdectl.config.faults import Fault, Faults, below, closest, shown, suggest

type Raw = dict[Any, Any]
"""A section as it was typed."""


@dataclass
class Scope:
    """What a value needs to know of the rest of its config. None stands for not known."""

    folder: Path = field(default_factory=Path.cwd)
    name: str = "case"
    dim: int | None = None
    timed: bool = True
    regions: list[str] | None = None
    parameters: dict[str, Expression | None] = field(default_factory=dict)
    controls: dict[str, object] = field(default_factory=dict)
    """The `type` of each control, by its name."""
    quantities: list[str] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=lambda: {"state": "equation"})
    """By its name, whether each is an `equation`, a `rate` or `elasticity`."""
    data: dict[str, Any] = field(default_factory=dict)
    """The parameters that are no expressions."""
    cases: list[str] = field(default_factory=list)
    sampled: bool = False
    """Whether the cases are the samples of `uncertain`."""
    work: int = 0
    """The characters and operations of the expressions read so far."""


@dataclass(frozen=True, eq=False)
class Parsed:
    """An annotation with the function that reads a key and the JSON Schema of what is typed."""

    parse: Callable[[object, Scope], object]
    schema: dict[str, Any]

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda value, info: self.parse(value, scope_of(info))
        )

    def __get_pydantic_json_schema__(self, schema: object, handler: object) -> dict[str, Any]:
        return dict(self.schema)


def scope_of(info: ValidationInfo) -> Scope:
    return info.context or Scope()


def key(description: str, default: Any = ..., alias: str | None = None) -> Any:
    """Declare a key.

    Args:
        description: Its entry in the reference.
        default: As a user would type it. Without one, the key is required.
        alias: What users type, where that is no Python name.
    """
    return Field(
        default, alias=alias, description=description, validate_default=default is not None
    )


class Section(BaseModel):
    """A frozen mapping of known keys, which reports all its mistakes together."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        """The faults of keys that do not go together. Their values are not checked yet."""
        yield from ()

    def faults(self) -> Iterator[Fault]:
        """The faults of values that are each valid, but do not go together."""
        yield from ()

    def typed(self) -> Iterator[tuple[str, Any]]:
        """The values, under the keys that a user types."""
        fields = type(self).model_fields
        return ((fields[name].alias or name, value) for name, value in self)

    @classmethod
    def _keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def completed(cls, raw: Raw, scope: Scope) -> Raw:
        """Add the defaults that depend on the rest of the config."""
        return raw

    @classmethod
    def checked(cls, raw: object, scope: Scope) -> Self:
        """Validate ``raw``, or raise Faults."""
        try:
            return cls.model_validate(raw, context=scope)
        except ValidationError as error:
            raise Faults(_faults(error)) from None

    @model_validator(mode="wrap")
    @classmethod
    def _gather(cls, raw: object, handler: Callable[[Raw], Self], info: ValidationInfo) -> Self:
        names = cls._keys()
        if not isinstance(raw, dict):
            advice = "; put a space after the `:`" if isinstance(raw, str) and ":" in raw else ""
            raise ValueError(f"expected keys such as `{names[0]}: ...`, not {shown(raw)}{advice}")
        given = {name: value for name, value in raw.items() if value is not None}
        faults: list[Fault] = []
        for name in [name for name in raw if name not in names]:
            faults.append(((name,), f"unknown key; {cls._advice(name)}"))
            value = given.pop(name, None)
            if (meant := closest(name, names)) and meant not in given:
                given[meant] = value  # so that the typo is not also reported as a missing key
        misspelt = given.keys() - raw.keys()
        faults += [f for f in cls.conflicts(given, scope_of(info)) if not misspelt & {*f[0][:1]}]
        try:
            section = handler(cls.completed(given, scope_of(info)))
        except ValidationError as error:
            settled = misspelt | {key[0] for key, _ in faults if len(key) == 1}
            faults += [fault for fault in _faults(error) if not settled & {*fault[0][:1]}]
            raise Faults(faults) from None
        if faults := faults or list(section.faults()):
            raise Faults(faults)
        return section

    @classmethod
    def _advice(cls, name: object) -> str:
        sections = (s for kind in Section.__subclasses__() for s in (kind, *kind.__subclasses__()))
        homes = [s.__name__ for s in sections if name in s.model_fields and s.__name__ != "CsvKeys"]
        homes = [
            home for home in homes if home not in ("Rate", "Field", "FieldWall")
        ]  # They share keys.
        if len(homes) == 1 and not closest(name, cls.model_fields):
            home = re.sub(r"(?<=.)(?=[A-Z])", " ", homes[0]).lower().removesuffix(" settings")
            place = "at the top level" if home == "settings" else f"to the {home}"
            return f"it belongs {place}; check the indentation"
        return suggest(name, cls._keys())


def exactly_one(raw: Raw, names: tuple[str, ...]) -> Iterator[Fault]:
    """The faults of a section that has none of the ``names``, or several."""
    given = [name for name in raw if name in names]
    choices = ", ".join(f"`{name}`" for name in names)
    if not given:
        yield (), f"needs one of {choices}"
    for name in given[1:]:
        yield (name,), f"cannot stand beside `{given[0]}`; give only one of {choices}"


def _faults(error: ValidationError) -> list[Fault]:
    return [f for detail in error.errors() for f in below(detail["loc"], _reworded(detail))]


def _reworded(detail: ErrorDetails) -> ValueError:
    context, value = detail.get("ctx", {}), detail["input"]
    match detail["type"]:
        case "value_error":
            cause: ValueError = context["error"]
            return cause
        case "missing":
            return ValueError("is required")
        case "literal_error":
            choices = re.findall(r"'([^']*)'", context["expected"])
            return ValueError(f"cannot be {shown(value)}; {suggest(value, choices)}")
        case "bool_parsing" | "bool_type":
            return ValueError(f"expected true or false, not {shown(value)}")
        case "tuple_type":
            return ValueError(f"expected a list, not {shown(value)}")
    return ValueError(detail["msg"])
