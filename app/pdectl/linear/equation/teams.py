"""Teams of ranks that each take some cases whole, where one case has too few rows for all ranks.

The ranks stand in files of neighbours, with one member of each team. A rank hands its rows of a
case to its file's member of that case's team, so the rows keep their numbers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from pdectl.algebra import Matrix
from pdectl.algebra.communicator import team_of
from pdectl.program.layout import Field, Layout
from pdectl.program.nodes import Nodes
from pdectl.program.partition import Partition
from pdectl.runtime.parallel import Array, joined, summed

MOST_ROWS = 30_000
"""Of one case, on each rank of a team. With more, further ranks are worth their messages."""


class Teams:
    """``comm`` is this rank's team. With one team, nothing moves."""

    def __init__(self, case: Layout, cases: int, *, most: int) -> None:
        """At ``most`` so many teams, for some ``cases`` like this one."""
        comm, rows = case.comm, len(case.program.fixed)
        most = max(min(most, MOST_ROWS * comm.size // summed(comm, rows)), 1)
        count = max(n for n in range(1, most + 1) if comm.size % n == 0)
        first = comm.rank - (number := comm.rank % count)
        self.comm = team_of(comm, range(number, comm.size, count))
        self._file = team_of(comm, range(first, first + count))
        self._cases = np.array_split(np.arange(cases), count)
        self._rows = self._file.allgather(rows)

    def deal(self, values: Array) -> Array:
        """From this rank's rows of all cases to its team's cases, both as (cases, rows)."""
        return np.hstack(self._file.alltoall([values[own] for own in self._cases]))

    def collect(self, values: Array) -> Array:
        """The inverse."""
        return np.vstack(self._file.alltoall(np.split(values, np.cumsum(self._rows)[:-1], axis=1)))

    def deal_rows(self, blocks: Sequence[csr_array]) -> list[csr_array]:
        """The same for each case's matrix."""
        parts = self._file.alltoall(
            [[blocks[case] for case in own.tolist()] for own in self._cases]
        )
        return [csr_array(vstack(each)) for each in zip(*parts, strict=True)]

    def layout(self, case: Layout) -> Layout:
        """That of one step of one case, for solves with its equation on this team."""
        if self._file.size == 1:
            return case
        program, nodes = case.program, case.program.nodes
        numbers = self._whole(
            nodes.fields.each(np.arange(len(nodes.fields.groups))) + 0 * nodes.rate
        )
        fields = Partition.by_number(self.comm, numbers.astype(int))
        nodes = Nodes(self._whole(nodes.volumes), self._whole(nodes.rate), fields, nodes.durations)
        places, width = self._whole(case.places()), case.cross_section()
        return replace(
            self._coarsening(case),
            program=replace(program, comm=self.comm, fixed=self._whole(program.fixed), nodes=nodes),
            cross_section=lambda: width,
            places=lambda: places,
            fields=[
                replace(self._coarsening(x), gather=self._moved(x.gather)) for x in case.fields
            ],
        )

    def _coarsening[T: (Layout, Field)](self, own: T) -> T:
        modes: Any = None if own.near_kernel is None else self._whole(own.near_kernel.T).T
        return replace(
            own, prolongations=list(map(self._moved, own.prolongations)), near_kernel=modes
        )

    def _whole(self, values: Array) -> Array:
        return joined(self._file, values)

    def _moved(self, matrix: Matrix) -> Matrix:
        rows = csr_array(vstack(self._file.allgather(matrix.csr())))
        return Matrix.from_csr(self.comm, rows, summed(self._file, matrix.columns))
