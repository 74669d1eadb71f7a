"""The controls of a simulation, from the values of --control."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pdectl.discrete.controls.field import ControlField
from pdectl.driver.config_levels import ConfigHierarchy
from pdectl.driver.handed import handed_control
from pdectl.driver.starts import stored_control
from pdectl.results.answers.subjects import of_config
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere


def given_controls(hierarchy: ConfigHierarchy, texts: Sequence[str]) -> Array:
    """As lines. A value without a name is for the only control, or is a folder for all others."""
    finest = hierarchy.finest
    fields, steps = finest.controls.chosen, finest.steps
    names, values = [field.name for field in fields], dict[str | None, str]()
    for text in texts:
        head, equals, tail = text.partition("=")
        name = head.strip() if equals and head.strip() in names and tail[:1] != "=" else None
        if name in values:
            raise InputError(f"--control is given twice for `{name or names[0]}`.")
        values[name] = text if name is None else tail
    rest = values.get(None)
    if len(names) > 1 and rest is not None and not hierarchy.comm.bcast(os.path.isdir(rest)):
        raise InputError(f"--control needs NAME=VALUE for each of {', '.join(names)}; or a folder.")
    if missing := [name for name in names if name not in values and rest is None]:
        raise InputError(f"--control has no value for {', '.join(missing)}.")
    lines = [_lines(hierarchy, field, values.get(field.name, rest or "")) for field in fields]
    for field, own in zip(fields, lines, strict=True):
        if not field.varies and anywhere(
            hierarchy.comm, np.ptp(own.reshape(-1, steps), axis=1) > 0
        ):
            raise InputError(f"--control: `{field.name}` is steady, but this changes with time.")
        if field in finest.joints:
            np.copyto(own, finest.joints[field], where=finest.is_joint(field))
    given = np.concatenate(lines)
    return np.concatenate([given, finest.first_control[len(given) :]])


def _lines(hierarchy: ConfigHierarchy, field: ControlField, given: str) -> Array:
    if hierarchy.comm.bcast(os.path.exists(given)):
        path, finest, configured = Path(given), hierarchy.finest, hierarchy.configured
        try:
            if path.suffix != ".xdmf" and hierarchy.comm.bcast(path.is_file()):
                control = of_config(configured).controls[finest.controls.fields.index(field)]
                run = configured.data.timeline.span
                span = run and configured.settings.files.span(run)
                return handed_control(finest, field, control, path, span)
            return stored_control(hierarchy, finest, field, path, exactly=True)
        except InputError as error:
            raise InputError(f"--control: {error}") from None
    try:
        return hierarchy.control(field, given)
    except (ValueError, InputError) as error:
        raise InputError(
            f"--control is neither a result's folder, a CSV file nor a usable expression: {error}"
        ) from None
