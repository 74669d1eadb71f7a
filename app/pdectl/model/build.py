"""A config's Problem on one level, and what the summary needs beside it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import ufl

from pdectl import config
from pdectl.discrete.discretize import Discretization
from pdectl.errors import InputError, Key
from pdectl.geometry.fenics import GridMesh
from pdectl.geometry.level import Level
from pdectl.geometry.points import interpolation
from pdectl.geometry.region import Region
from pdectl.model.control import Control
from pdectl.model.data import Data, Reader, is_constant, uses_state
from pdectl.model.pde import Pde
from pdectl.model.regions import Regions
from pdectl.parallel import Array, on_root, total
from pdectl.problem import Problem, Sensors
from pdectl_forms.objective import distance


class ConfiguredProblem:
    def __init__(self, settings: config.Settings, level: Level, read: Reader) -> None:
        self.settings, self.level = settings, level
        self.regions = Regions(level, settings.regions)
        self.data = data = Data(GridMesh(level.grid), self.regions, read)
        self.targets: list[tuple[Any, Region]] = []
        self._sensors: list[Sensors] = []
        pde, self.control = Pde(settings, data), Control(settings.control, data)
        objective = ufl.Form([])
        for number, term in enumerate(settings.objective):
            objective += self._term(term, ("objective", number))
        bounded = self.regions(settings.state.where, ("state", "where"))
        self._guess_state(pde)
        pde.check_diffusion()
        upwind = settings.discretization.stabilization == "auto" and pde.convection_dominates()
        self.problem = Problem(
            state=data.state,
            equation=pde.form + self.control.source(pde.test),
            objective=objective,
            bcs=pde.dirichlet(),
            state_bounds=data.bounds(settings.state, "state", bounded),
            state_measure=bounded.measure(data.mesh),
            mass=settings.discretization.mass,
            penalty=settings.state.penalty,
            lavrentiev=settings.state.lavrentiev,
            sensors=self._sensors,
            upwind=pde.convection if upwind else None,
            **self.control.keywords(),
        )

    def control_values(self, discretization: Discretization, value: config.Data, key: Key) -> Array:
        expression = self.data(value, key, self.control.region, 0.0)
        return self.data.domain.means(
            discretization.controls, discretization.control_regions, expression
        )

    def _term(self, term: config.ObjectiveTerm, key: Key) -> ufl.Form:
        data = self.data
        if term.points is not None:
            self._sensors.append(self._read_sensors(term, key))
            return ufl.Form([])
        region = self.regions(term.where, (*key, "where"))
        weight, measure = data(term.weight, (*key, "weight"), region), region.measure(data.mesh)
        if term.integrand is not None:
            return weight * data(term.integrand, (*key, "integrand"), region, 0.0) * measure
        if not is_constant(term.weight):
            samples = data.domain.sample(weight, region)
            floor = -1e-14 * np.abs(samples.values).max(initial=0)
            data.require(samples, samples.values >= floor, "must not be negative", (*key, "weight"))
        self.targets.append((data(term.target, (*key, "target"), region), region))
        return distance(data.state, self.targets[-1][0], weight, measure)

    def _read_sensors(self, term: config.ObjectiveTerm, key: Key) -> Sensors:
        grid, file = self.level.grid, term.points
        try:
            if isinstance(file, Path):
                sheet = on_root(grid.comm, lambda: config.read_sensors(file, grid.dim))
                if sheet.times is not None:
                    raise InputError(
                        f"{file} has a column `t`, but the config has no `time` section"
                    )
                points, values, weights = sheet.points, sheet.values, sheet.weights
            else:
                points, values, weights = np.array(file), np.array(term.values), None
            at_points = interpolation(grid, points)
        except InputError as error:
            raise InputError(str(error), (*key, "points")) from None
        if isinstance(term.weight, config.Expression):
            weight = term.weight.evaluate(points)
        else:
            nodal = self.data.nodal_mean(
                self.data(term.weight, (*key, "weight"), Region()), Region()
            )
            weight = grid.comm.bcast(at_points @ nodal)
        if not np.all((weight >= 0) & (weight < np.inf)):
            raise InputError("must be finite and not negative at every sensor", (*key, "weight"))
        return Sensors(points, values, weight if weights is None else weight * weights)

    def _guess_state(self, pde: Pde) -> None:
        """A nonlinear problem starts at the level of its data: zero kelvin would be far off."""
        settings, data, comm = self.settings, self.data, self.level.grid.comm
        start = settings.solver.start
        if isinstance(start, config.Fields) and start.state is not None:
            guess = data.nodal_mean(
                data(start.state, ("solver", "start", "state"), Region()), Region()
            )
            data.state.x.array[:] = data.domain.space(data.nodal).spread(guess)
            return
        nonlinear = [settings.pde.nonlinearity, settings.pde.diffusion]
        nonlinear += [condition.nonlinearity for condition in settings.boundary_conditions]
        if any(map(uses_state, [*nonlinear, *(term.integrand for term in settings.objective)])):
            known: list[Array] = [pde.given_states()]
            known += [data.domain.sample(target, region).values for target, region in self.targets]
            known += [np.ravel(sensors.values) for sensors in self._sensors]
            means = [(total(comm, values), comm.allreduce(len(values))) for values in known]
            levels = [value / count for value, count in means if count]
            data.state.x.array[:] = np.mean(levels) if levels else 1.0
