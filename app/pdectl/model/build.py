"""A config's Problem on one level, and what the summary needs beside it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import ufl

from pdectl import config
from pdectl.config.expression import CONTROL
from pdectl.discrete.bounds import components
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.domain import Domain
from pdectl.discrete.ensemble import LEAST_SHARE
from pdectl.discrete.quantities.lumped import takes_symbol
from pdectl.geometry.level import Level
from pdectl.geometry.region import Region, union
from pdectl.model.contacts import contacts
from pdectl.model.control import Control
from pdectl.model.data import Data, Reader, is_constant, uses_state
from pdectl.model.equations import Equations
from pdectl.model.fields import STATE
from pdectl.model.pde import Pde
from pdectl.model.quantities import goal, is_steady, quantity
from pdectl.model.regions import Regions
from pdectl.model.resolution.supplies import Supplies
from pdectl.model.sensors import sensors
from pdectl.problem import Goal, Problem, Quantity, Sensors, StateBounds, Time
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, total
from pdectl_forms.objective import distance


@dataclass(frozen=True, eq=False)
class Target:
    where: str
    region: Region
    subject: Any
    """What is to have the ``value``."""
    value: Any
    weight: Any
    at_end: bool
    of: str | None
    """The subject as it was typed, unless it is the state."""


class ConfiguredProblem:
    def __init__(
        self,
        settings: config.Settings,
        level: Level,
        domain: Domain,
        read: Reader,
        retimed: Callable[[Time], Time] = lambda time: time,
        finest: Supplies | None = None,
        recut: Mapping[str, Region] | None = None,
        member: config.Member | None = None,
    ) -> None:
        """The other arguments make a variant of the problem that is solved.

        Args:
            retimed: Changes the steps.
            finest: That problem's rules for its data, which this one takes.
            recut: Other cells for some of the config's `regions`.
            member: Which of several cases the settings are for.
        """
        self.settings, self.level, self._member, time = settings, level, member, None
        self.terms = {n: x for n, x in enumerate(settings.objective) if self._has(x.case)}
        """Those of the objective that count in this case."""
        if (given := settings.time) is not None:
            time = retimed(
                Time(
                    given.end,
                    given.steps,
                    scheme=given.scheme,
                    times=given.times,
                    periodic=given.periodic,
                )
            )
        self.regions = Regions(level, settings.regions, recut or {}, settings.contacts)
        self.data = data = Data(settings, domain, self.regions, read, time)
        self.targets: list[Target] = []
        self._sensors: list[Sensors] = []
        self.supplies = Supplies(settings.discretization, data, finest)
        self.controls = {c.name: Control(c, key, data) for key, c in settings.controls.items()}
        for name, control in self.controls.items():
            data.define(CONTROL + name, control.meaning())
            data.numbers[CONTROL + name] = components(control.function)[0]
        for name, each in settings.quantities.items():
            if each.initial and each.value is None:
                data.symbol(name).x.array[:] = each.initial
        self.equations = equations = Equations(settings, data, self.supplies)
        self._goals: list[Goal] = []
        objective = terminal = ufl.Form([])
        for number, term in self.terms.items():
            if term.at is None:
                objective += self._term(term, ("objective", number))
                continue
            with data.timeline.at(-1):
                terminal += self._term(term, ("objective", number))
        bounds = [self._bounds(x, key) for key, x in settings.states.items() if self._has(x.case)]
        initial = equations.initial()
        if time is not None:
            keys = {"initial": initial, "capacity": equations.capacity(), "terminal": terminal}
            time = replace(time, update=data.timeline.set, **keys)
        else:
            for pde in equations.pdes.values():
                self._guess(pde)
        stated = equations.complete()
        mass, controls = settings.discretization.rule, self.controls.values()
        self.supplied = dict.fromkeys(data.fields, ufl.Form([]))
        """The source controls' terms, by the field."""
        for control in (x for x in controls if x.settings.type == "source"):
            self.supplied[control.field] += control.source(self.supplies, mass)
        filters = [control.filter() for control in controls]
        self.problem = Problem(
            state=data.state,
            control=[control.stated() for control in controls],
            equation=sum([*self.supplied.values(), *filters], stated.pop("equation")),
            objective=objective,
            state_bounds=bounds,
            contacts=list(contacts(settings, data, level)),
            mass=mass,
            sensors=self._sensors,
            time=time,
            quantities=self._quantities(),
            goals=self._goals,
            materials=list(data.materials.values()),
            axisymmetric=level.axisymmetric,
            case=member and member.name,
            **stated,
        )

    def control_values(
        self, discretization: Discretization, field: ControlField, value: config.Data, key: Key
    ) -> Array:
        """As lines."""
        expression = self.data(value, key, self.controls[field.name].region, 0.0)
        return discretization.sampled(partial(field.means, expression), "control")

    def state_values(self, discretization: Discretization, value: config.Data, key: Key) -> Array:
        """The first guess, with this ``value`` for the field `state`."""
        data, states = self.data, discretization.states
        if "state" not in data.fields:
            raise InputError("there is no `state`; give each field an `initial`", key)
        with data.timeline.at(slice(1, None)):
            expression = data(value, key, Region())
        means = partial(data.domain.means, states, [Region()] * states.components, expression)
        own = discretization.repeated(states.component == 0)
        return np.where(own, discretization.sampled(means, "state"), discretization.first_state)

    def _has(self, case: str | None) -> bool:
        return self._member is None or case in (None, self._member.name)

    def _bounds(self, entry: config.State, key: Key) -> StateBounds:
        data, subject = self.data, entry.of or STATE
        region = self.regions(entry.where, (*key, "where"))
        region = data.supported(entry.of, region, (*key, "where"))
        with data.timeline.at(-1) if entry.at else nullcontext():
            bounds, of = data.bounds(entry, key, region), None
        plain = None if entry.chance else data.fields.named(subject)
        if plain is None and (entry.of or entry.chance):
            of = data.on_one_piece(subject, (*key, "of"), region)
        elif plain is not None:
            bounds = tuple(x if x is None else data.fields.placed(plain, x) for x in bounds)  # type: ignore[assignment]
        return StateBounds(
            lower=bounds[0],
            upper=bounds[1],
            of=of,
            measure=region.measure(data.mesh),
            name=entry.name,
            at_end=entry.at is not None,
            penalty=entry.penalty,
            lavrentiev=entry.lavrentiev,
            chance=entry.chance,
            key=key,
        )

    def _quantities(self) -> dict[str, Quantity]:
        def walls(field: str) -> Region:
            none, controls = np.zeros(0, int), self.controls.values()
            steered = [
                x.region for x in controls if (x.settings.type, x.field) == ("dirichlet", field)
            ]
            held = self.equations.walls.held[self.data.fields[field].components[0]]
            return union([Region(none, none), *held, *steered])

        data, stated = self.data, self.settings.quantities
        found = {
            n: quantity(x, ("quantities", n), data, self.controls, walls) for n, x in stated.items()
        }
        for name, each in found.items():
            lasts = self.settings.time and each.kind == "value" and is_steady(name, self.settings)
            aimed = any(takes_symbol(x, each) for x in self._goals if x.quantity == name)
            symbol = data.symbol(name) if each.kind == "rate" or aimed else data.symbols.get(name)
            found[name] = replace(
                each, symbol=symbol, at_end=each.at_end or bool(lasts and not each.over_time)
            )
        return found

    def _term(self, term: config.ObjectiveTerm, key: Key) -> ufl.Form:
        data = self.data
        if term.goal is not None:
            self._goals += self._own_goal(term, goal(term, key, data))
            return ufl.Form([])
        if term.points is not None or term.log is not None:
            self._sensors.append(sensors(term, key, data))
            return ufl.Form([])
        region = self.regions(term.where, (*key, "where"))
        region = data.supported((term.of, term.integrand), region, (*key, "where"))
        weight, measure = data(term.weight, (*key, "weight"), region), region.measure(data.mesh)
        if term.integrand is not None:
            integrand = data(term.integrand, (*key, "integrand"), region, 0.0)
            return data.stand_ins.resolved(weight * integrand * measure)
        for _ in () if is_constant(term.weight) else data.timeline.moments(term.weight):
            samples = data.domain.sample(weight, region)
            floor = -1e-14 * np.abs(samples.values).max(initial=0)
            data.require(samples, samples.values >= floor, "must not be negative", (*key, "weight"))
        subject = data.on_one_piece(term.of or STATE, (*key, "of"), region)
        value = data(term.target, (*key, "target"), region)
        where = ", ".join(map(str, term.where))
        self.targets.append(
            Target(
                where,
                region,
                subject,
                value,
                weight,
                term.at is not None,
                term.of.text if term.of else None,
            )
        )
        return distance(subject, value, weight, measure)

    def _own_goal(self, term: config.ObjectiveTerm, stated: Goal) -> list[Goal]:
        """A term of all cases in the quantity of one counts in that one, and in full."""
        member, owner = self._member, self.settings.quantities[stated.quantity].case
        if member is None or owner is None:
            return [stated]
        if member.own_objective and owner != member.name:
            raise InputError(f"`{stated.quantity}` is that of the case `{owner}`", ("objective",))
        share = 1.0 if term.case or member.own_objective else max(member.share, LEAST_SHARE)
        return [replace(stated, weight=stated.weight / share)] * (owner == member.name)

    def _guess(self, pde: Pde) -> None:
        """A nonlinear problem starts at the level of its data: zero kelvin would be far off."""
        settings, data, comm = self.settings, self.data, self.level.grid.comm
        start, part = settings.solver.start, pde.part
        if part.name == "state" and isinstance(start, config.Fields) and start.state is not None:
            guess = data(start.state, ("solver", "start", "state"), Region())
            data.fields.guess(0, data.nodal_mean(guess, Region()))
            return
        if "initial" in pde.settings.model_fields_set:
            return
        given = [value for _, value in pde.settings if not isinstance(value, tuple)]
        given += [x for condition, _ in pde.conditions.values() for _, x in condition]
        given += [pde.settings.diffusion, *(term.integrand for term in settings.objective)]
        coefficients = any(c.type == "coefficient" for c in settings.controls.values())
        if coefficients or any(map(uses_state, given)) or len(data.fields) > 1:
            known: list[Array] = [pde.given_states()]
            own = (x for x in self.targets if (x.of or "state") == part.name)
            known += [data.domain.sample(x.value, x.region).values for x in own]
            known += [
                np.ravel(x.values) for x in self._sensors if (x.field or ["state"])[0] == part.name
            ]
            means = [(total(comm, values), comm.allreduce(len(values))) for values in known]
            levels = [value / count for value, count in means if count]
            data.fields.guess(part.components[0], float(np.mean(levels)) if levels else 1.0)
