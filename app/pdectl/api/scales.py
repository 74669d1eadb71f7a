"""The sizes of a problem's quantities, and the costs among which to choose."""

from __future__ import annotations

from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np

from pdectl.config import Choice, Settings
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.trajectory import discretize
from pdectl.driver.choices import chosen
from pdectl.driver.config_levels import ConfigHierarchy
from pdectl.driver.trade import NoResponse, Trade, trade
from pdectl.geometry.grid import Grid
from pdectl.linear import SOLVERS, SOLVERS_IN_TIME
from pdectl.results.answers.misfit import misfit
from pdectl.results.answers.subjects import of_config
from pdectl.runtime import doubts
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import largest, smallest, total

AMPLE, MOST = 4_000, 60_000
"""Numbers of states over all steps: enough for an estimate, and the most for which one is made."""


def scales(hierarchy: ConfigHierarchy, *, quick: bool) -> dict[str, Any]:
    """The description's keys `scales`, `costs` and `units`. Collective.

    Args:
        quick: Give the geometry's scales only. Otherwise the state's linear response to the
            control is computed on a coarse mesh, and the costs are estimated from it.
    """
    settings, finest, comm = hierarchy.case.settings, hierarchy.finest, hierarchy.comm
    subjects, (low, high) = (
        of_config(hierarchy.configured),
        hierarchy.configured.regions.bounding_box,
    )
    sizes: dict[str, Any] = {"extent": (high - low).tolist(), "edges": _edges(finest.domain.grid)}
    if time := finest.problem.time:
        sizes["steps"] = [float(time.lengths.min()), float(time.lengths.max())]
    found = {"units": subjects.units, "scales": sizes}
    if quick:
        return found | _no_costs("--quick solves nothing")

    if hierarchy.name is not None:
        return found | _no_costs("there are several cases")
    if reason := _beyond_one_cost(settings):
        return found | _no_costs(reason)
    index, coarse = _coarse(hierarchy)
    nodes = coarse.domain.grid.node_count
    if nodes * coarse.steps > MOST:
        return found | _no_costs("the coarsest mesh is too large; check a coarser one")
    solvers = SOLVERS_IN_TIME if time else SOLVERS
    solver = chosen(solvers, Choice("auto"), "linear")(
        coarse.layout(hierarchy.prolongations(index))
    )
    try:
        with np.errstate(all="ignore"):
            response = trade(coarse.program, solver)
    except NoResponse:
        return found | _no_costs("the PDE alone does not fix the state")
    sizes |= {
        "state": [smallest(comm, response.state), largest(comm, response.state)],
        "response": largest(comm, np.abs(response.response)),
        "linearized": not coarse.equation.pde.affine,
    }
    if any(term.integrand is not None for term in settings.objective):
        return found | _no_costs("an `integrand` has no miss to trade")
    weight = sum(
        misfit(finest, finest.plain(finest.program.guess), term)["weight"]
        for term in subjects.terms
    )
    if not weight:
        return found | _no_costs("no target has any weight")
    sizes["miss"] = float(np.sqrt(2 * response.tracking / weight))
    size = {"nodes": nodes} | ({"steps": coarse.steps} if time else {})
    return found | _costs(response, weight, total(comm, coarse.program.control.weights), size)


def _beyond_one_cost(settings: Settings) -> str | None:
    """Why the miss cannot be traded against a single cost, if it cannot."""
    control, *others = settings.controls.values()
    if settings.fields or any(x.rate or x.value for x in settings.quantities.values()):
        return "it is made for one field, without lumped unknowns"
    if others or control.smoothness or (control.rate and control.rate.cost):
        return "there are several costs; `tune: {miss: ...}` scales them together"
    if control.type == "coefficient":
        return "the state's response to a coefficient is not linear"
    if any(term.goal for term in settings.objective):
        return "a quantity has no miss to trade"
    return None


def _costs(response: Trade, weight: float, measure: float, size: dict[str, int]) -> dict[str, Any]:
    costs = response.decades()
    if not len(costs):
        return _no_costs("the control cannot lessen the miss")
    misses = np.sqrt(2 * response.tracking_at(costs) / weight)
    efforts = np.sqrt(response.squared_effort_at(costs) / measure)
    rows = np.column_stack([costs, misses, efforts]).tolist()
    table = [dict(zip(("cost", "miss", "effort"), row, strict=True)) for row in rows]
    return {"costs": {"range": [rows[-1][0], rows[0][0]], **size, "table": table}}


def _no_costs(reason: str) -> dict[str, Any]:
    return {"costs": {"range": None, "reason": reason}}


def _coarse(hierarchy: ConfigHierarchy) -> tuple[int, Discretization]:
    """The finest level that is small and has every region, with fewer steps if it is not small."""
    counts = [level.grid.node_count * hierarchy.finest.steps for level in hierarchy.levels]
    last = len(counts) - 1
    for index in range(max(sum(count <= AMPLE for count in counts) - 1, 0), last + 1):
        halvings = int(np.log2(counts[index] / AMPLE / 4)) * (counts[index] > 4 * AMPLE)
        if index == last and not (halvings and hierarchy.finest.problem.time):
            break
        with suppress(InputError), doubts.collecting():
            configured = hierarchy.configure(index, halvings)
            coarse = discretize(configured.problem, configured.data.domain)
            if coarse.program is not None:
                return index, coarse
    return last, hierarchy.finest


def _edges(grid: Grid) -> list[float]:
    """The least and the greatest distance between two corners of a cell."""
    low, high = np.inf, 0.0
    for a, b in combinations(grid.cells.T, 2):
        edge = np.take(grid.points, a, axis=0) - np.take(grid.points, b, axis=0)
        squares = np.einsum("ij,ij->i", edge, edge)
        low, high = squares.min(initial=low), squares.max(initial=high)
    return [smallest(grid.comm, low) ** 0.5, largest(grid.comm, high) ** 0.5]
