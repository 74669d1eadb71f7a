"""The report's tables, as text. The first row of each is its heading."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pdectl.results import figures
from pdectl.results.answers.named import integrals, single_amplitudes
from pdectl.results.contents import Summary
from pdectl.results.figures import extreme, number, over_time, percent, rounded, spanned
from pdectl.results.units import Units, kind_of, limit_kind

type Table = list[list[str]]


def tables(summary: Summary) -> dict[str, Table]:
    """By title, without the empty ones."""
    units, when = Units(summary), ", at the end" * bool(summary.get("times"))
    controls = summary.get("controls") or {}
    sums = {f"{name}, integrated over time": value for name, value in integrals(summary).items()}
    found = {
        "Controls": _named("control", units.title("value", "control"), single_amplitudes(summary)),
        **{f"Zones of {name}": _zones(summary, units, it) for name, it in controls.items()},
        "Amplitudes": _named("zone", "amplitude", None if controls else summary.get("amplitudes")),
        "Balance" + ", over the run" * bool(when): _balance(summary, units),
        **{
            f"Balance of {name}": _balance(summary, Units({}), name)
            for name in summary.get("balances") or {}
        },
        "Contacts": _named("contact", "flow", summary.get("contacts")),
        "Limits": _limits(summary, units),
        "Cases": _cases(summary, units),
        "In black and white": _thresholded(summary),
        "Stages": _stages(summary.get("continuation") or []),
        "Fresh samples": _fresh(summary),
        "Error bars": _error_bars(summary),
        "Correlation": _correlation(summary.get("correlation") or {}),
        "Miss": _misses(summary, units),
        "Quantities": _named("quantity", "value", (summary.get("quantities") or {}) | sums),
        "Tuned": _named("key", "value", summary.get("tuned")),
        "Trials": _trials(summary.get("trials")),
        "Estimated error": _named("of", "estimate", summary.get("accuracy")),
        f"State by region{when}": _regions(summary, units),
        f"Probes{when}": _probes(summary, units),
    }
    return {title: rows for title, lines in found.items() if len(rows := list(lines)) > 1}


def _zones(summary: Summary, units: Units, control: dict[str, Any]) -> Iterator[list[str]]:
    timed, amplitudes = bool(summary.get("times")), control["amplitudes"]
    columns = {}
    if amplitudes:
        title = units.title("peak amplitude" if timed else "amplitude", "control")
        columns[title] = {zone: figures.peak(curve) for zone, curve in amplitudes.items()}
    if control["type"] == "source":
        zones = control["zones"].items()
        title = units.title("peak total" if timed else "total", "flow")
        columns[title] = {zone: figures.peak(curve) for zone, curve in zones}
        if timed:
            title = units.title("over the run", "amount")
            columns[title] = {zone: over_time(summary, curve) for zone, curve in zones}
    yield ["zone", *columns]
    for zone in control["zones"] if columns and len(control["zones"]) > 1 else ():
        yield [zone, *(rounded(column[zone], 4) for column in columns.values())]


def _balance(summary: Summary, units: Units, field: str = "state") -> Iterator[list[str]]:
    kind = "amount" if summary.get("times") else "flow"
    entering, leaving = figures.flows(summary, field)
    whole = max(sum(value for _, value in side) for side in (entering, leaving))
    yield ["", units.title("in", kind), units.title("out", kind), "share"]
    yield from ([name, rounded(v, 4), "", percent(v / whole)] for name, v in entering)
    yield from ([name, "", rounded(v, 4), percent(v / whole)] for name, v in leaving)


def _limits(summary: Summary, units: Units) -> Iterator[list[str]]:
    binding = figures.binding(summary)
    yield ["bound", "value", "excess", "on the real part", "reached on", "relaxing it saves"]
    for name, limit in (binding | (summary.get("limits") or {})).items():
        gain = "nothing" if limit["gain"] == 0 else ""
        if name in binding:
            gain = "{1} for {0}".format(*figures.relaxation(summary, limit))
        value = units.after(spanned(*limit["values"]), limit_kind(limit))
        excesses = (limit.get(key) for key in ("excess", "checked"))
        passed = ["" if x is None else units.after(rounded(x), limit_kind(limit)) for x in excesses]
        if limit.get("case") and not figures.is_sampled(summary):
            name = f"{name}, in {limit['case']}"
        yield [name, value, *passed, percent(limit["share"]), gain]


def _cases(summary: Summary, units: Units) -> Iterator[list[str]]:
    """Side by side. A limit's row has each case's excess, and says which binds."""
    cases = {} if figures.is_sampled(summary) else summary.get("cases") or {}
    yield ["", *cases]
    if not cases:
        return
    yield ["weight", *(percent(case["weight"]) for case in cases.values())]
    for field in summary["fields"]:
        spans = (case["fields"][field] for case in cases.values())
        yield [
            units.title(field, kind_of(field)),
            *(spanned(min(x["min"]), max(x["max"])) for x in spans),
        ]
    for name in {
        n: 0 for x in cases.values() for n in x["quantities"] if n not in summary["quantities"]
    }:
        yield [name, *(number(case["quantities"].get(name), 4) for case in cases.values())]
    for name in (n for n, limit in summary["limits"].items() if limit["case"]):
        own = (case["limits"].get(name) for case in cases.values())
        room = ("" if x is None else "binds" if x["share"] else rounded(-x["excess"]) for x in own)
        yield [f"room to {name}", *room]


def _thresholded(summary: Summary) -> Iterator[list[str]]:
    if (found := summary.get("thresholded")) and found["status"] == "converged":
        yield ["", "as optimised", "thresholded"]
        both = summary, found
        yield ["objective", *(number(x["objective"]) for x in both)]
        for name in filter(summary["quantities"].__contains__, found["quantities"]):
            yield [name, *(number(x["quantities"][name]) for x in both)]
        for name in found["limits"]:
            yield [f"excess over {name}", *(number(x["limits"][name]["excess"], 3) for x in both)]


def _stages(rows: list[dict[str, Any]]) -> Iterator[list[str]]:
    for row in rows[:1]:
        yield [*row["values"], "objective", "steps"]
    for row in rows:
        yield [*map(str, row["values"].values()), number(row["objective"]), str(row["steps"])]


def _fresh(summary: Summary) -> Iterator[list[str]]:
    found = (summary.get("uncertainty") or {}) if figures.is_sampled(summary) else {}
    yield [f"of {found.get('samples')}", "mean", "σ", "passed in", "allowed"]
    for name, it in found.get("quantities", {}).items():
        yield [name, number(it["mean"], 4), number(it["sigma"], 3), "", ""]
    for name, it in found.get("limits", {}).items():
        yield [
            name,
            "",
            "",
            percent(it["chance"]),
            percent(summary["limits"][name].get("chance", 0)),
        ]


def _error_bars(summary: Summary) -> Iterator[list[str]]:
    found = summary.get("uncertainty") or {}
    yield ["", "value ± one σ"]
    for name, control in summary["controls"].items() if "noise_factor" in found else ():
        sigmas, amplitudes = control.get("sigma"), control["amplitudes"]
        for zone, value in amplitudes.items() if "sigma" in control else ():
            sigma = sigmas.get(zone) if isinstance(sigmas, dict) else sigmas
            yield [
                f"{name} in {zone}" if len(amplitudes) > 1 else name,
                figures.with_sigma(value, sigma),
            ]
    for name, it in found.get("quantities", {}).items() if "noise_factor" in found else ():
        yield [name, figures.with_sigma(summary["quantities"][name], it["sigma"])]


def _correlation(rows: dict[str, dict[str, float | None]]) -> Iterator[list[str]]:
    yield ["", *rows]
    for name, row in rows.items():
        yield [name, *("" if x is None else f"{x:.3f}" for x in row.values())]


def _misses(summary: Summary, units: Units) -> Iterator[list[str]]:
    yield ["on", units.title("RMS", "state"), units.title("at worst", "state")]
    for term in figures.counted_misfits(summary):
        name = term.get("where", "the sensors") + (f", in {term['case']}" if "case" in term else "")
        parts = {name + ", at the end" * ("at" in term): term}
        parts |= {f"{name}, at the end": term["end"]} if "end" in term else {}
        yield from ([n, rounded(it["rms"], 4), rounded(it["max"], 4)] for n, it in parts.items())


def _named(kind: str, heading: str, values: dict[str, Any] | None) -> Iterator[list[str]]:
    yield [kind, heading]
    for name, value in (values or {}).items():
        if isinstance(value, list):
            span = spanned(extreme(min, value), extreme(max, value))
            yield [name, f"{span}; at the end {rounded(value[-1], 4)}"]
        elif isinstance(value, dict):
            yield from ([f"{name}, {part}", number(v)] for part, v in value.items())
        elif value is not None:
            yield [name, number(value)]


def _trials(trials: dict[str, Any] | None) -> Iterator[list[str]]:
    if trials:
        yield [trials["key"], "status", "RMS miss", "objective", "steps"]
        for row in trials["rows"]:
            miss = "" if row["miss"] is None else number(row["miss"], 4)
            yield [
                number(row["value"]),
                row["status"],
                miss,
                number(row["objective"]),
                str(row["steps"]),
            ]


def _regions(summary: Summary, units: Units) -> Iterator[list[str]]:
    keys = ("min", "mean", "max")
    yield ["region", *(units.title(key, "state") for key in keys)]
    for name, state in (summary.get("regions") or {}).items():
        yield [name, *(number(state[key], 5) for key in keys)]


def _probes(summary: Summary, units: Units) -> Iterator[list[str]]:
    probes = summary.get("probes") or []
    names = figures.probed(probes[0]) if probes else {}
    yield [
        units.title("point", "length"),
        *(units.title(x, kind_of(x.partition("[")[0])) for x in names),
    ]
    for probe in probes:
        yield [", ".join(map(number, probe["point"])), *(number(probe[x]) for x in names)]
