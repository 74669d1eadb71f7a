"""A summary's main figures as text, for the terminal and the report."""

from __future__ import annotations

from typing import Any

from pdectl.results.contents import Summary


def number(value: Any, digits: int = 6) -> str:
    """A figure, or the last of a list along time."""
    if isinstance(value, list):
        value = value[-1]
    return "undefined" if value is None else f"{value:.{digits}g}"


def headline_figures(summary: Summary) -> list[tuple[str, str]]:
    terms = ", ".join(f"{name} {number(v, 4)}" for name, v in summary["terms"].items() if v)
    rows = [
        ("objective", number(summary["objective"], 8) + (f"  ({terms})" if terms else "")),
        ("KKT residual", number(summary["kkt_residual"], 2)),
        ("bound violation", _pairs(summary["violation"], "{:.2g}")),
        ("at a bound", _pairs(summary.get("active"), "{:.1%}")),
        ("L2 error", _pairs(summary.get("errors"), "{:.4g}")),
    ]
    when = " at the end" if summary.get("times") else ""
    for probe in summary.get("probes") or []:
        point = ", ".join(map(number, probe["point"]))
        rows.append((f"state at ({point}){when}", number(probe["state"])))
    for name, value in (summary.get("amplitudes") or {}).items():
        rows.append((f"amplitude of {name}{when}", number(value)))
    finest = summary["levels"][-1] if summary["levels"] else None
    work = f", {finest['steps']} steps on the finest mesh" if finest else ""
    ranks = summary["ranks"]
    rows += [
        ("mesh", f"{summary['nodes']:,} nodes, {summary['cells']:,} cells"),
        ("solver", f"{summary['method']} with {summary['linear']}{work}"),
        ("time", f"{summary['seconds']['total']:.2f} s on {ranks} rank{'s' * (ranks > 1)}"),
    ]
    return [row for row in rows if row[1]]


def warning_lines(summary: Summary) -> list[str]:
    return [f"warning [{w['code']}]: {w['message']}" for w in summary.get("warnings", [])]


def _pairs(figures: dict[str, float | None] | None, style: str) -> str:
    known = ((name, value) for name, value in (figures or {}).items() if value is not None)
    return ", ".join(f"{name} {style.format(value)}" for name, value in known)
