"""A summary's main figures as text, for the terminal, the report and a notebook."""

from __future__ import annotations

import math
from html import escape
from itertools import groupby
from typing import Any

from pdectl.results.answers.named import integrals, settled, single_amplitudes
from pdectl.results.contents import Summary
from pdectl.results.units import Units, kind_of, limit_kind

type Rows = list[tuple[str, str]]

VISIBLE = 1e-5
"""An excess below this share of its range is what the solver's tolerance leaves."""
SMALL_GAIN = 0.2
"""A price is quoted for a step that gains at most this share of the objective: it is a slope."""


def number(value: Any, digits: int = 6) -> str:
    """A figure, or the last of a list along time."""
    if isinstance(value, list):
        value = value[-1]
    return "undefined" if value is None else f"{value:.{digits}g}"


def rounded(value: Any, digits: int = 3) -> str:
    """For reading: 1250 keeps its digits, and 2.5e7 has a short exponent."""
    if not known(value):
        return "undefined"
    if 10**digits <= abs(value) + 0.5 < 1e5:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}".replace("e+0", "e").replace("e-0", "e-").replace("e+", "e")


def known(value: Any) -> bool:
    return value is not None and math.isfinite(value)


def with_sigma(value: Any, sigma: Any) -> str:
    """As in 0.502 ± 0.005: with one digit of σ, or two if the first is 1 or 2."""
    value, sigma = (x[-1] if isinstance(x, list) else x for x in (value, sigma))
    if not known(sigma):
        return f"{number(value, 3)}, but not determined"
    if not (sigma and known(value)):
        return number(value)
    place = math.floor(math.log10(sigma / 3))
    if not -7 < place < 4:
        digits = max(math.floor(math.log10(abs(value) or sigma)) - place + 1, 1)
        return f"{rounded(value, digits)} ± {rounded(sigma, 2)}"
    return " ± ".join(f"{round(x, -place) + 0.0:.{max(-place, 0)}f}" for x in (value, sigma))


def is_sampled(summary: Summary) -> bool:
    """Whether its cases are samples."""
    return any("parameters" in case for case in (summary.get("cases") or {}).values())


def spanned(low: Any, high: Any, *, digits: int = 4) -> str:
    return " to ".join(dict.fromkeys((rounded(low, digits), rounded(high, digits))))


def percent(share: float) -> str:
    return f"{rounded(100 * share, 2)}%"


def extreme(choose: Any, value: Any) -> Any:
    """Of a figure, or of a list along time."""
    values = value if isinstance(value, list) else [value]
    return choose(values) if all(map(known, values)) else None


def over_time(summary: Summary, curve: Any) -> Any:
    """The integral of a list along `times`; without time, the figure itself."""
    if not isinstance(curve, list):
        return curve
    pairs = zip(summary["durations"], curve[1:], strict=True)
    return sum(duration * value for duration, value in pairs) if all(map(known, curve)) else None


def counted_misfits(summary: Summary) -> list[dict[str, Any]]:
    """A term without weight only fills the place of an objective."""
    return [term for term in summary.get("misfit") or [] if term["weight"]]


def binding(summary: Summary) -> dict[str, dict[str, Any]]:
    """The limits that have a price, the dearest first. Each is weighed by its field's span."""
    limits = {name: it for name, it in (summary.get("limits") or {}).items() if it["share"]}
    worth = {name: (it["gain"] or 0) * (it["span"] or 1) for name, it in limits.items()}
    return {name: limits[name] for name in sorted(worth, key=lambda n: -worth[n]) if worth[name]}


def is_broken(limit: dict[str, Any]) -> bool:
    """Whether it is passed by enough to show, here or on the real part."""
    excesses = (limit.get(key) for key in ("excess", "checked") if "chance" not in limit)
    return any(known(excess) and excess > VISIBLE * limit["range"] for excess in excesses)


def watched(summary: Summary) -> dict[str, dict[str, Any]]:
    """The limits to show, the broken ones first. Those of a control only if they bind."""
    limits = summary.get("limits") or {}
    broken = {name: limit for name, limit in limits.items() if is_broken(limit)}
    rest = {name: it for name, it in limits.items() if it["of"] in ("state", "quantity")}
    return broken | binding(summary) | rest


