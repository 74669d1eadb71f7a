"""One drawn design problem, solved by pdectl in other units and judged by the oracle."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from oracle.design.draw import draw, in_other_units
from oracle.design.problem import Design

CLOSE = 1e-5
"""Of the objective, and of a limit. All data are of order one."""


class Trial(NamedTuple):
    verdict: str
    """`right`, `other local optimum`, `not converged` or `wrong`."""
    why: str
    steps: int
    ipopt_steps: int | None
    """None where IPOPT fails."""


def trial(pdectl, seed, **solver):
    """The oracle simulates pdectl's control. If IPOPT has found another objective or none, it
    starts from that control, and must find nothing lower nearby."""
    config = draw(seed)
    design, (twin, factor, units) = Design(config), in_other_units(config, seed)
    reference = design.optimize()

    def judged(verdict, why=""):
        steps = result.summary["levels"][-1]["steps"]
        return Trial(verdict, why, steps, reference and reference.steps)

    try:
        result = pdectl.solve(twin, **solver)
    except (pdectl.NotConverged, pdectl.Infeasible) as error:
        result = error.result
        return judged("wrong" if isinstance(error, pdectl.Infeasible) else "not converged", error)
    objective = result.objective / factor
    simulated = design.simulate(list(_controls(result, design, units)))
    if (excess := design.excess(simulated)) > CLOSE * max(np.ptp(simulated.figures["state"]), 1):
        return judged("wrong", f"a limit is missed by {excess:.3g}")
    if not _close(objective, simulated.objective):
        return judged("wrong", f"its objective is {simulated.objective:.9g}, not {objective:.9g}")
    if reference and _close(objective, reference.objective):
        return judged("right")
    nearby = design.optimize(simulated)
    if nearby and nearby.objective < objective and not _close(objective, nearby.objective):
        return judged("wrong", f"objective {objective:.9g}, but {nearby.objective:.9g} nearby")
    if reference is None:
        return judged("right")
    return judged("other local optimum", f"{objective:.9g}; IPOPT has {reference.objective:.9g}")


def _close(found, right):
    return abs(found - right) <= CLOSE * max(abs(right), 0.1)


def _controls(result, design, units):
    """pdectl's, in the oracle's order and units."""
    discretization = result.discretization
    lines = discretization.plain(result.iterate).control
    parts = discretization.controls.parts(lines, design.steps)
    for (field, values), control, unit in zip(parts, design.controls, units, strict=True):
        values = values.reshape(-1, design.steps)[:, : control.unknowns.shape[1]] / unit
        if control.space != "amplitude":
            rule, spread = control.rule, control.spread(control.rule)
            places = spread.T @ (rule.weights[:, None] * rule.points) / control.weights[:, None]
            values = values[KDTree(field.places[:, :2]).query(places)[1]]
        yield values
