"""Arrays that are spread over the ranks, written to one HDF5 file without gathering them.

Rank 0 lays out contiguous datasets, and every rank then writes its rows at their place. So any
h5py will do, whether or not it was built with MPI. MPI-IO would abort on NFS without locks.
Instead the hosts take turns, since NFS keeps their caches in step from a close to the next open.
"""

from __future__ import annotations

import io
import os
from collections.abc import Buffer, Mapping
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pdectl.results.files import MARK, writing
from pdectl.runtime.parallel import Array, Comm, on_root, together

type Shapes = dict[str, tuple[tuple[int, ...], np.dtype]]


def write_arrays(path: Path, arrays: Mapping[str, Array], comm: Comm, header: str = "") -> Shapes:
    """Stack each array's rows in rank order. Returns the global shapes and types. Collective."""
    rows = np.array([len(array) for array in arrays.values()], dtype=np.int64)
    ends, totals = np.empty_like(rows), np.empty_like(rows)
    comm.Scan(rows, ends)
    comm.Allreduce(rows, totals)
    shapes: Shapes = comm.bcast(
        {
            name: ((int(total), *array.shape[1:]), array.dtype)
            for (name, array), total in zip(arrays.items(), totals, strict=True)
        }
    )
    addresses = on_root(comm, lambda: _lay_out(path, shapes, header))

    blocks = {
        addresses[name] + int(first) * block[:1].nbytes: block
        for (name, array), first in zip(arrays.items(), ends - rows, strict=True)
        if (block := np.asarray(array, shapes[name][1])).size
    }
    hosts = comm.allgather(MPI.Get_processor_name())
    for host in dict.fromkeys(hosts):
        with together(comm):
            if host == hosts[comm.rank]:
                _fill(path, blocks)
    return shapes


def _fill(path: Path, blocks: dict[int, Array]) -> None:
    with writing(path), path.open("r+b") as file:
        for address, block in blocks.items():
            file.seek(address)
            file.write(np.ascontiguousarray(block).data)
        file.flush()
        os.fsync(file.fileno())


def _lay_out(path: Path, shapes: Shapes, header: str) -> dict[str, int]:
    """Create the datasets without filling them, and return the address of each."""
    import h5py

    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    addresses = {}
    with writing(path), _PatientFile(path, "w+") as raw:
        with h5py.File(raw, "w") as file:
            file.attrs["origin"] = np.bytes_(MARK)
            file.attrs["header"] = header
            for name, (shape, dtype) in shapes.items():
                dataset = file.create_dataset(name, shape, dtype, dcpl=early, fill_time="never")
                addresses[name] = dataset.id.get_offset()
        if raw.error:
            raise raw.error
    return addresses


class _PatientFile(io.FileIO):
    """Keeps a write error until HDF5 is done, which cannot close a file cleanly after one."""

    error: OSError | None = None

    def write(self, data: Buffer, /) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return 0