def met(summary: Summary, name: str) -> str:
    """A limit, and the worst value: on this mesh and these steps, and on finer ones."""
    limit, units = summary["limits"][name], Units(summary)
    bound, sign = limit.get("bound"), 1 if name.endswith(".upper") else -1
    stated = units.after(spanned(*limit["values"]), limit_kind(limit))

    if fresh := (summary.get("uncertainty") or {}).get("limits", {}).get(name):
        allowed = f", where {percent(limit['chance'])} may" if "chance" in limit else ""
        return f"{stated}; {percent(fresh['chance'])} of fresh samples pass it{allowed}"

    def worst(excess: float) -> str:
        excess = excess if abs(excess) > VISIBLE * limit["range"] else 0.0
        if bound is not None:
            digits = 4 if not excess else max(4, 2 + int(math.log10(abs(bound / excess) or 1)))
            return units.after(rounded(bound + sign * excess, digits), limit_kind(limit))
        size = units.after(rounded(abs(excess)), limit_kind(limit))
        return f"{size} {'beyond' if excess > 0 else 'within'} it" if excess else "at it"

    if not known(excess := limit.get("excess")):
        return stated
    if limit["of"] in ("control", "rate") or not known(limit["checked"]):
        passed = f", passed by {units.after(rounded(excess, 4), limit['of'])}"
        if limit["of"] in ("control", "rate") or is_broken(limit):
            return stated + passed * is_broken(limit)
        return f"{stated}; at worst {worst(excess)}"
    how = summary["verified"]
    here = " and ".join(["this mesh"] * how["mesh"] + ["these steps"] * how["steps"]) or "this mesh"
    there = ("finer ones" if how["steps"] else "a finer one") + ", by extrapolation" * (
        not how["run"]
    )
    return f"{stated}; at worst {worst(excess)} on {here}, {worst(limit['checked'])} on {there}"


def tightened(summary: Summary) -> str:
    """What `verify.tighten` has moved, and at what cost. Empty if nothing."""
    if not (margins := (found := summary.get("tightened") or {}).get("margins")):
        return ""
    units, before = Units(summary), abs(summary["objective"] - found["cost"])
    moves = (
        f"{n} by {units.after(rounded(x), summary['limits'][n]['of'])}" for n, x in margins.items()
    )
    share = f", or {percent(found['cost'] / before)}" if before else ""
    return f"{', '.join(moves)}; the objective rose by {rounded(found['cost'])}{share}"


def _shows(error: Any, value: Any) -> bool:
    """Whether an error reaches the digits that ``number`` gives."""
    size = peak(value)
    return known(error) and known(size) and error > 1e-7 * abs(size)


def relaxation(summary: Summary, limit: dict[str, Any]) -> tuple[str, str]:
    """A small, round step of a bound, and what it takes off the objective."""
    size, gain = abs(summary["objective"]), limit["gain"]
    most = min(0.05 * limit["span"] or math.inf, SMALL_GAIN * size / gain or math.inf)
    step = 10.0 ** math.floor(math.log10(most)) if most < math.inf else 1.0
    saved = percent(step * gain / size) if size else rounded(step * gain)
    return Units(summary).after(rounded(step), limit_kind(limit)), saved


def flows(
    summary: Summary, field: str = "state"
) -> tuple[list[tuple[str, float]], list[tuple[str, float]]]:
    """What comes in and what goes out, each with the largest first."""
    balance = (summary.get("balance") if field == "state" else summary["balances"][field]) or {}
    names = {"control": "the control", "source": "the source"}
    entering: list[tuple[str, Any]] = [(label, balance.get(key)) for key, label in names.items()]
    names = {"reaction": "the reaction", "convection": "the stream", "stored": "storage"}
    leaving: list[tuple[str, Any]] = [(label, balance.get(key)) for key, label in names.items()]
    leaving += (balance.get("walls") or {}).items()
    net = [(n, v) for n, v in entering if known(v)] + [(n, -v) for n, v in leaving if known(v)]
    noise = 1e-7 * max((abs(value) for _, value in net), default=0)
    net.sort(key=lambda entry: -abs(entry[1]))
    return [(n, v) for n, v in net if v > noise], [(n, -v) for n, v in net if -v > noise]


def headline_figures(summary: Summary) -> Rows:
    """The miss, the totals and the limits that bind come first, and the solver's counts last."""
    return [*answer_figures(summary), *solver_figures(summary)]


