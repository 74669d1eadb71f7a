"""Refuse a mesh that cannot fit, before any of it is allocated."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Comm

CELLS_PER_NODE = {
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 1,
    "tetrahedron": 6,
    "hexahedron": 1,
}
BYTES_PER_NODE = {
    "interval": 700, "triangle": 700, "quadrilateral": 700, "tetrahedron": 1000, "hexahedron": 1500,
}  # fmt: skip
"""The least that a solve takes."""
FEW_CONTROLS, A_FIELD = 130, 600
"""Likewise, the bytes for each node and time step, by what varies in time."""
ENTRIES_PER_NODE = 32
"""An upper bound for matrix entries, and for cell corners, that one rank counts in 32 bits."""


def check_size(comm: Comm, cell_type: str, cells: float, key: Key, copies: float = 1) -> None:
    """``copies`` scales the memory, for problems with many vectors."""
    nodes = cells / CELLS_PER_NODE[cell_type]
    needed, available = copies * nodes * BYTES_PER_NODE[cell_type], _memory(comm)
    most = min(np.iinfo(PETSc.IntType).max // 2, comm.size * (2**31 // ENTRIES_PER_NODE))
    if needed > available:
        raise InputError(
            f"the mesh would have about {nodes:.3g} nodes and need {needed / 2**30:.3g} GiB of"
            f" memory, but {available / 2**30:.3g} GiB are at hand;"
            f" use {'fewer steps, ' * (key[0] == 'time')}a coarser mesh or more hosts",
            key,
        )
    if nodes > most:
        raise InputError(
            f"the mesh would have about {nodes:.3g} nodes, but the index width allows {most:.3g}"
            f" on {comm.size} ranks",
            key,
        )


def check_steps(
    comm: Comm, cell_type: str, cells: float, key: Key, steps: float, *, field: bool
) -> None:
    """``field`` says whether a control has a value at each node and step."""
    each = A_FIELD if field else FEW_CONTROLS
    check_size(comm, cell_type, cells, key, 1 + steps * each / BYTES_PER_NODE[cell_type])


def fits(comm: Comm, size: float) -> bool:
    """Whether so many bytes are at hand."""
    return size <= _memory(comm)


def most_cells(comm: Comm) -> float:
    """More than this, of any type, ``check_size`` refuses."""
    return _memory(comm) * max(n / BYTES_PER_NODE[kind] for kind, n in CELLS_PER_NODE.items())


def _memory(comm: Comm) -> float:
    """Of all hosts together, within any container's limit."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path("/sys/fs/cgroup", limit).read_text()))
    return float(sum(dict(comm.allgather((MPI.Get_processor_name(), memory))).values()))
