"""An unfinished solve on disk, from which any number of ranks can go on.

Each row is stored with its coordinates, which are all that two partitions have in common.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdectl.results import signals
from pdectl.results.files import is_marked, require_replaceable, set_aside, writing
from pdectl.results.hdf5 import hdf5_writer
from pdectl.results.lock import SCRATCH, locked
from pdectl.runtime.errors import InputError, Stopped
from pdectl.runtime.parallel import Array, Comm, largest, maxima, offset, on_root, together

NAME = "checkpoint.h5"
FORMAT = 1
CHUNK = 2**21
"""How many numbers a rank reads at a time."""


@dataclass(frozen=True)
class Located:
    """This rank's owned rows of a field: ``values`` (n, m) at ``points`` (n, d)."""

    points: Array
    values: Array


@dataclass(frozen=True)
class Saved:
    """What a solver needs to go on."""

    level: int | None
    """None between two trials of `tune`."""
    scalars: dict[str, float]
    fields: dict[str, Located]
    past: dict[str, Any] | None = None
    """How the solve went so far, in plain data."""


class Checkpoints:
    """Keeps one folder's checkpoint. The constructor and all methods are collective.

    Once the solve has begun, a signal waits for the next ``offer``. ``source`` is the config's
    path: a checkpoint of another problem from another config is moved aside, not replaced.
    """

    def __init__(
        self,
        directory: Path,
        fingerprint: str,
        seconds: float,
        resume: bool,
        comm: Comm,
        source: str | None = None,
    ) -> None:
        self.path = Path(directory, NAME)
        self._fingerprint, self._seconds, self._comm = fingerprint, seconds, comm
        self._source = source
        self.begin()
        self._last_written = time.monotonic()
        self.resumed_level: int | None = None
        self.scalars: dict[str, float] = {}
        self.names: list[str] = []
        """The fields of the checkpoint that was resumed."""
        self.past: dict[str, Any] | None = None
        self.trials: list[dict[str, Any]] = []
        """The finished trials of `tune`."""
        self.stages: list[dict[str, Any]] = []
        """Those of `continuation`."""
        self.moved: list[Path] = []
        """Where another config's checkpoint went."""
        self.available: bool = resume and comm.bcast(self.path.exists())
        """Whether there is a checkpoint of this run."""
        if self.available:
            self._resume()
        else:
            on_root(comm, lambda: require_replaceable(self.path))

    def begin(self) -> None:
        """Enter a solve's set-up, which has nothing to save: a signal stops it at once."""
        signals.defer(False)
        self.poll()

    def poll(self) -> None:
        """Raise ``Stopped`` if any rank got a signal."""
        if number := int(largest(self._comm, signals.received())):
            raise Stopped(number)

    def offer(self, make: Callable[[], Saved]) -> None:
        """Save ``make()`` if it is time to, or if a signal came; then stop for the signal."""
        signals.defer()
        late = time.monotonic() - self._last_written >= self._seconds
        number, due = map(int, maxima(self._comm, np.array([signals.received(), late])))
        if number or due:
            self._write(make())
        if number:
            raise Stopped(number)

    def keep_trials(self, trials: list[dict[str, Any]]) -> None:
        """Save the finished trials of `tune`, in place of the last one's iterate."""
        signals.defer()
        self.trials = list(trials)
        self.move_on()
        self._write(Saved(None, {}, {}))

    def move_on(self) -> None:
        """To another solve, which does not resume. The file stays until that one saves."""
        self.resumed_level, self.scalars, self.names, self.past = None, {}, [], None

    def read(self, name: str, points: Array) -> Array:
        """The saved rows of a field at this rank's ``points``."""
        first = offset(self._comm, len(points))
        reach = 1e-11 * largest(self._comm, np.abs(points), initial=1e-100)
        number = self.names.index(name)
        with self._opened() as file:
            where, values = file[f"{number}/points"], file[f"{number}/values"]
            mine = slice(first, first + len(points))
            if np.array_equal(where[mine], points):
                return np.asarray(values[mine])
            rows = _find_rows(where, values, points, reach)
            if rows is None:
                raise InputError(f"{self.path} is for another mesh. Run without --resume.")
            return rows

    def whole(self, name: str) -> Located | None:
        """All rows of a saved field, on rank 0."""
        with self._opened() as file:
            rows = file[str(self.names.index(name))]
            return Located(rows["points"][()], rows["values"][()]) if self._comm.rank == 0 else None

    def discard(self) -> None:
        """Remove the checkpoint, once the result has been written."""

        def remove() -> None:
            with writing(self.path):
                if is_marked(self.path):
                    self.path.unlink()

        self._make_way()
        on_root(self._comm, remove)
        self.available = False

    def _make_way(self) -> None:
        """Move aside what may be another config's unfinished work."""
        if self.available or not on_root(self._comm, lambda: is_marked(self.path)):
            return
        header = {}
        with suppress(InputError), self._opened() as file:
            header = json.loads(file.attrs["header"])
        same_config = self._source is not None and header.get("source") == self._source
        if not self._comm.bcast(same_config or header.get("fingerprint") == self._fingerprint):
            self.moved.append(on_root(self._comm, lambda: set_aside(self.path)))

    def _write(self, saved: Saved) -> None:
        arrays = {
            f"{number}/{part}": np.ascontiguousarray(array, np.float64)
            for number, field in enumerate(saved.fields.values())
            for part, array in (("points", field.points), ("values", field.values))
        }
        header = {
            "format": FORMAT,
            "fingerprint": self._fingerprint,
            "source": self._source,
            "trials": self.trials,
            "stages": self.stages,
            "level": saved.level,
            "scalars": {name: float(value) for name, value in saved.scalars.items()},
            "names": list(saved.fields),
            "past": saved.past,
            "checksum": self._total(sum(map(_checksum, arrays.values()))),
        }
        draft = self.path.parent / SCRATCH / NAME

        def publish() -> None:
            with writing(self.path):
                draft.replace(self.path)

        with locked(self.path.parent, self._comm):
            text = json.dumps(header, default=np.generic.item)
            with hdf5_writer(draft, self._comm, text) as write:
                write(arrays)
            self._make_way()
            on_root(self._comm, publish)
        self.available = True
        self._last_written = time.monotonic()

    def _resume(self) -> None:
        with self._opened() as file:
            header = json.loads(file.attrs["header"])
            if header["format"] != FORMAT:
                raise InputError(
                    f"{self.path} has format {header['format']}, and this pdectl reads format "
                    f"{FORMAT}. Use the version that wrote it, or run without --resume."
                )
            if header["fingerprint"] != self._fingerprint:
                raise InputError(
                    f"The problem has changed since {self.path} was written, so the run cannot be "
                    "resumed. Undo the change, or run without --resume."
                )
            self.resumed_level, self.scalars = header["level"], header["scalars"]
            self.names, expected = header["names"], header["checksum"]
            self.past, self.trials = header.get("past"), header.get("trials", [])
            self.stages = header.get("stages", [])
            share = sum(
                _checksum(data[chunk])
                for number in range(len(self.names))
                for data in (file[f"{number}/points"], file[f"{number}/values"])
                for chunk in _chunks(data)[self._comm.rank :: self._comm.size]
            )
        if self._total(share) != expected:
            raise self._damaged()

    def _total(self, checksum: int) -> int:
        return int(self._comm.allreduce(checksum) % 2**64)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        import h5py

        with together(self._comm):
            try:
                with h5py.File(self.path, "r", locking=False) as file:
                    yield file
            except (OSError, KeyError, ValueError, TypeError, RuntimeError):
                raise self._damaged() from None

    def _damaged(self) -> InputError:
        return InputError(f"{self.path} is damaged or not a checkpoint. Delete it to start afresh.")


