"""What a solve returns."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

from dolfinx import fem

from pdectl.discrete.discretize import Discretization
from pdectl.discrete.space import Space
from pdectl.geometry.fenics import GridMesh
from pdectl.geometry.level import Level
from pdectl.parallel import Array
from pdectl.results.fields import control_field, control_multiplier, snapshot
from pdectl.results.folder import write_result
from pdectl.results.summary import Record, Wishes, measurements, summarize
from pdectl.results.verdict import Verdict


class Result:
    """``state``, ``control`` and ``adjoint`` are DOLFINx Functions; ``summary`` is summary.json."""

    def __init__(
        self,
        discretization: Discretization,
        level: Level,
        verdict: Verdict,
        record: Record,
        wishes: Wishes,
    ) -> None:
        self._discretization, self._tags, self._wishes = discretization, level.cell_tags, wishes
        self.iterate = iterate = verdict.iterate
        figures = measurements(discretization, iterate, wishes)
        self.summary: dict[str, Any] = summarize(discretization, verdict, record) | figures
        self.objective: float = self.summary["objective"]
        self.state = _function(discretization.states, iterate.state, "state")
        self.adjoint = _function(
            discretization.states, iterate.adjoint * discretization.equation.kept, "adjoint"
        )
        self.control = _control(discretization, iterate.control)

    def write(self, directory: str | PathLike[str]) -> None:
        """The usual output folder. Collective."""
        discretization, wishes = self._discretization, self._wishes
        on_bounds = control_multiplier(discretization.program, self.iterate)
        fields = snapshot(discretization, self.iterate, on_bounds, wishes.targets)
        fields.cell_data.update({n: v for n, v in self._tags.items() if n not in fields.cell_data})
        text = wishes.config_text() if wishes.config_text else None
        write_result(
            Path(directory), discretization.domain.grid, [fields], False, self.summary, text
        )


def _function(space: Space, values: Array, name: str) -> Any:
    function = fem.Function(space.dolfinx, name=name)
    function.x.array[:] = space.spread(values)
    return function


def _control(discretization: Discretization, values: Array) -> Any:
    """A config's amplitudes and facet values come as the field that the output shows."""
    domain = discretization.domain
    if not (discretization.in_pieces and isinstance(domain.mesh, GridMesh)):
        return _function(discretization.controls, values, "control")
    on_cells, field = control_field(discretization, values)
    return _function(domain.space(domain.mesh.space(0 if on_cells else 1)), field[:, 0], "control")
