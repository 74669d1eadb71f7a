"""One Program and one Layout for all cases. To the solvers they are copies of the mesh."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from pdectl.algebra import Matrix
from pdectl.algebra.stacking import copies, in_turn, stacked
from pdectl.program.cases.controls import Role, joint_controls
from pdectl.program.cases.model import JointModel
from pdectl.program.cases.rows import JointRows, Kind
from pdectl.program.gauge import Gauge
from pdectl.program.layout import Field, Layout
from pdectl.program.nodes import Nodes
from pdectl.program.partition import Partition
from pdectl.program.program import Program
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere


class Joint:
    """The programs have one mesh, one kind of state, and the same steps."""

    def __init__(
        self,
        programs: Sequence[Program],
        shares: Sequence[float],
        roles: Sequence[Sequence[Role]],
        kinds: Sequence[Sequence[Kind]],
    ) -> None:
        """``shares`` are the cases' weights. They are positive, and add up to 1."""
        first, self._count = programs[0], len(programs)
        if anywhere(first.comm, any(len(x.fixed) != len(first.fixed) for x in programs)):
            raise InputError("The cases must have the same fields, mesh and time steps.")
        if any(program.floating for program in programs):
            raise InputError(
                "Nothing fixes the state's level in a case. Add a Dirichlet or Robin condition.",
                ("boundary_conditions",),
            )
        control, self.controls = joint_controls(programs, roles, shares)
        self.rows = JointRows(programs, kinds, shares, self.controls)
        self.model = model = JointModel(programs, shares, self.controls, self.rows.places)
        pairs = list(zip(shares, programs, strict=True))
        guess = model.join([program.guess for program in programs])
        cancelling = None
        if any(program.cancelling is not None for program in programs):
            own = (w * (0.0 * x.fixed if x.cancelling is None else x.cancelling) for w, x in pairs)
            cancelling = np.concatenate(list(own))
        self.program = Program(
            first.comm,
            model,
            control,
            self.rows.bounds,
            replace(guess, control=control.clip(guess.control)),
            np.concatenate([program.fixed for program in programs]),
            _nodes(programs),
            np.concatenate([share * program.observation for share, program in pairs]),
            model.stages,
            steps=first.steps,
            gauge=_gauge(programs),
            cancelling=cancelling,
            periodic=first.periodic,
            constrained=first.constrained,
            affine=all(program.affine for program in programs),
            invariant=all(program.invariant for program in programs),
        )

    def layout(self, program: Program, cases: Sequence[Layout]) -> Layout:
        """From those of the cases. The first has the prolongations."""
        first, count, comm = cases[0], self._count, program.comm
        each = partial(copies, count=count)

        def tiled(rows: Array | None) -> Array | None:
            return None if rows is None else np.tile(rows, count)

        def field(own: Field) -> Field:
            def laplacian() -> Matrix:
                assert own.laplacian is not None
                return each(own.laplacian())

            return replace(
                own,
                gather=each(own.gather),
                prolongations=list(map(each, own.prolongations)),
                near_kernel=tiled(own.near_kernel),
                laplacian=own.laplacian and laplacian,
            )

        def unknowns(name: str) -> Array:
            pairs = zip(self.controls, cases, strict=True)
            own = [place.index[getattr(case, name)()] for place, case in pairs]
            return np.unique(np.concatenate(own), axis=0)

        def control_nodes() -> Matrix | None:
            states = in_turn(comm, [len(first.program.fixed)] * count)
            return stacked([first.control_nodes()], states[:1], self.controls[:1])

        def hats() -> Matrix:
            assert first.hats is not None
            return each(first.hats())

        return replace(
            first,
            program=program,
            prolongations=list(map(each, first.prolongations)),
            near_kernel=tiled(first.near_kernel),
            places=lambda: np.tile(first.places(), (count, 1)),
            control_nodes=cache(control_nodes),
            fields=list(map(field, first.fields)),
            hats=first.hats and hats,
            ramps=cache(partial(unknowns, "ramps")),
            numbers=cache(partial(unknowns, "numbers")),
            cases=count,
            one_case=first,
        )


def _nodes(programs: Sequence[Program]) -> Nodes:
    comm, first = programs[0].comm, programs[0].nodes
    volumes = np.concatenate([program.nodes.volumes for program in programs])
    fields = Partition(comm, len(volumes), [slice(None)])
    if (count := len(first.fields.groups)) > 1:
        numbers = np.tile(first.fields.each(np.arange(count)), len(programs))
        fields = Partition.by_number(comm, numbers)
    rates = np.concatenate([program.nodes.rate for program in programs])
    return Nodes(volumes, rates, fields, first.durations)


def _gauge(programs: Sequence[Program]) -> Gauge | None:
    gauges = {case: x.gauge for case, x in enumerate(programs) if x.gauge is not None}
    if not gauges:
        return None
    size, count = len(programs[0].fixed), len(programs)

    def placed(case: int, values: Array) -> Array:
        return np.pad(values, (case * size, (count - 1 - case) * size))

    return replace(
        next(iter(gauges.values())),
        names=[name for gauge in gauges.values() for name in gauge.names],
        masks=[placed(k, x) for k, gauge in gauges.items() for x in gauge.masks],
        weights=[placed(k, x) for k, gauge in gauges.items() for x in gauge.weights],
        guess=np.concatenate([program.guess.state for program in programs]),
        on_A=np.sum([placed(k, gauge.on_A) for k, gauge in gauges.items()], axis=0),
        on_H=np.sum([placed(k, gauge.on_H) for k, gauge in gauges.items()], axis=0),
    )
