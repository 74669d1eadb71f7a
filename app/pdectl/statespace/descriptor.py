"""A linear equation in continuous time, with its inputs and outputs, on the full mesh.

M ẏ + K y = forces · inputs      in the rows of the equation
        y = walls · inputs       where a Dirichlet value replaces it
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdectl.algebra import Block, Matrix
from pdectl.algebra.skeleton import skeleton
from pdectl.discrete.quantities.reading import Reading
from pdectl.discrete.quantities.series import Series
from pdectl.discrete.trajectory import Trajectory
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, joined, largest, offset, summed

LARGE = 2.0**200
"""An amplitude beside whose effect the loads vanish, so that no digit is lost to them."""


class Output(NamedTuple):
    """by_state · y + by_rate · ẏ + direct · inputs. Rank 0 owns the matrices' one row."""

    by_state: Matrix
    by_rate: Matrix | None
    direct: Array


@dataclass(frozen=True, eq=False)
class Descriptor:
    """Each input has a column in ``forces`` and in ``walls``: first the amplitudes, then loads."""

    K: Block
    M: Block
    """With all rows and columns, as K."""
    kept: Array
    """The rows of the equation."""
    forces: Array
    walls: Array
    initial: Array
    outputs: dict[str, Output]
    signals: Array
    """(loads, steps): the values that the loads have. The first is 1."""


def linear_readings(trajectory: Trajectory) -> dict[str, Reading]:
    """The quantities that are linear in the state and the amplitudes, alike at all times."""
    stated = trajectory.problem.quantities.items()
    found = {name: Series(trajectory, quantity).reading for name, quantity in stated}
    return {
        name: reading
        for name, reading in found.items()
        if reading.nodes is None and all(rows.invariant for _, rows in reading.parts)
    }


def descriptor(trajectory: Trajectory, probes: dict[str, Matrix], accuracy: float) -> Descriptor:
    """The equation, with the probes' rows and its linear quantities as outputs.

    Loads that change with time become as many inputs as hold them to this ``accuracy``.
    """
    _require_linear(trajectory)
    equation, comm, time = trajectory.equation, trajectory.domain.comm, trajectory.time
    readings, size, kept = linear_readings(trajectory), trajectory.controls.size, equation.kept
    nothing, idle = np.zeros(len(kept)), np.zeros(size)
    # In these units a force is about the state that it makes.
    scale = np.where(kept, trajectory.rate() * trajectory.volumes, 1.0)
    slopes = [largest(comm, x.by_state().row_sums, 0.0) or 1.0 for x in readings.values()]

    def pattern(control: Array) -> Array:
        """The forces and the walls' values, and then on rank 0 what the outputs have directly."""
        walls = trajectory.with_dirichlet_values(nothing)[0]
        if trajectory.problem.steered:
            walls = walls - equation.wall_gap(nothing, control)
        nodes = np.where(kept, -equation.pde.value(nothing, control), walls) / scale
        direct = (
            x.value(nothing, control) / s for x, s in zip(readings.values(), slopes, strict=True)
        )
        return np.concatenate([nodes, *direct])

    lines = np.stack([pattern(idle) for _ in trajectory.clock.through(time.running_times)], axis=1)
    trajectory.clock.rewind()
    steady, first = lines[:, :1].copy(), offset(comm, size)
    units = np.eye(summed(comm, size))[:, first : first + size]
    amplitudes = np.stack([pattern(LARGE * unit) for unit in units], axis=1)
    amplitudes = (amplitudes - steady) / LARGE
    changing, signals = skeleton(comm, lines - steady, accuracy)
    peaks = np.abs(signals).max(axis=1)
    patterns = np.hstack([amplitudes, steady, changing * peaks])
    nodes, direct = patterns[: len(kept)] * scale[:, None], joined(comm, patterns[len(kept) :])
    outputs = {name: Output(row, None, np.zeros(nodes.shape[1])) for name, row in probes.items()}
    for (name, reading), row, slope in zip(readings.items(), direct, slopes, strict=True):
        outputs[name] = Output(reading.by_state(), _by_rate(reading), slope * row)
    return Descriptor(
        equation.pde.state_slope(),
        trajectory.evolution.storage.capacity(0),
        kept,
        nodes * kept[:, None],
        nodes * ~kept[:, None],
        trajectory.initial.first,
        outputs,
        np.vstack([np.ones(time.steps), signals / peaks[:, None]]),
    )


def _by_rate(reading: Reading) -> Matrix | None:
    """A flow through a wall has a share of what the nodes there store."""
    if reading.stored is None or reading.storage is None:
        return None
    return reading.stored.times(reading.storage.capacity(0).assembled(reading.stored.comm))


def _require_linear(trajectory: Trajectory) -> None:
    affine = trajectory.program.affine and not trajectory.initial.controlled
    if trajectory.controls.lumped or len(trajectory.state_fields) > 1:
        raise InputError("A reduced model is for one field, without lumped unknowns.")
    for field in trajectory.controls.fields:
        if field.space.kind != "real":
            message = "must be `amplitude` for a reduced model, whose inputs are single numbers"
            raise InputError(message, (*field.stated.key, "space"))
    if not affine:
        raise InputError(
            "A reduced model needs an equation that is linear in the state and the controls,"
            " and an initial state without a control.",
            ("pde",),
        )
    if not trajectory.equation.invariant or trajectory.clock.moves(trajectory.time.capacity):
        raise InputError(
            "A reduced model has constant matrices, but a coefficient or a control's profile"
            " changes with `t`. Only sources and boundary values may.",
            ("pde",),
        )
