"""One drawn problem, solved by pdectl and judged against the oracle."""

from oracle.optimise import solve
from oracle.verdict import agrees


def trial(pdectl, config, reference):
    """None, or (`wrong` or `not converged`, why). The package under test is passed in."""
    failure = None
    try:
        result = pdectl.solve(config)
    except (pdectl.NotConverged, pdectl.Infeasible) as error:
        result, failure = error.result, error
    if any("is integrated" in note for note in result.summary["notes"]) or _jumps_in_a_flow(config):
        # The oracle has no adaptive rule. Closed forms judge that one, and this the nodal one.
        nodal = config | {"discretization": config.get("discretization", {}) | {"data": "nodal"}}
        return trial(pdectl, nodal, solve(nodal))
    if isinstance(failure, pdectl.NotConverged):
        return "not converged", f"{failure} (oracle: {reference.status})"
    # With time, the bounds hold from the first step on.
    states = result.state[1:] if "time" in config else [result.state]
    lowest = min(state.x.array.min() for state in states)
    highest = max(state.x.array.max() for state in states)
    fault = agrees(result.summary, lowest, highest, reference, config)
    return fault and ("wrong", fault)


def _jumps_in_a_flow(config):
    """Such a source may get Gauss's rule, and two rules differ on a jump inside the cells."""
    pde, nodal = config.get("pde", {}), config.get("discretization", {}).get("data") == "nodal"
    return "convection" in pde and "where(" in str(pde.get("source")) and not nodal
