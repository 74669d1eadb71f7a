"""A fast flow that the mesh does not resolve.

The measure is dissipation: ∫ diffusion |∇y|². Along a resolved stream b·∇y is smooth, and diffusion
in that direction does little harm. What varies from cell to cell stems from a layer, or from a
plume that lies askew to the mesh, and acts like diffusion across the stream.
"""

from __future__ import annotations

from typing import Any

import basix
import numpy as np
import ufl

from pdectl.algebra import per_weight
from pdectl.algebra.pointwise import Pointwise
from pdectl.assess.scrutiny.places import worst
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.domain import Domain
from pdectl.problem import Stream
from pdectl.program import Iterate
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, dot, largest, total

COMPARABLE = 0.5
"""Of the given diffusion's dissipation."""
FLATTENED = 0.2
"""Of ½ ∫ capacity (state − its mean)², lost by a travelling front over the run."""
LOOKS = 4
"""Steps."""


def check(discretization: Discretization, iterate: Iterate) -> None:
    problem, domain, steps = discretization.problem, discretization.domain, discretization.steps
    stream, time, comm = problem.stream, problem.time, domain.comm
    if stream is None or len(stream.field) > 1:
        return
    if not domain.can_evaluate(
        Pointwise(ufl.dot(stream.velocity, stream.diffusion * stream.velocity))
    ):
        return
    cells, states = (
        _Cells(discretization, own := stream.field[0]),
        [frame.state for frame in discretization.frames(iterate)],
    )
    looks = np.unique(np.linspace(steps, 0, LOOKS, endpoint=False).astype(int).clip(1)) - 1
    given = added = travelling = held = 0.0
    rough, peclet = np.zeros((2, len(cells.volumes)))
    for step in looks:
        y = states[step + bool(time)]
        discretization.unknowns.assign(y, iterate.control.reshape(-1, steps)[:, step])
        if time is not None:
            discretization.clock.set(time.running_times[step])
        dissipation, delay, change, numbers = cells.flow(stream, y)
        given, peclet = given + total(comm, dissipation), np.maximum(peclet, numbers)
        rough += delay * (change - cells.smoothed(change)) ** 2
        edges = dot(comm, y, discretization.equation.pde.edge_diffusion(y))
        added += max(edges - total(comm, delay * change**2), 0)
        if time is not None and (problem.upwind is not None or stream.stabilization == "auto"):
            stated = time.capacity[own] if isinstance(time.capacity, tuple) else time.capacity
            capacity = _in_cells(domain, 1.0 if isinstance(stated, ufl.Form) else stated)
            storing = capacity * cells.means(y - states[step]) / time.lengths[step]
            travelling -= total(comm, delay * change * storing)
            mean = cells.means(y) - total(comm, cells.volumes * cells.means(y)) / total(
                comm, cells.volumes
            )
            held = max(held, total(comm, cells.volumes * capacity * mean**2) / 2)

    rows = discretization.states.component == own
    size = largest(comm, iterate.state.reshape(-1, steps)[rows] ** 2)
    if not given > 1e-14 * largest(comm, discretization.equation.diagonal[rows]) * size:
        return  # The state is level.
    strongest, place = worst(comm, rough, domain.grid.midpoints())
    number = largest(comm, peclet[rough == strongest])
    where = f"near {place}, where the cell Péclet number is {number:.2g}"
    if added > COMPARABLE * given:
        message = (
            f"Upwinding adds {added / given:.2g} times the given diffusion across the stream, and"
            f" smears the state {where}. Use `stabilization: auto`, or refine the mesh."
        )
    elif total(comm, rough) > COMPARABLE * given:
        message = (
            f"The mesh does not resolve a layer or a plume {where}. Refine it there, or align its"
            " cells with the flow."
        )
    elif time and travelling > max(given, FLATTENED * held * len(looks) / time.end):
        message = (
            f"The stabilisation adds {travelling / given:.2g} times the given diffusion along the"
            f" stream, and flattens a travelling front {where}. Refine the mesh along the flow."
        )
    else:
        return
    doubt("stabilization", message)


class _Cells:
    """One component's values at the cells' midpoints."""

    def __init__(self, discretization: Discretization, component: int) -> None:
        self._domain, self._states = discretization.domain, discretization.states
        grid = self._domain.grid
        cell = basix.CellType[grid.cell_type]
        middle = basix.geometry(cell).mean(axis=0, keepdims=True)
        slopes = basix.create_element(basix.ElementFamily.P, cell, 1).tabulate(1, middle)[
            1:, 0, :, 0
        ]
        edges = np.tile(np.eye(3)[:, None], (1, len(grid.cells), 1))
        edges[: grid.dim, :, : grid.dim] = np.tensordot(slopes, grid.points[grid.cells], (1, 1))
        normals = np.array([np.cross(edges[k - 2], edges[k - 1]) for k in range(grid.dim)])
        determinants = (normals[0] * edges[0]).sum(axis=1)
        self.volumes = np.abs(determinants) * basix.cell.volume(cell)
        self._gradients = np.tensordot(
            normals[..., : grid.dim] / determinants[:, None], slopes, (0, 0)
        )
        self._dofs = self._states.node_dofs(component, 1)[grid.cells]
        self._degree = self._states.degrees[component]

    def flow(self, stream: Stream, y: Array) -> tuple[Array, Array, Array, Array]:
        """The given dissipation, the weight of (b·∇y)² in the added one, b·∇y, and Pe."""
        b, k = _in_cells(self._domain, stream.velocity), _in_cells(self._domain, stream.diffusion)
        k = k if k.ndim > 1 else k[:, None, None] * np.eye(b.shape[1])
        slope = np.einsum("cik,ck->ci", self._gradients, self._states.spread(y)[self._dofs])
        crossings = np.abs(np.einsum("ci,cik->ck", b, self._gradients)).sum(axis=1)
        crossings *= self._degree
        along, across = (np.einsum("ci,cij,cj->c", x, k, x) for x in (b, slope))
        peclet = np.nan_to_num((b**2).sum(axis=1) ** 2 / (crossings * along))
        delay = np.where(peclet > 1, self.volumes * (1 - 1 / peclet) / crossings, 0)
        return self.volumes * across, delay, (b * slope).sum(axis=1), peclet

    def means(self, nodal: Array) -> Array:
        return np.asarray(self._states.spread(nodal)[self._dofs].mean(axis=1))

    def smoothed(self, values: Array) -> Array:
        states, corners = self._states, self._dofs.shape[1]
        sums, weights = (
            states.collect(np.bincount(self._dofs.ravel(), x.repeat(corners), states.local))
            for x in (self.volumes * values, self.volumes)
        )
        return np.asarray(states.scatter(per_weight(sums, weights))[self._dofs].mean(axis=1))


def _in_cells(domain: Domain, value: Any) -> Array:
    value = ufl.as_ufl(value)
    parts = [value[index] if index else value for index in np.ndindex(value.ufl_shape)]
    columns = [domain.sample_cells(part).values for part in parts]
    return np.stack(columns, axis=1).reshape(-1, *value.ufl_shape)