def answer_figures(summary: Summary) -> Rows:
    units = Units(summary)
    rows = [*_miss_rows(summary, units), *_control_rows(summary, units)]
    kind = "amount" if summary.get("times") else "flow"
    for side, entries in zip(("in from", "out to"), flows(summary), strict=True):
        rows += [(f"{side} {name}", units.after(rounded(v, 4), kind)) for name, v in entries]
    for field in summary.get("balances") or {}:
        for side, entries in zip(("in from", "out to"), flows(summary, field), strict=True):
            rows += [(f"{field}: {side} {name}", rounded(v, 4)) for name, v in entries]
    for name, value in (summary.get("contacts") or {}).items():
        rows.append((f"contact {name}", units.after(rounded(value, 4), kind * (name[-1] != ")"))))
    for name, limit in watched(summary).items():
        text = met(summary, name)
        if limit.get("case") and not is_sampled(summary):
            text += f"; in the case {limit['case']}"
        if name in binding(summary):
            step, saved = relaxation(summary, limit)
            text += f"; reached on {percent(limit['share'])}"
            text += f"; relaxed by {step}, the objective falls by {saved}"
        rows.append((f"limit {name}", text))
    rows += [("tightened", text)] if (text := tightened(summary)) else []
    errors = (summary.get("accuracy") or {}).get("quantities") or {}
    spreads = (summary.get("uncertainty") or {}).get("quantities") or {}
    when = " at the end" if summary.get("times") else ""
    for name, value in (summary.get("quantities") or {}).items():
        if name in (sums := integrals(summary)):
            rows.append((f"{name} integrated over time", number(sums[name])))
        text = number(value) + (f" ± {errors[name]:.2g}" if _shows(errors.get(name), value) else "")
        if "sigma" in (spread := spreads.get(name, {})) and "mean" not in spread:
            mesh = f"; the mesh's error is {errors[name]:.2g}" if "±" in text else ""
            text = with_sigma(value, spread["sigma"]) + mesh
        rows.append((name + when * isinstance(value, list), text))
    rows += _case_rows(summary) + _thresholded_rows(summary)
    rows += [(f"tuned {key}", number(value)) for key, value in (summary.get("tuned") or {}).items()]
    for probe in summary.get("probes") or []:
        point = ", ".join(map(number, probe["point"]))
        for name, value in probed(probe).items():
            rows.append(
                (
                    f"{name} at ({point}){when}",
                    units.after(number(value), kind_of(name.partition("[")[0])),
                )
            )
    return rows


def _thresholded_rows(summary: Summary) -> Rows:
    if not (found := summary.get("thresholded")):
        return []
    if found["status"] != "converged":
        return [("in black and white", "no solution of the equation was found")]
    parts = [f"objective {number(found['objective'])}"]
    parts += [f"{name} {number(value)}" for name, value in found["quantities"].items()]
    for name, limit in found["limits"].items():
        own = summary["limits"][name]
        passed = Units(summary).after(rounded(limit["excess"]), limit_kind(own))
        broken = is_broken(limit | {"range": own["range"]})
        parts.append(f"{name} is passed by {passed}" if broken else f"{name} holds")
    return [("in black and white", "; ".join(parts))]


def _case_rows(summary: Summary) -> Rows:
    """What differs between the cases; of samples, the mean and σ of fresh ones."""
    rows, fresh = [], summary.get("uncertainty") or {}
    if is_sampled(summary):
        for name, it in fresh.get("quantities", {}).items():
            if name not in summary["quantities"]:
                text = f"mean {number(it['mean'])}, σ {number(it['sigma'], 3)}"
                when = " at the end" * isinstance(it["mean"], list)
                rows.append((name + when, f"{text} in {fresh['samples']:,} fresh samples"))
        return rows
    for name, case in (summary.get("cases") or {}).items():
        own = {n: x for n, x in case["quantities"].items() if n not in summary["quantities"]}
        spans = (f"{n} {spanned(min(x['min']), max(x['max']))}" for n, x in case["fields"].items())
        rows.append(
            (f"case {name}", "; ".join([*spans, *(f"{n} {number(x)}" for n, x in own.items())]))
        )
    return rows


def probed(probe: dict[str, Any]) -> dict[str, Any]:
    """A probe's values by the field. A vector's components are called u[0] and so on."""
    return {name: value for name, value in probe.items() if name != "point"}


def solver_figures(summary: Summary) -> Rows:
    terms = ", ".join(f"{name} {number(v, 4)}" for name, v in summary["terms"].items() if v)
    finest = summary["levels"][-1] if summary["levels"] else None
    work = f", {finest['steps']} steps on the finest mesh" if finest else ""
    ranks, parts = summary["ranks"], dict(summary.get("accuracy") or {})
    doubt = "" if (error := parts.pop("objective", None)) is None else f" ± {error:.2g}"
    rows = [
        ("objective", number(summary["objective"], 8) + doubt + (f"  ({terms})" if terms else "")),
        ("estimated error", _pairs(parts, "{:.2g}")),
        ("L2 error", _pairs(summary.get("errors"), "{:.4g}")),
        ("KKT residual", number(summary["kkt_residual"], 2)),
        ("mesh", f"{summary['nodes']:,} nodes, {summary['cells']:,} cells"),
        ("solver", f"{summary['method']} with {summary['linear']}{work}"),
        ("plan", _plan(summary.get("plan") or {})),
        ("time", f"{summary['seconds']['total']:.2f} s on {ranks} rank{'s' * (ranks > 1)}"),
    ]
    return [row for row in rows if row[1]]


