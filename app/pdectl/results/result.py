"""What a solve returns."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pdectl.assess.accuracy import Estimate
from pdectl.assess.real_part.check import Check, warn_of_passed
from pdectl.assess.real_part.response import Response
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.ensemble import Ensemble
from pdectl.discrete.space import Space
from pdectl.geometry.fenics import GridMesh, blank
from pdectl.geometry.level import Level
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.newton import newton_system
from pdectl.program import Iterate
from pdectl.results.answers.keys import answers
from pdectl.results.answers.subjects import of_problem
from pdectl.results.fields import control_field, regions, snapshots
from pdectl.results.figures import html_table, number
from pdectl.results.folder import write_result
from pdectl.results.handover import control_text, row_count
from pdectl.results.origin import Origin
from pdectl.results.summary import Record, Requested, measurements, summarize
from pdectl.results.verdict import Verdict
from pdectl.results.xdmf import Snapshot
from pdectl.runtime.parallel import Array


class Result:
    """``state``, ``control`` and ``adjoint`` are DOLFINx Functions; ``summary`` is summary.json.

    With time they are sequences of Functions along ``times``, which starts at 0. The control and
    the adjoint at a time are those of the step that ends there; at 0, those of the first step.
    ``controls`` has each control by its name, and ``control`` is the first.
    ``fields`` has the parts of a mixed state.
    """

    def __init__(
        self,
        response: Response,
        levels: Sequence[Level],
        verdict: Verdict,
        record: Record,
        requested: Requested,
        estimate: Estimate | None = None,
        check: Check | None = None,
    ) -> None:
        self.discretization = discretization = response.discretization
        self.response, self.levels, self._requested = response, levels, requested
        self.arrays: dict[str, Array] = {}
        """More lines for the output, such as error bars, by the suffix of the controls' names."""
        self.designs: dict[str, float] = {}
        """The controls that are laid out, each with the value at which its outline runs."""
        self.config_text, self.origin = requested.config_text, Origin()
        self.iterate = response.iterate
        figures = measurements(discretization, response.plain, requested)
        verdict = replace(verdict, iterate=response.iterate)
        self.subjects = subjects = requested.subjects or of_problem(discretization)
        optimal = verdict.status == "converged" and record.method != "simulate"
        figures |= answers(response, subjects, check, optimal=optimal)
        pooled = {n for (_, n), x in response.sides.items() if x.limit.averaged or x.limit.eased}
        for name, limit in figures["limits"].items() if record.method == "simulate" else ():
            if name not in pooled:
                warn_of_passed(name, limit["excess"], limit["range"], record.feasibility)
        self.estimate, figures["accuracy"] = estimate, estimate and estimate.figures()
        self.summary: dict[str, Any] = summarize(discretization, verdict, record) | figures
        if (rows := row_count(discretization)) > requested.csv_rows:
            note = f"control.csv is left out: its {rows:,} rows are more than `output.csv_rows`."
            self.summary["omitted"] = note
        self.objective: float = self.summary["objective"]
        self.times: list[float] | None = self.summary.get("times")

        self.basis = record.basis
        """The reduced model's, if there was one. A later solve from this result goes on with it."""

    @cached_property
    def ensemble(self) -> Ensemble:
        """What ``iterate`` belongs to."""
        return Ensemble([self.discretization])

    @property
    def parts(self) -> Sequence[Result]:
        """One for each case."""
        return [self]

    def renew(self) -> None:
        """Take up what has been added to the summaries of its ``parts``."""

    def make_functions(self) -> None:
        """Fill ``state``, ``adjoint``, ``controls`` and ``control``. Collective.

        They are copies of all steps, which the commands have no use for.
        """
        discretization, states = self.discretization, self.discretization.states
        plain, kept = self.response.plain, discretization.equation.kept

        def along(name: str, values: Callable[[Iterate], tuple[Space, Array]]) -> Any:
            functions = _functions(name, map(values, discretization.frames(plain)))
            return functions if self.times else functions[0]

        self.state = along("state", lambda at: (states, at.state))
        self.adjoint = along("adjoint", lambda at: (states, at.adjoint * kept))
        self.controls = {
            field.name: along(field.name, _shown(discretization, field))
            for field in discretization.controls.chosen
        }
        self.control = next(iter(self.controls.values()))

    @cached_property
    def fields(self) -> dict[str, Any]:
        """Each field of the state by its name, as a Function of its own. Collective."""
        found, names = {}, self.discretization.state_fields
        if not self.discretization.states.dolfinx.ufl_element().is_mixed:
            return dict.fromkeys(names, self.state)
        for index, name in enumerate(names):
            space, dofs = self.discretization.states.dolfinx.sub(index).collapse()
            parts = []
            for state in self.state if self.times else [self.state]:
                parts.append(blank(space, name))
                parts[-1].x.array[:] = state.x.array[np.ravel(dofs)]
            found[name] = tuple(parts) if self.times else parts[0]
        return found

    def __repr__(self) -> str:
        status, nodes = self.summary["status"], self.summary["nodes"]
        doubts = "".join(f", warning {found['code']}" for found in self.summary["warnings"])
        return f"<Result: {status}, objective {number(self.objective)}, {nodes:,} nodes{doubts}>"

    def write(self, directory: str | PathLike[str]) -> None:
        """Write the usual output folder. Collective.

        An earlier result there is replaced if it is of the same config file, or of an earlier run
        of this script. Any other is moved to ``previous-1``, ``previous-2``, ... in the folder.
        """
        grid = self.discretization.domain.nodes
        text = self.config_text() if self.config_text else None
        tables = [] if "omitted" in self.summary else self.tables()
        fields = grid, self.snapshots(), self.times is not None
        places = regions(grid, self.subjects)
        files = tables, self.origin, self._outlines(places)
        write_result(Path(directory), *fields, self.summary, text, places, *files)

    def _outlines(self, places: dict[str, Array]) -> list[tuple[str, bytes]]:
        if not self.designs:
            return []
        from pdectl.results.report.outline import outlines
        from pdectl.results.report.solution import gathered

        grid, names = self.discretization.domain.nodes, list(self.summary["controls"])
        solution = gathered(grid, [deque(self.snapshots(), 1)[0]], places, names)
        return list(outlines(solution, self.designs)) if solution else []

    def plot(self, time: float | None = None) -> Any:
        """The report's pictures as a matplotlib figure, on rank 0. Collective.

        With time they show the nearest to the given one, or the last.
        """
        from pdectl.results.report.notebook import overview

        grid = self.discretization.domain.nodes
        return overview(grid, self.snapshots(), regions(grid, self.subjects), self.summary, time)

    def _repr_html_(self) -> str:
        return html_table(self.summary)

    def snapshots(self) -> Iterator[Snapshot]:
        """The arrays of the output, for each time. Collective."""
        shares = self.estimate.shares if self.estimate else None
        if shares is not None and (domain := self.discretization.domain).degree == 2:
            shares = domain.elevation @ (shares / domain.elevation.column_sums)
        error = {} if shares is None else {"objective_error": shares}
        level = self.levels[-1]
        adapted = {} if level.rounds is None else {"refinement": level.rounds}
        for fields in snapshots(self.response, self.subjects, self.arrays):
            fields.point_data.update(error | adapted)
            fields.cell_data.update(level.cell_tags | fields.cell_data)
            yield fields

    def tables(self) -> list[str | None]:
        """Each control as the text of a CSV file, on rank 0. Collective."""
        discretization = self.discretization
        lines = discretization.controls.parts(self.response.plain.control, discretization.steps)
        pairs = zip(self.subjects.controls, lines, strict=False)
        return [control_text(discretization, field, named, part) for named, (field, part) in pairs]

    def newton_system(self, gamma: float = 0.0) -> Any:
        """Semismooth Newton's matrix at this result, as a PETSc nested matrix. Collective.

        Its fields are state, control and adjoint. Active state bounds have the penalty ``gamma``,
        or the problem's own.
        """
        program = self.ensemble.program
        point, bounds = Point(program, self.iterate), program.bounds
        stiffness = np.where(bounds.exact, gamma * bounds.weights, bounds.stiffness)
        free, active = point.projection(program)[1], self.iterate.multiplier != 0
        return newton_system(program, point, free, stiffness * active, convex=False).nested(
            explicit=True
        )


def _functions(name: str, frames: Iterable[tuple[Space, Array]]) -> tuple[Any, ...]:
    functions: list[Any] = []
    for space, values in frames:
        functions.append(blank(space.dolfinx, name))
        functions[-1].x.array[:] = space.spread(values)
    return tuple(functions)


def _shown(
    discretization: Discretization, control: ControlField
) -> Callable[[Iterate], tuple[Space, Array]]:
    """A config's amplitudes and facet values come as the field that the output shows."""
    domain = discretization.domain
    space_of = cache(lambda degree: domain.space(domain.mesh.space(degree)))

    def shown(frame: Iterate) -> tuple[Space, Array]:
        values = dict(discretization.controls.parts(frame.control))[control]
        if not (control.in_pieces and isinstance(domain.mesh, GridMesh)):
            return control.space, values
        on_cells, field = control_field(domain, control, values)
        space = space_of(0 if on_cells else domain.degree)
        return space, space.from_values(field[:, 0])

    return shown
