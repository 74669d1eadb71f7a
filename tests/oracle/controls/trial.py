"""One drawn problem, solved by pdectl in other units and judged against the oracle."""

import numpy as np

from oracle.controls.draw import draw, in_other_units
from oracle.controls.problem import Problem


def trial(pdectl, seed, **solver):
    """None, or what went wrong and why."""
    config = draw(seed)
    objective, figures = Problem(config).solve()
    if objective is None:
        return "oracle failed", ""
    try:
        summary = pdectl.solve(in_other_units(config, seed), **solver).summary
    except pdectl.NotConverged as error:
        return "not converged", str(error)
    except pdectl.Infeasible as error:
        return "wrong", str(error)
    if abs(summary["objective"] - objective) > 1e-5 * abs(objective) + 1e-7:
        lower = summary["objective"] < objective and config["control"][0]["name"] == "kk"
        kind = "lower local optimum" if lower else "wrong"
        return kind, f"objective {summary['objective']:.9e}, not {objective:.9e}"
    for name, right in figures.items():
        found = np.ravel(summary["quantities"].get(name, right))[-len(right) :]
        if not np.allclose(found, right, rtol=3e-3, atol=3e-3):
            return "wrong", f"{name} is {found}, not {right}"
    return None
