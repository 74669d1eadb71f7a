"""The answer in plain words: the miss, the effort, the balance and the limits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from pdectl.results import figures
from pdectl.results.answers.named import numbers
from pdectl.results.contents import Summary
from pdectl.results.figures import extreme, known, number, over_time, percent, rounded, spanned
from pdectl.results.units import Units, kind_of, limit_kind


def verdict(summary: Summary) -> str:
    objective = number(summary["objective"])
    sentences = [f"The objective is {objective}."]
    if summary["status"] != "converged":
        sentences = [
            summary.get("message") or "",
            f"This page shows the best iterate, not an optimum; its objective is {objective}.",
        ]
    told = any("excess" in limit for limit in (summary.get("limits") or {}).values())
    for name, excess in summary["violation"].items():
        if excess != 0 and not told:
            sentences.append(f"The {name} exceeds its bounds by at most {number(excess, 2)}.")
    if known(error := (summary.get("accuracy") or {}).get("objective")):
        sentences.append(f"The objective's estimated error is {rounded(error, 2)}.")
    return " ".join(filter(None, sentences))


def answer(summary: Summary) -> list[tuple[str, str]]:
    """Each with its heading. A result of an earlier version has none."""
    if "controls" not in summary:
        return []
    parts = {"Tuned": _tuned, "Goal": _goals, "Miss": _miss, "Control": _effort}
    parts |= {"Quantities": _quantities, "Balance": _balance, "Limits": _limits}
    told = ((heading, " ".join(tell(summary, Units(summary)))) for heading, tell in parts.items())
    return [(heading, text) for heading, text in told if text]


def _tuned(summary: Summary, units: Units) -> Iterator[str]:
    if not (tuned := summary.get("tuned")):
        return
    if (wanted := summary["trials"]["wanted"]) is None:
        ((key, value),) = tuned.items()
        kind = "time" if key == "time.end" else key.partition(".")[0]
        kind = kind if key in ("time.end", f"{kind}.lower", f"{kind}.upper") else ""
        yield f"The least feasible {key} that was found is {units.after(rounded(value, 4), kind)}."
    else:
        prices = _listed([f"{key} {rounded(value)}" for key, value in tuned.items()], 3)
        yield f"For a miss of at most {units.after(rounded(wanted), 'state')} RMS: {prices}."


def _goals(summary: Summary, units: Units) -> Iterator[str]:
    for goal in summary.get("goals", [])[:3]:
        name, value = goal["quantity"], _valued(summary, goal["quantity"])
        if "at" in goal:
            value = f"{name} is {number(summary['quantities'][name], 4)} at the end"
        elif "integral" in goal:
            value += f", and its integral over time is {rounded(goal['integral'], 4)}"
        if "miss" in goal:
            yield f"The quantity {value}, within {rounded(goal['miss'], 2)} of its target."
        else:
            yield f"The {'minimised' if goal['weight'] > 0 else 'maximised'} quantity {value}."


def _quantities(summary: Summary, units: Units) -> Iterator[str]:
    pursued = {goal["quantity"] for goal in summary.get("goals", [])[:3]}
    others = [name for name in summary.get("quantities") or {} if name not in pursued]
    if others:
        yield f"{_listed([_valued(summary, name) for name in others], 4)}."


def _valued(summary: Summary, name: str) -> str:
    value = summary["quantities"][name]
    return f"{name} {_ranging(spanned(extreme(min, value), extreme(max, value)))}"


def _ranging(span: str) -> str:
    return f"{'runs from' if ' to ' in span else 'is'} {span}"


def _miss(summary: Summary, units: Units) -> Iterator[str]:
    def by(term: dict[str, Any]) -> str:
        rms, most = (
            units.after(rounded(term[key]), kind_of(term.get("of"))) for key in ("rms", "max")
        )
        return f"by {rms} RMS and {most} at worst"

    terms = figures.counted_misfits(summary)
    for term in terms[:3]:
        if "where" not in term:
            sensors = f"{term['count']} sensor{'s' * (term['count'] > 1)}"
            yield f"The state misses the readings of {sensors} {by(term)}."
        elif "end" in term:
            whole = units.after(rounded(term["rms"]), kind_of(term.get("of")))
            yield f"At the end, the target on {term['where']} is missed {by(term['end'])};"
            yield f"over the run, by {whole} RMS."
        else:
            start = "At the end, the" if "at" in term else "The"
            yield f"{start} target on {term['where']} is missed {by(term)}."
    if not terms and summary.get("balance") and not summary.get("goals"):
        yield "There is no target to miss."


def _effort(summary: Summary, units: Units) -> Iterator[str]:
    for name, control in summary["controls"].items():
        subject = "The control" if name == "control" else name
        low, high = extreme(min, control["min"]), extreme(max, control["max"])
        span = units.after(spanned(low, high, digits=3), "control")
        if name in (plain := numbers(summary)):
            span = units.after(rounded(plain[name], 4), "control")
        yield f"{subject} {_ranging(span)}{_supply(summary, units, control)}."
        yield from _by_zone(summary, units, control)


def _by_zone(summary: Summary, units: Units, control: dict[str, Any]) -> Iterator[str]:
    """The amplitudes, and what each zone supplies unless that is the same figure."""
    most, told = ", at most" * bool(summary.get("times")), list[str]()
    lists = [("By zone", control["amplitudes"], "control")]
    lists += [("Supplied by zone", control["zones"], "flow")] * (control["type"] == "source")
    for heading, zones, unit in lists:
        peaks = {zone: rounded(figures.peak(curve)) for zone, curve in zones.items()}
        sizes = [peak.lstrip("-") for peak in peaks.values()]
        if len(zones) > 1 and sizes != told:
            each = [f"{zone} {units.after(peak, unit)}" for zone, peak in peaks.items()]
            yield f"{heading}{most}: {_listed(each, 6)}."
            told = sizes


def _supply(summary: Summary, units: Units, control: dict[str, Any]) -> str:
    total, timed = over_time(summary, control["total"]), bool(summary.get("times"))
    if control["type"] != "source" or not known(total):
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
    binding, watched = figures.binding(summary), figures.watched(summary)
    shown = [
        n for n, it in watched.items() if figures.is_broken(it) or it["of"] in ("state", "quantity")
    ]
    for place, name in enumerate(shown):
        if "excess" in watched[name] and (place < 3 or figures.is_broken(watched[name])):
            owner, _, side = name.rpartition(".")
            bounded = _bounded(owner, watched[name])
            yield f"The {side} bound on {bounded} is {figures.met(summary, name)}."
    if moved := figures.tightened(summary):
        yield f"To keep them on finer ones, the bounds were moved in: {moved}."
    for rank, (name, limit) in enumerate(list(binding.items())[:2]):
        (step, saved), (owner, _, side) = figures.relaxation(summary, limit), name.rpartition(".")
        value = units.after(spanned(*limit["values"]), limit_kind(limit))
        bound = f"the {side} bound of {value} on {_bounded(owner, limit)}"
        if owner in ("state", "control"):
            bound = f"the {owner}'s {side} bound of {value}"
        moving = "raising" if side == "upper" else "lowering"
        if rank:
            yield f"Also by {bound}: {saved} for {step}."
        else:
            yield f"It is held back by {bound}:"
            yield f"{moving} that by {step} would cut the objective by about {saved}."
    if not binding and summary["status"] == "converged" and summary["method"] != "simulate":
        yield "No bound holds it back." if summary["limits"] else "There are no bounds."


def _bounded(owner: str, limit: dict[str, Any]) -> str:
    if limit["of"] != "rate":
        return f"the {owner}" if owner in ("state", "control") else owner
    control = owner.removesuffix(".rate")
    return "the control's rate" if control == "control" else f"the rate of {control}"


def _listed(items: Sequence[str], most: int) -> str:
    shown = (
        list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1} more"]
    )
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))