def _plan(plan: Summary) -> str:
    """The linear solver's parts in one line. The summary has the reasons."""
    shown = ("elimination", "equation", "time", "cycle")
    parts = [f"{part} {plan[part]['name']}" for part in shown if part in plan]
    smoothers = groupby(level["smoother"] for level in plan.get("levels", ()))
    levels = ", ".join(f"{len(list(same))} × {name}" for name, same in smoothers)
    return "; ".join(parts + [f"levels {levels}"] * bool(levels))


def warning_lines(summary: Summary) -> list[str]:
    return [f"warning [{w['code']}]: {w['message']}" for w in summary.get("warnings", [])]


def html_table(summary: Summary) -> str:
    warnings = [(f"warning [{w['code']}]", w["message"]) for w in summary["warnings"]]
    rows = [("status", summary["status"]), *headline_figures(summary), *warnings]
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    lines = (
        f"<tr>{cell('th', escape(name))}{cell('td', escape(text))}</tr>" for name, text in rows
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'


def _miss_rows(summary: Summary, units: Units) -> Rows:
    def miss(term: dict[str, Any]) -> str:
        rms, most = (
            units.after(rounded(term[key]), kind_of(term.get("of"))) for key in ("rms", "max")
        )
        return f"{rms} RMS, at most {most}"

    rows = []
    for term in counted_misfits(summary):
        name = f"miss on {term['where']}" if "where" in term else "miss at the sensors"
        name += f" in {term['case']}" if "case" in term else ""
        rows.append((name + " at the end" * ("at" in term), miss(term)))
        if "end" in term:
            rows.append((f"{name} at the end", miss(term["end"])))
    return rows


def _control_rows(summary: Summary, units: Units) -> Rows:
    def total(curve: Any) -> str:
        if not isinstance(curve, list):
            return units.after(rounded(curve, 4), "flow")
        amount = units.after(rounded(over_time(summary, curve), 4), "amount")
        return f"{amount}, with a peak of {units.after(rounded(peak(curve), 4), 'flow')}"

    def amplitude(name: str, value: Any, holder: dict[str, Any], key: str) -> tuple[str, str]:
        when = " at the end" * isinstance(settled(value), list)
        text = with_sigma(value, holder[key]) if key in holder else number(value)
        return name + when, units.after(text, "control")

    rows, controls, singles = [], summary.get("controls") or {}, single_amplitudes(summary)
    for name, control in controls.items():
        if name not in singles or isinstance(singles[name], list):
            span = spanned(extreme(min, control["min"]), extreme(max, control["max"]))
            rows.append((name, units.after(span, "control")))
        if name in singles:
            rows.append(amplitude(name, singles[name], control, "sigma"))
        if control["type"] == "source":
            zones = control["zones"] if len(control["zones"]) > 1 else {}
            rows.append((f"total of {name}", total(control["total"])))
            rows += [(f"total of {zone}", total(curve)) for zone, curve in zones.items()]
    for name, control in (controls or {"control": summary}).items():
        lead = f"{name} in" if len(controls) > 1 else "amplitude of"
        for zone, value in () if name in singles else (control.get("amplitudes") or {}).items():
            rows.append(amplitude(f"{lead} {zone}", value, control.get("sigma", {}), zone))
        if "sigma_range" in control:
            rows.append((f"σ of {name}", units.after(spanned(*control["sigma_range"]), "control")))
    if "noise_factor" in (found := summary.get("uncertainty") or {}):
        noise = "as given" if found["noise_factor"] == 1 else "estimated from the misfit"
        rows.append(
            ("error bars", f"one σ, from the noise of {found['readings']:,} readings, {noise}")
        )
    return rows


def peak(curve: Any) -> Any:
    return extreme(lambda values: max(values, key=abs), curve)


def _pairs(figures: dict[str, Any] | None, style: str) -> str:
    given = ((name, v) for name, v in (figures or {}).items() if isinstance(v, int | float))
    return ", ".join(f"{name} {style.format(value)}" for name, value in given)
