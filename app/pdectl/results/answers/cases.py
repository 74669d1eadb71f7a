"""The summary's figures for all cases together, from each case's own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdectl.discrete.ensemble import Ensemble
from pdectl.problem import Problem
from pdectl.results.contents import Summary

OF_A_SAMPLE = ("objective", "quantities", "limits")
OF_A_PART = ("balance", "balances", "contacts", "probes", "regions", "region_bounds", "errors")
OF_A_CASE = (
    *OF_A_SAMPLE, *OF_A_PART, "terms", "misfit", "controls", "goals", "prices", "fields",
    "accuracy", "verified",
)  # fmt: skip


def pooled(
    ensemble: Ensemble, parts: Sequence[Summary], samples: Sequence[Mapping[str, float]]
) -> Summary:
    """The keys that replace the first case's. Those of samples are their means."""
    first, names, shares = parts[0], list(map(str, ensemble.names)), ensemble.shares
    cases = {
        name: {"weight": share}
        | {key: part[key] for key in (OF_A_SAMPLE if samples else OF_A_CASE)}
        for name, share, part in zip(names, shares, parts, strict=True)
    }
    found: Summary = {key: type(first[key] or {})() for key in OF_A_PART}
    found["misfit"] = [
        x | {"case": n} for n, part in zip(names, parts, strict=True) for x in part["misfit"]
    ]
    if samples:
        found = {key: _mean([part[key] for part in parts]) for key in (*OF_A_PART, "misfit")}
        for number, term in enumerate(found["misfit"]):
            own = [part["misfit"][number] for part in parts]
            term["rms"] = float(np.sqrt(np.mean([x["rms"] ** 2 for x in own])))
            term["max"] = max(x["max"] for x in own)
        for case, values in zip(cases.values(), samples, strict=True):
            case["parameters"] = dict(values)
    problem = ensemble.first.problem
    controls = {
        own.name: _by_case(names, [part["controls"][own.name] for part in parts], shares)
        if own.by_case
        else first["controls"][own.name]
        for own in problem.controls
        if not own.lumped
    }
    limits = {
        name: _limit(name, ensemble, parts) for name in {n: 0 for x in parts for n in x["limits"]}
    }
    quantities = {
        name: value
        for name, value in first["quantities"].items()
        if all(_agree(value, part["quantities"].get(name)) for part in parts)
    }
    return found | {
        "cases": cases,
        "controls": controls,
        "amplitudes": _amplitudes(problem, names, parts),
        "quantities": quantities,
        "goals": [goal for goal in first["goals"] if goal["quantity"] in quantities],
        "limits": limits,
        "prices": {
            name: (1 if name.endswith(".lower") else -1) * limit["gain"] + 0.0
            for name, limit in limits.items()
            if limit["gain"] is not None
        },
        "fields": {
            name: field
            | {
                key: end([part["fields"][name][key] for part in parts], axis=0).tolist()
                for key, end in (("min", np.min), ("max", np.max))
            }
            for name, field in first["fields"].items()
        },
        "violation": {key: max(x["violation"][key] for x in parts) for key in first["violation"]},
        "active": _mean([part["active"] for part in parts]),
        "accuracy": _accuracy(parts, shares, quantities),
        "verified": next(filter(None, (part["verified"] for part in parts)), None),
        "warnings": parts[-1]["warnings"],
    }


def _limit(name: str, ensemble: Ensemble, parts: Sequence[Summary]) -> dict[str, Any]:
    """That of the case which presses it most; or else of the one that comes nearest."""
    own = {k: part["limits"][name] for k, part in enumerate(parts) if name in part["limits"]}
    case = max(own, key=lambda k: (own[k]["gain"] or 0.0, own[k]["excess"]))
    problem, owner = ensemble.members[case].problem, name.rpartition(".")[0]
    found: Summary = own[case] | {"case": ensemble.names[case]}
    if any(owner == x.name and not x.by_case for x in problem.controls):
        return found | {"case": None}
    quantity = problem.quantities.get(owner)
    averaged = quantity and quantity.over_cases and quantity.kind not in ("max", "min")
    for key in ("excess", "checked"):
        known = {k: x[key] for k, x in own.items() if x[key] is not None}
        values, shares = list(known.values()), [ensemble.shares[k] for k in known]
        found[key] = (
            float(np.average(values, 0, shares))
            if averaged and known
            else max(values, default=None)
        )
    if found["gain"] is not None:
        found["gain"] = sum(x["gain"] for x in own.values())
    stated: list[Any] = [quantity, *(x for x in problem.all_state_bounds if x.name == owner)]
    if chance := next((x.chance for x in stated if x and x.chance), None):
        found["chance"] = chance
    if averaged or chance:
        found |= {"case": None, "share": 1.0 * bool(found["gain"])}
    return found


def _by_case(names: Sequence[str], each: Sequence[Summary], shares: Sequence[float]) -> Summary:
    """A control's figures. Its zones are named by their cases, and its total is their mean."""
    pairs = list(zip(names, each, strict=True))
    found = each[0] | {"by_case": True}
    found["total"] = np.average([x["total"] for x in each], 0, shares).tolist()
    for key, end in (("min", np.min), ("max", np.max)):
        found[key] = end([x[key] for x in each], axis=0).tolist()
    for key in ("amplitudes", "zones"):
        found[key] = {f"{name}.{zone}": x for name, own in pairs for zone, x in own[key].items()}
    return found


def _amplitudes(problem: Problem, names: Sequence[str], parts: Sequence[Summary]) -> Summary:
    if not any(control.by_case for control in problem.controls):
        return dict(parts[0]["amplitudes"])
    pairs = zip(names, parts, strict=True)
    return {f"{name}.{zone}": x for name, part in pairs for zone, x in part["amplitudes"].items()}


def _accuracy(parts: Sequence[Summary], shares: Sequence[float], names: Summary) -> Summary | None:
    known = {k: part["accuracy"] for k, part in enumerate(parts) if part["accuracy"]}
    if not known:
        return None
    sizes = [x["objective"] for x in known.values()]
    errors = [x.get("quantities", {}) for x in known.values()]
    found = {n: max(x.get(n, 0.0) for x in errors) for n in names if any(n in x for x in errors)}
    objective = float(np.average(sizes, 0, [shares[k] for k in known]))
    return {"objective": objective} | ({"quantities": found} if found else {})


def _agree(first: Any, other: Any) -> bool:
    return (
        np.shape(first) == np.shape(other)
        and other is not None
        and np.allclose(first, other, 1e-12, 0)
    )


def _mean(trees: Sequence[Any]) -> Any:
    """Of numbers in mappings and lists of one shape. All else is the first's."""
    first = trees[0]
    if isinstance(first, dict):
        return {key: _mean([x[key] for x in trees if key in x]) for key in first}
    if isinstance(first, list):
        return [_mean(each) for each in zip(*trees, strict=False)]
    return float(np.mean(trees)) if isinstance(first, float) and len(set(trees)) > 1 else first
