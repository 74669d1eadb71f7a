"""A config's Problem on one level, and what the summary needs beside it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl

from pdectl import config
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.geometry.fenics import GridMesh
from pdectl.geometry.level import Level
from pdectl.geometry.region import Region, union
from pdectl.model.control import Control
from pdectl.model.data import Data, Reader, is_constant, uses_state
from pdectl.model.pde import Pde
from pdectl.model.quantities import goal, quantity
from pdectl.model.regions import Regions
from pdectl.model.resolution.supplies import Supplies
from pdectl.model.sensors import sensors
from pdectl.problem import Goal, Problem, Quantity, Sensors, StateBounds, Time
from pdectl.runtime.errors import Key
from pdectl.runtime.parallel import Array, total
from pdectl_forms.objective import distance


class ConfiguredProblem:
    def __init__(
        self,
        settings: config.Settings,
        level: Level,
        read: Reader,
        retimed: Callable[[Time], Time] = lambda time: time,
        finest: Supplies | None = None,
        recut: Mapping[str, Region] | None = None,
    ) -> None:
        """The other arguments make a variant of the problem that is solved.

        Args:
            retimed: Changes the steps.
            finest: That problem's rules for its data, which this one takes.
            recut: Other cells for some of the config's `regions`.
        """
        self.settings, self.level, time = settings, level, None
        if (given := settings.time) is not None:
            time = retimed(Time(given.end, given.steps, scheme=given.scheme, times=given.times))
        unit = given.unit if given else None
        self.regions = Regions(level, settings.regions, recut or {})
        self.data = data = Data(
            GridMesh(level.grid), self.regions, read, time, unit, settings.discretization.degree
        )
        self.targets: list[tuple[Any, Region]] = []
        self.weights: list[Any] = []
        """Of each of the targets."""
        self._sensors: list[Sensors] = []
        self.supplies = Supplies(settings.discretization, data, finest)
        self.controls = {c.name: Control(c, key, data) for key, c in settings.controls.items()}
        for name, control in self.controls.items():
            data.define(name, control.meaning())
        self.pde = pde = Pde(settings, data, self.supplies)
        self._goals: list[Goal] = []
        objective = terminal = ufl.Form([])
        for number, term in enumerate(settings.objective):
            if term.at is None:
                objective += self._term(term, ("objective", number))
                continue
            with data.timeline.at(-1):
                terminal += self._term(term, ("objective", number))
        bounds = [self._bounds(entry, key) for key, entry in settings.states.items()]
        if time is not None and given is not None:
            with data.timeline.at(0):
                initial = data(given.initial, ("time", "initial"), Region())
                [(initial, _)] = data.stand_ins.split(initial, Region())
            data.state.x.array[:] = self._spread(initial)
            time = replace(
                time,
                initial=initial,
                capacity=pde.capacity(),
                update=data.timeline.set,
                terminal=terminal,
            )
        else:
            self._guess_state(pde)
        pde.check_diffusion()
        coefficients = pde.complete()
        mass, controls = settings.discretization.rule, self.controls.values()
        sources = (control.source(pde.test, self.supplies, mass) for control in controls)
        self.supplied = sum(sources, ufl.Form([]))
        """The source controls' terms."""
        self.problem = Problem(
            state=data.state,
            control=[control.stated() for control in controls],
            equation=pde.form + self.supplied,
            objective=objective,
            bcs=pde.dirichlet(),
            state_bounds=bounds,
            mass=mass,
            sensors=self._sensors,
            time=time,
            quantities=self._quantities(),
            goals=self._goals,
            materials=list(data.materials.values()),
            axisymmetric=level.axisymmetric,
            **coefficients,
        )

    def control_values(
        self, discretization: Discretization, field: ControlField, value: config.Data, key: Key
    ) -> Array:
        """As lines."""
        expression = self.data(value, key, self.controls[field.name].region, 0.0)
        return discretization.sampled(partial(field.means, expression), "control")

    def state_values(self, discretization: Discretization, value: config.Data, key: Key) -> Array:
        with self.data.timeline.at(slice(1, None)):
            expression = self.data(value, key, Region())
        return discretization.sampled(partial(self.data.nodal_mean, expression, Region()), "state")

    def _bounds(self, entry: config.State, key: Key) -> StateBounds:
        region, timeline = self.regions(entry.where, (*key, "where")), self.data.timeline
        with timeline.at(-1) if entry.at else nullcontext():
            lower, upper = self.data.bounds(entry, key, region)
        return StateBounds(
            lower=lower,
            upper=upper,
            measure=region.measure(self.data.mesh),
            name=entry.name,
            at_end=entry.at is not None,
            penalty=entry.penalty,
            lavrentiev=entry.lavrentiev,
            key=key,
        )

    def _quantities(self) -> dict[str, Quantity]:
        none = np.zeros(0, int)
        steered = [c.region for c in self.controls.values() if c.settings.type == "dirichlet"]
        walls = union([Region(none, none), *self.pde.held, *steered])
        return {
            name: quantity(given, ("quantities", name), self.data, self.controls, walls)
            for name, given in self.settings.quantities.items()
        }

    def _term(self, term: config.ObjectiveTerm, key: Key) -> ufl.Form:
        data = self.data
        if term.goal is not None:
            self._goals.append(goal(term, key, data))
            return ufl.Form([])
        if term.points is not None or term.log is not None:
            self._sensors.append(sensors(term, key, data))
            return ufl.Form([])
        region = self.regions(term.where, (*key, "where"))
        weight, measure = data(term.weight, (*key, "weight"), region), region.measure(data.mesh)
        if term.integrand is not None:
            integrand = data(term.integrand, (*key, "integrand"), region, 0.0)
            return data.stand_ins.resolved(weight * integrand * measure)
        for _ in () if is_constant(term.weight) else data.timeline.moments(term.weight):
            samples = data.domain.sample(weight, region)
            floor = -1e-14 * np.abs(samples.values).max(initial=0)
            data.require(samples, samples.values >= floor, "must not be negative", (*key, "weight"))
        self.targets.append((data(term.target, (*key, "target"), region), region))
        self.weights.append(weight)
        return distance(data.state, self.targets[-1][0], weight, measure)

    def _spread(self, expression: Any) -> Array:
        data = self.data
        return data.domain.space(data.nodal).spread(data.nodal_mean(expression, Region()))

    def _guess_state(self, pde: Pde) -> None:
        """A nonlinear problem starts at the level of its data: zero kelvin would be far off."""
        settings, data, comm = self.settings, self.data, self.level.grid.comm
        start = settings.solver.start
        if isinstance(start, config.Fields) and start.state is not None:
            guess = data(start.state, ("solver", "start", "state"), Region())
            data.state.x.array[:] = self._spread(guess)
            return
        nonlinear = [settings.pde.nonlinearity, settings.pde.diffusion]
        nonlinear += [condition.nonlinearity for condition in settings.boundary_conditions]
        nonlinear += [term.integrand for term in settings.objective]
        coefficients = any(c.type == "coefficient" for c in settings.controls.values())
        if coefficients or any(map(uses_state, nonlinear)):
            known: list[Array] = [pde.given_states()]
            known += [data.domain.sample(target, region).values for target, region in self.targets]
            known += [np.ravel(group.values) for group in self._sensors]
            means = [(total(comm, values), comm.allreduce(len(values))) for values in known]
            levels = [value / count for value, count in means if count]
            data.state.x.array[:] = np.mean(levels) if levels else 1.0
