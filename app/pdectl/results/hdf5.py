"""Arrays whose rows are spread over the ranks, written to one HDF5 file by h5py on rank 0.

Rank 0 receives one rank's rows at a time, so it never holds a global array. PyPI's h5py has no
MPI, and MPI-IO aborts on NFS without locks.
"""

from __future__ import annotations

import io
import os
from collections.abc import Buffer, Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path

import numpy as np

from pdectl.results.files import MARK, writing
from pdectl.runtime.parallel import Array, Comm, summed, together

type Arrays = Mapping[str, Array]
type Shapes = dict[str, tuple[tuple[int, ...], np.dtype]]


@contextmanager
def hdf5_writer(path: Path, comm: Comm, header: str = "") -> Iterator[Callable[[Arrays], Shapes]]:
    """Create an HDF5 file, and yield a function that adds datasets to it. Both are collective.

    The function takes this rank's rows of each array, by the dataset's name, and stacks them in
    rank order. It returns the global shapes and types.

    Args:
        header: Text for the file's attribute of that name.
    """

    def write(arrays: Arrays) -> Shapes:
        totals = summed(comm, np.array([len(array) for array in arrays.values()], np.int64))
        shapes = {
            name: ((int(total), *array.shape[1:]), array.dtype)
            for (name, array), total in zip(arrays.items(), totals, strict=True)
        }
        if comm.rank > 0:
            private.send(arrays, 0)
        with together(comm), writing(path):
            if comm.rank == 0:
                incoming = (private.recv(source=rank) for rank in range(1, comm.size))
                try:
                    store(shapes, chain([arrays], incoming))
                finally:
                    for _ in incoming:  # After a failure the senders still wait.
                        pass
        return shapes

    def store(shapes: Shapes, blocks: Iterator[Arrays]) -> None:
        datasets = {name: file.create_dataset(name, *shape) for name, shape in shapes.items()}
        filled = dict.fromkeys(shapes, 0)
        for block in blocks:
            for name, rows in block.items():
                datasets[name][filled[name] : filled[name] + len(rows)] = rows
                filled[name] += len(rows)
                raw.raise_error()

    with ExitStack() as stack:
        private = comm.Dup()  # so that no receive takes a message of the user's
        stack.callback(private.Free)
        with together(comm), writing(path):
            if comm.rank == 0:
                import h5py

                raw = stack.enter_context(_DeferredErrors(path, "w+"))
                file = stack.enter_context(h5py.File(raw, "w"))
                file.attrs.update(origin=np.bytes_(MARK), header=header)
        yield write
        with together(comm), writing(path):
            if comm.rank == 0:
                file.close()
                raw.raise_error()
                os.fsync(raw)


class _DeferredErrors(io.FileIO):
    """A file that hides write errors from HDF5, which cannot close a file cleanly after one."""

    _error: OSError | None = None

    def raise_error(self) -> None:
        if self._error:
            raise self._error

    def write(self, data: Buffer, /) -> int:
        rest = view = memoryview(data).cast("B")
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._error = error
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = error
            return 0
