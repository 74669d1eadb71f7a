"""One drawn problem, solved by pdectl and judged against the oracle."""

from oracle.verdict import agrees


def trial(pdectl, config, reference):
    """None, or (`wrong` or `not converged`, why). The package under test is passed in."""
    try:
        result = pdectl.solve(config)
    except pdectl.NotConverged as error:
        return "not converged", f"{error} (oracle: {reference.status})"
    except pdectl.Infeasible:
        fault = agrees({"status": "infeasible"}, None, None, reference)
    else:
        # With time, the bounds hold from the first step on.
        states = result.state[1:] if "time" in config else [result.state]
        lowest = min(state.x.array.min() for state in states)
        highest = max(state.x.array.max() for state in states)
        fault = agrees(result.summary, lowest, highest, reference, config)
    return fault and ("wrong", fault)