def _checksum(values: Array) -> int:
    """The sum of the bit patterns, which does not depend on how the rows are shared out."""
    return int(values.view(np.uint64).sum(dtype=np.uint64))


def _chunks(*datasets: Any) -> list[slice]:
    width = sum(int(np.prod(data.shape[1:])) for data in datasets)
    rows = max(1, CHUNK // max(1, width))
    return [slice(first, first + rows) for first in range(0, len(datasets[0]), rows)]


def _find_rows(where: Any, values: Any, points: Array, reach: float) -> Array | None:
    """Match by coordinates, a chunk at a time. None if a point is not among the saved ones."""
    from scipy.spatial import KDTree

    rows = np.empty((len(points), *values.shape[1:]))
    missing = np.arange(len(points))
    for chunk in _chunks(where, values):
        if not len(missing):
            break
        candidates = where[chunk]
        low, high = candidates.min(axis=0) - reach, candidates.max(axis=0) + reach
        near = missing[np.all((low <= points[missing]) & (points[missing] <= high), axis=1)]
        if len(near):
            tree = KDTree(candidates, balanced_tree=False, compact_nodes=False)
            distance, index = tree.query(points[near], distance_upper_bound=reach)
            hit = np.isfinite(distance)
            rows[near[hit]] = values[chunk][index[hit]]
            missing = np.setdiff1d(missing, near[hit], assume_unique=True)
    return None if len(missing) else rows
