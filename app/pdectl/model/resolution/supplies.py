"""Sources, fluxes and amplitudes' profiles, under the rule of `discretization.data`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl import config
from pdectl.algebra import schemes
from pdectl.config.faults import dotted
from pdectl.geometry.fenics import blank
from pdectl.model.data import Data, is_constant, uses_unknowns
from pdectl.model.resolution.datum import Datum
from pdectl.model.resolution.loads import Loads
from pdectl.model.resolution.parts import is_formula, is_plain, parts_of
from pdectl.runtime.errors import Key
from pdectl.runtime.parallel import Array
from pdectl_forms.quadrature import HIGHEST_DEGREE, VERTEX_RULE

MISSED = 0.05
"""`auto` integrates a datum if the nodal rule misses this share of its integral,"""
MISPLACED = (0.6, 0.2)
"""or gives too much to the wrong nodes or steps: a narrow spot's total may be right by chance. The
first share is for a wave, whose errors cancel as it does; the second for a datum of one sign."""


class Supplies:
    def __init__(
        self, settings: config.Discretization, data: Data, finest: Supplies | None
    ) -> None:
        """A coarser mesh gives only a first guess, and takes the choices of the ``finest``."""
        self._settings, self._data, self._finest = settings, data, finest
        self.streamlined = False
        """Whether the flow is stabilised along streamlines. Its term is a Galerkin integral, and
        a lumped source beside it would make a plume too narrow."""
        self.notes: dict[Key, str] = {}

    def __call__(self, alike: Sequence[Datum], *, lasting: bool) -> list[tuple[Any, ufl.Measure]]:
        """The density and the measure of one datum in each of its regions, all by the same rule.

        It is ``lasting`` unless each step's control scales it.
        """
        if uses_unknowns(alike[0].value) or not is_formula(self._data, alike[0].value):
            return [(datum.expression, datum.region.measure(self._data.mesh)) for datum in alike]
        if self._settings.data == "auto" and self._finest is None:
            for datum in alike:
                self._judge(datum)
        return [self._supply(datum, lasting) for datum in alike]

    def _supply(self, datum: Datum, lasting: bool) -> tuple[Any, ufl.Measure]:
        data, rule = self._data, self._settings.data
        if rule != "nodal":
            data.used.pop(datum.key, None)
        noted = datum.key in (self._finest or self).notes
        if self._is_exact(datum) or not (noted or rule == "integrated"):
            metadata = {"quadrature_degree": HIGHEST_DEGREE} if self._is_galerkin(datum) else None
            return datum.expression, datum.region.measure(data.mesh, metadata)
        loads = Loads.of(data.domain, parts_of(data, datum), datum.times)
        density = self._density(loads, lasting)
        return density, datum.region.measure(data.mesh, VERTEX_RULE if loads.mesh else None)

    def _is_exact(self, datum: Datum) -> bool:
        """A number; or at degree 2 one frame of a file, which the loads would make linear."""
        if isinstance(datum.value, config.FileField) and self._data.domain.degree == 2:
            return len(self._data.curves[datum.key].times) == 1
        return is_constant(datum.value)

    def _is_galerkin(self, datum: Datum) -> bool:
        shaped = any(f.names - {"t"} for f in config.expressions(datum.value))
        return (
            self.streamlined
            and self._settings.data != "nodal"
            and shaped
            and not datum.region.of_facets
        )

    def _judge(self, datum: Datum) -> None:
        data, parts = self._data, parts_of(self._data, datum)
        if datum.key in self.notes or is_plain(data, datum, parts, 0.0):
            return
        degree = datum.degree if self._settings.rule == "consistent" else None
        degree = HIGHEST_DEGREE if self._is_galerkin(datum) else degree
        if fault := self._fault(Loads.of(data.domain, parts, datum.times), degree):
            note = (
                f"{dotted(datum.key)} is integrated within cells and steps: nodal values {fault}."
            )
            self.notes[datum.key] = note

    def _fault(self, loads: Loads, degree: int | None) -> str | None:
        exact, time = loads.estimated(), self._data.timeline.time
        centred = loads.centred(degree, midpoints=time is not None and time.implicitness < 1)
        used = centred
        if time is not None and time.scheme == "backward-euler" and exact.shape[1] > 1:
            used = loads.sampled(time.running_times, degree)
        size = loads.total(np.abs(exact)) or loads.total(np.abs(centred)) or 1.0
        missed, unseen = (abs(loads.total(seen - exact)) / size for seen in (used, centred))
        if missed > MISSED and unseen > MISSED / 2:
            return f"miss its integral by {missed:.0%}"
        misplaced = loads.total(np.abs(centred - exact)) / size
        allowed = np.interp(abs(loads.total(exact)) / size, (0, 1), MISPLACED)
        return f"misplace {misplaced:.0%} of it" if misplaced > allowed else None

    def _density(self, loads: Loads, lasting: bool) -> Any:
        """The nodal field of each step that the vertex rule gives the exact loads."""
        data, time = self._data, self._data.timeline.time
        values = loads.exact()[0]
        if lasting and time is not None and values.shape[1] > 1:
            # The scheme's derivative of what has been supplied so far: all of it arrives.
            supplied = np.cumsum(values * time.lengths, axis=1)
            values = schemes.derivative(time.scheme, time.lengths)(supplied)
        nodes = np.flatnonzero(loads.weights)
        values = values[nodes] / loads.weights[nodes]
        density = blank(data.linear) if loads.mesh else fem.Constant(data.mesh, 0.0)
        target: Array = density.x.array if loads.mesh else density.value
        ends = loads.times[1:-1]
        data.timeline.follow(lambda now: np.put(target, nodes, values[:, ends.searchsorted(now)]))
        return density
