"""What a summary says of its plain numbers, under the names that the user gave them."""

from __future__ import annotations

from typing import Any

from pdectl.results.contents import Summary


def single_amplitudes(summary: Summary) -> dict[str, Any]:
    """The controls that have one amplitude: a number, or a list along time if it changes."""
    found = {}
    for name, control in (summary.get("controls") or {}).items():
        if len(amplitudes := list(control["amplitudes"].values())) == 1:
            found[name] = settled(amplitudes[0])
    return found


def numbers(summary: Summary) -> dict[str, Any]:
    """The controls that are one number."""
    return {name: x for name, x in single_amplitudes(summary).items() if not isinstance(x, list)}


def settled(value: Any) -> Any:
    """A list along time that never changes, as its one value."""
    return value[0] if isinstance(value, list) and len(set(value)) == 1 else value


def integrals(summary: Summary) -> dict[str, Any]:
    """Of the curves that are minimised or maximised."""
    goals = summary.get("goals") or []
    return {goal["quantity"]: goal["integral"] for goal in goals if "integral" in goal}
