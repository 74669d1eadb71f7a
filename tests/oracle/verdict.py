"""Does pdectl's summary agree with the reference?"""

TOLERANCE = 1e-6


def agrees(summary, state_min, state_max, reference, config=None):
    """None, or what is wrong. `config` is needed only if it sets `solver.feasibility`."""
    if summary["status"] != reference.status:
        return f"status {summary['status']}, not {reference.status}"
    if reference.status != "converged":
        return None

    feasibility = (config or {}).get("solver", {}).get("feasibility", 1e-6)
    size = max(abs(state_min), abs(state_max))
    allowed = feasibility * max(state_max - state_min, 1e-3 * size)
    lowest, highest = reference.bounded_range
    violation = max(summary["violation"]["state"], lowest - state_min, state_max - highest)
    if not reference.penalised and not violation <= allowed:
        return f"state bounds missed by {violation:.3e}, allowed {allowed:.3e}"
    if summary["violation"]["control"] != 0:
        return f"control bounds missed by {summary['violation']['control']:.3e}"

    margin = TOLERANCE * reference.magnitude + reference.multiplier_mass * allowed
    margin += reference.rounding
    for name, found, right in [
        ("objective", summary["objective"], reference.objective),
        ("penalty", summary["terms"]["penalty"], reference.penalty),
    ]:
        if not abs(found - right) <= margin:
            return f"{name} {found:.9e}, not {right:.9e}: {abs(found - right) / margin:.3g} margins"
    return None
