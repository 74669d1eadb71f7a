"""The cases of a problem, each on the same hierarchy of meshes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from pdectl import config
from pdectl.config.cases import SAMPLE
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.ensemble import Ensemble
from pdectl.driver.config_levels import ConfigHierarchy
from pdectl.driver.levels import Hierarchy, UflHierarchy
from pdectl.problem import Builder, Problem
from pdectl.problem.cases import Cases, Samples
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Comm


@dataclass(eq=False)
class Family[H: Hierarchy]:
    """A problem without cases is its own only member."""

    members: Sequence[H]
    weights: Sequence[float] = (1.0,)
    samples: Sequence[Mapping[str, float]] = ()
    """The parameters of each, if they are drawn."""
    fresh: Callable[[], Iterator[Hierarchy]] | None = None
    """Makes more samples, one at a time."""
    _finest: Ensemble | None = field(default=None, init=False)

    @property
    def first(self) -> H:
        return self.members[0]

    @property
    def finest(self) -> Ensemble:
        if self._finest is None or self._finest.first is not self.first.finest:
            self._finest = None  # Its memory is free for the next.
            self._finest = self._together(lambda member: member.finest)
        return self._finest

    def discretize(self, index: int) -> Ensemble:
        if index == len(self.first.levels) - 1:
            return self.finest
        return self._together(lambda member: member.discretize(index))

    def _together(self, discretize: Callable[[Hierarchy], Discretization]) -> Ensemble:
        found = []
        for member in self.members:
            with _blaming(member.case.member if isinstance(member, ConfigHierarchy) else None):
                found.append(discretize(member))
                _ = found[-1].program
        return Ensemble(found, self.weights)


def of_config(
    case: config.Case, comm: Comm, note: Callable[[str], None], *, rough: bool = False
) -> Family[ConfigHierarchy]:
    def hierarchy(own: config.Case) -> ConfigHierarchy:
        with _blaming(own.member):
            return ConfigHierarchy(own, comm, note, members[0] if members else None, rough=rough)

    members: list[ConfigHierarchy] = []
    for own in list(case.members()) or [case]:
        members += [hierarchy(own)]  # Each but the first stands beside that.
    named = [x.case.member for x in members if x.case.member]
    family = Family(members, [x.weight for x in named] or [1.0])
    if case.settings.uncertain and not rough:
        family.samples = [x.parameters for x in named]
        family.fresh = lambda: map(hierarchy, case.members(fresh=True))
    return family


def of_forms(given: Problem | Builder | Cases | Samples, *meshes: Any) -> Family[UflHierarchy]:
    """``meshes`` are the coarsest, its refinements and their adaptation."""

    def hierarchy(name: object, problem: object) -> UflHierarchy:
        if not (isinstance(problem, Problem) or callable(problem)):
            raise InputError(f"The case `{name}` is no Problem and no builder.")
        return UflHierarchy(problem, *meshes, name=str(name), beside=next(iter(members), None))  # type: ignore[misc]

    members: list[UflHierarchy] = []
    if not isinstance(given, Cases | Samples):
        return Family([UflHierarchy(given, *meshes)])
    if meshes[-1] is not None:
        raise InputError("`adapt` follows one case only; use `refine`.")
    if isinstance(given, Cases):
        for name, problem in given.problems.items():
            members.append(hierarchy(name, problem))
        return Family(members, _weights(given))
    make, keys = given.problem, {n: x for n, x in vars(given).items() if n != "problem"}
    uncertain = config.uncertain_settings(keys)
    for number, values in enumerate(samples := uncertain.drawn(fresh=False), 1):
        members.append(hierarchy(f"{SAMPLE}{number}", make(**values)))
    if any(control.by_case for control in members[0].finest.problem.controls):
        raise InputError("A control that is `by_case` needs Cases: a fresh sample would lack it.")

    def fresh() -> Iterator[Hierarchy]:
        return (hierarchy(SAMPLE, make(**values)) for values in uncertain.drawn(fresh=True))

    return Family(members, [1.0] * len(members), samples, fresh)


def _weights(cases: Cases) -> list[float]:
    if unknown := cases.weights.keys() - cases.problems.keys():
        raise InputError(f"`weights` names `{min(map(str, unknown))}`, which is no case.")
    weights = [cases.weights.get(name, 1.0) for name in cases.problems]
    if not (all(isinstance(x, Real) and 0 <= x < float("inf") for x in weights) and any(weights)):
        raise InputError("Cases need a problem, and weights that are not negative nor all 0.")
    return weights


@contextmanager
def _blaming(member: config.Member | None) -> Iterator[None]:
    """Say in which case an input is bad."""
    try:
        yield
    except InputError as error:
        if member is None:
            raise
        key = error.key and member.placed(error.key)
        raise InputError(f"{error} ({member})", key) from None
