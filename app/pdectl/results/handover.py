"""The control as a CSV file that `simulate` reads back.

A field has a row for each place and time. Amplitudes have a column each, and a row for each time.
"""

from __future__ import annotations

import numpy as np

from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.results.answers.subjects import Control
from pdectl.results.files import csv_text
from pdectl.runtime.parallel import Array


def row_count(discretization: Discretization) -> int:
    return sum(
        (1 if field.space.kind == "real" else field.space.comm.allreduce(field.space.size))
        * (discretization.steps if field.varies else 1)
        for field in discretization.controls.chosen
    )


def control_text(
    discretization: Discretization, field: ControlField, control: Control, values: Array
) -> str | None:
    """On rank 0. The rows are sorted, so they are the same on any number of ranks. Collective."""
    space, time = field.space, discretization.problem.time if field.varies else None
    steps = time.steps if time else 1
    vector = space.components > 1 and not field.in_pieces
    places = np.column_stack([field.places, *[space.component] * vector])
    values = space.to_values(values)
    parts = space.comm.gather((places, values.reshape(-1, discretization.steps)[:, :steps]))
    if parts is None:
        return None
    places, lines = map(np.concatenate, zip(*parts, strict=True))
    if space.kind == "real":
        numbered = [f"{control.name}_{k}" for k in range(len(lines))]
        header, table = list(control.zones) or numbered, lines.T
    else:
        order = np.lexsort(places.T[::-1])
        header = [*"xyz"[: space.grid.dim], *["component"] * vector, control.name]
        repeated = np.tile(places[order], (steps, 1))
        table = np.column_stack([repeated, lines[order].T.ravel()])
    if time is not None:
        times = np.repeat(time.running_times, len(table) // time.steps)
        header, table = ["t", *header], np.column_stack([times, table])
    row = ",".join(["%r"] * len(header)) + "\n"
    return csv_text([header]) + (row * len(table)) % tuple((table + 0.0).ravel().tolist())
