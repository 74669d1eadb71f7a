"""The answer in plain words: the miss, the effort, the balance and the limits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from pdectl.results import figures
from pdectl.results.contents import Summary
from pdectl.results.figures import extreme, known, number, over_time, percent, rounded, spanned
from pdectl.results.units import Units


def verdict(summary: Summary) -> str:
    objective = number(summary["objective"])
    sentences = [f"The objective is {objective}."]
    if summary["status"] != "converged":
        sentences = [
            summary.get("message") or "",
            f"This page shows the last iterate, not an optimum; its objective is {objective}.",
        ]
    for name, excess in summary["violation"].items():
        if excess != 0:
            sentences.append(f"The {name} exceeds its bounds by at most {number(excess, 2)}.")
    if known(error := (summary.get("accuracy") or {}).get("objective")):
        sentences.append(f"The objective's estimated error is {rounded(error, 2)}.")
    return " ".join(filter(None, sentences))


def answer(summary: Summary) -> list[tuple[str, str]]:
    """Each with its heading. A result of an earlier version has none."""
    if "controls" not in summary:
        return []
    parts = {"Miss": _miss, "Control": _effort, "Balance": _balance, "Limits": _limits}
    told = ((heading, " ".join(tell(summary, Units(summary)))) for heading, tell in parts.items())
    return [(heading, text) for heading, text in told if text]


def _miss(summary: Summary, units: Units) -> Iterator[str]:
    def by(term: dict[str, Any]) -> str:
        rms, most = (units.after(rounded(term[key]), "state") for key in ("rms", "max"))
        return f"by {rms} RMS and {most} at worst"

    terms = figures.counted_misfits(summary)
    for term in terms[:3]:
        if "where" not in term:
            sensors = f"{term['count']} sensor{'s' * (term['count'] > 1)}"
            yield f"The state misses the readings of {sensors} {by(term)}."
        elif "end" in term:
            whole = units.after(rounded(term["rms"]), "state")
            yield f"At the end, the target on {term['where']} is missed {by(term['end'])};"
            yield f"over the run, by {whole} RMS."
        else:
            start = "At the end, the" if "at" in term else "The"
            yield f"{start} target on {term['where']} is missed {by(term)}."
    if not terms and summary.get("balance"):
        yield "There is no target to miss."


def _effort(summary: Summary, units: Units) -> Iterator[str]:
    for name, control in summary["controls"].items():
        subject = "The control" if name == "control" else name
        low, high = extreme(min, control["min"]), extreme(max, control["max"])
        span = units.after(spanned(low, high, digits=3), "control")
        verb = "runs from" if " to " in span else "is"
        yield f"{subject} {verb} {span}{_supply(summary, units, control)}."
        zones, unit = control["zones"], "flow"
        labelled = control["amplitudes"] and units["control"] and not units["flow"]
        if control["type"] == "dirichlet" or labelled:
            zones, unit = control["amplitudes"], "control"
        if len(zones) > 1:
            peaks = ((zone, rounded(figures.peak(curve))) for zone, curve in zones.items())
            each = [f"{zone} {units.after(peak, unit)}" for zone, peak in peaks]
            yield f"By zone{', at most' * bool(summary.get('times'))}: {_listed(each, 6)}."


def _supply(summary: Summary, units: Units, control: dict[str, Any]) -> str:
    total, timed = over_time(summary, control["total"]), bool(summary.get("times"))
    if control["type"] == "dirichlet" or not known(total):
        return ""
    if not summary.get("balance"):
        return f", and its integral is {rounded(total)}"
    amount = units.after(rounded(abs(total)), "amount" if timed else "flow")
    most = units.after(rounded(abs(figures.peak(control["total"]))), "flow")
    verb = "supplies" if total >= 0 else "takes out"
    return f" and {verb} {amount}" + f" over the run, at up to {most}" * timed


def _balance(summary: Summary, units: Units) -> Iterator[str]:
    entering, leaving = figures.flows(summary)
    if not entering or not leaving:
        yield from ["Nothing enters or leaves, on balance."] * bool(summary.get("balance"))
        return
    whole = sum(value for _, value in entering)

    def wall(name: str) -> str:
        return name.replace(", ", " + ")

    def shares(entries: Sequence[tuple[str, float]]) -> str:
        if len(entries) == 1:
            return wall(entries[0][0])
        return _listed([f"{wall(name)} ({percent(value / whole)})" for name, value in entries], 4)

    amount = units.after(rounded(whole), "amount" if summary.get("times") else "flow")
    yield f"In all, {amount} comes from {shares(entering)} and goes to {shares(leaving)}."


def _limits(summary: Summary, units: Units) -> Iterator[str]:
    binding = figures.binding(summary)
    for rank, (name, limit) in enumerate(list(binding.items())[:2]):
        (step, saved), (owner, _, side) = figures.relaxation(summary, limit), name.rpartition(".")
        owner = f"the {owner}" if owner in ("state", "control") else owner
        bound = f"{owner}'s {side} bound of {units.after(spanned(*limit['values']), limit['of'])}"
        moving = "raising" if side == "upper" else "lowering"
        if rank:
            yield f"Also by {bound}: {saved} for {step}."
        else:
            yield f"It is held back by {bound}:"
            yield f"{moving} that by {step} would cut the objective by about {saved}."
    if not binding and summary["status"] == "converged" and summary["method"] != "simulate":
        yield "No bound holds it back." if summary["limits"] else "There are no bounds."


def _listed(items: Sequence[str], most: int) -> str:
    shown = (
        list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1} more"]
    )
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))
