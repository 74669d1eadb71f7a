"""A config's problem on its hierarchy of meshes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from pdectl import config
from pdectl.assess.scrutiny import unresolved_data
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.trajectory import discretize
from pdectl.discrete.transfer import at_points
from pdectl.driver.levels import Hierarchy
from pdectl.geometry.hierarchy import build_levels
from pdectl.geometry.level import Level
from pdectl.geometry.limits import check_size, check_steps
from pdectl.geometry.region import Region
from pdectl.model.build import ConfiguredProblem
from pdectl.model.contacts import joints, require_parts
from pdectl.model.resolution.cut_cells import Cut, cuts
from pdectl.model.resolution.supplies import Supplies
from pdectl.model.stored import Stored, StoredFields
from pdectl.problem import Time
from pdectl.results.answers.subjects import of_config
from pdectl.results.summary import Requested
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, Comm, joined


class ConfigHierarchy(Hierarchy):
    def __init__(
        self,
        case: config.Case,
        comm: Comm,
        note: Callable[[str], None],
        beside: Hierarchy | None = None,
        *,
        rough: bool = False,
    ) -> None:
        """One of several cases has the meshes of the one that it stands ``beside``.

        A ``rough`` one ends with the level that is ``fine_enough``.
        """
        self.case, self.comm, self.scale, self._note = case, comm, case.settings.mesh.scale, note
        self.name, settings = case.member and case.member.name, case.settings
        self.radius = min((x.filter for x in settings.controls.values() if x.filter), default=0.0)
        if beside is None:
            cut = partial(joints, settings) if settings.contacts else None
            self.levels = build_levels(
                comm, settings.mesh, note, settings.discretization.degree, cut
            )
            self.levels, self.meshes = self.levels[: self.fine_enough() + 1 if rough else None], {}
        else:
            self.levels, self.meshes, self.stored = beside.levels, beside.meshes, beside.stored
        require_parts(case.settings, self.levels[-1])
        self.adapt = None if rough else case.settings.mesh.adapt
        self._renew()

    def _renew(self) -> None:
        super()._renew()
        case, comm, note = self.case, self.comm, self._note
        grid, copies = self.levels[-1].grid, 1
        if case.settings.discretization.degree == 2:  # more nodes, each with more neighbours
            copies, place = 4 * 2**grid.dim, ("discretization", "degree")
            check_size(comm, grid.cell_type, grid.cell_count, place, copies)
        if (time := case.settings.time) is not None:
            key, steps = ("time", "times" if time.times else "steps"), copies * time.step_count
            controls = case.settings.controls.values()
            field = any(c.space != "amplitude" and not c.steady for c in controls)
            check_steps(comm, grid.cell_type, grid.cell_count, key, steps, field=field)
        self._supplies: Supplies | None = None
        self._cuts: dict[int, dict[str, Cut]] = {}
        self.configured = self.configure(len(self.levels) - 1)
        self._supplies = self.configured.supplies
        for message in self.configured.supplies.notes.values():
            note(message)
        unresolved_data.check(self.configured.data, case.settings)

    def discretize(self, index: int) -> Discretization:
        configured = self.configured if index == len(self.levels) - 1 else self.configure(index)
        discretization = discretize(configured.problem, configured.data.domain)
        discretization.stated_walls = configured.equations.walls.given[0]
        start, key = self.case.settings.solver.start, ("solver", "start")
        if isinstance(start, config.Fields) and start.state is not None:
            state = configured.state_values(discretization, start.state, (*key, "state"))
            discretization.first_state = state
        if isinstance(start, config.Fields) and start.control is not None:
            discretization.first_control = np.concatenate(
                [
                    configured.control_values(
                        discretization, field, start.control, (*key, "control")
                    )
                    for field in discretization.controls.chosen
                ]
                + [
                    x
                    for f, x in discretization.controls.parts(
                        discretization.first_control, discretization.steps
                    )
                    if f.stated.lumped
                ]
            )
        return discretization

    def variant(
        self, levels: list[Level], split: int = 1, recut: Mapping[str, Region] | None = None
    ) -> Discretization:
        configured = self._on(levels, lambda time: time.finer(split), recut)
        return discretize(configured.problem, configured.data.domain)

    def cuts(self, index: int) -> dict[str, Cut]:
        if index not in self._cuts:
            defined, used = self.case.settings.regions, self.configured.regions.used
            parts = {name for x in self.case.settings.contacts for name in x.between}
            found = cuts(
                self.levels[index],
                {n: x for n, x in defined.items() if n in used and n not in parts},
            )
            self._cuts[index] = dict(found)
        return self._cuts[index]

    def misses_data(self, lines: Array) -> bool:
        finest, numbers = self.finest, {}
        for field, part in finest.controls.parts(lines, finest.steps):
            if (
                field.space.kind == "real"
                and field.space.components == 1
                and not field.stated.lumped
            ):
                curve = joined(self.comm, part)
                numbers[field.name] = float(curve[np.abs(curve).argmax()])
        return unresolved_data.check_placed(self.configured.data, self.case.settings, numbers)

    def control(self, field: ControlField, text: str) -> Array:
        """A control's lines for an expression."""
        expression = config.parse(text, self.case.settings.formulas)
        if expression.fields or expression.controls:
            raise ValueError(
                f"it uses `{min(expression.fields)}`" if expression.fields else "it uses a control"
            )
        if "t" in expression.names and self.case.settings.time is None:
            raise ValueError("it uses `t`, but the config has no `time` section")
        if not math.isfinite(expression.constant or 0):
            raise ValueError("it is not finite")
        return self.configured.control_values(self.finest, field, expression, ())

    def requested(self) -> Requested:
        settings, configured = self.case.settings, self.configured
        regions, data = configured.regions, configured.data
        probes = np.array(settings.output.probes)
        try:
            at_probes = at_points(self.finest.states, probes) if len(probes) else None
        except InputError as error:
            raise InputError(str(error), ("output", "probes")) from None
        defined = {name: regions.find(name, ("regions", name)) for name in settings.regions}
        first = next(iter(configured.controls.values()))
        exact = {
            name: data.unchecked(value, ("exact", name), region)
            for name, region in (("state", Region()), ("control", first.region))
            if (value := getattr(settings.exact, name, None)) is not None
        }
        named = {n: r for n, r in (defined | regions.used).items() if not regions.is_empty(r)}
        return Requested(
            probes=probes.tolist(),
            at_probes=at_probes,
            regions=named if settings.has_state else {},
            subjects=of_config(configured),
            csv_rows=settings.output.csv_rows,
            exact=exact,
            config_text=self.case.dump,
        )

    def configure(self, index: int, halvings: int = 0) -> ConfiguredProblem:
        """The time steps are halved for each finer level, and that many times more."""
        depth = len(self.levels) - 1 - index + halvings
        return self._on(self.levels[: index + 1], lambda time: time.coarser(depth))

    def _on(
        self,
        levels: list[Level],
        retimed: Callable[[Time], Time],
        recut: Mapping[str, Region] | None = None,
    ) -> ConfiguredProblem:
        settings, finer = self.case.settings, len(levels) > len(self.levels)
        stored = StoredFields(levels, self.scale) if finer else self.stored
        read = partial(_read, stored, len(levels) - 1, settings.discretization.degree)
        domain, member = self.domain(levels[-1], settings.discretization.degree), self.case.member
        variant = retimed, self._supplies, recut
        return ConfiguredProblem(settings, levels[-1], domain, read, *variant, member)


def _read(
    stored: StoredFields,
    index: int,
    degree: int,
    field: config.FileField,
    key: Key,
    component: int | None,
) -> Stored:
    name = field.name if component is None else (field.name, component)
    return stored.on_level(index, field.file, name, key, degree)
