"""The keys that `tune` chooses, and a case with other values for them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from mpi4py import MPI

from pdectl import config
from pdectl.config.faults import dotted
from pdectl.results.contents import read_summary
from pdectl.runtime.parallel import on_root
from pdectl.runtime.progress import Observer

PRICES = ("cost", "smoothness", "variation")


def costs(case: config.Case) -> dict[str, float]:
    """Each `cost`, `smoothness`, `variation` and `rate.cost` that is not zero, by its key."""
    found: dict[str, float] = {}
    for key, control in case.settings.controls.items():
        rate = control.rate.cost if control.rate else 0.0
        own = {name: getattr(control, name) for name in PRICES} | {"rate.cost": rate}
        found |= {f"{dotted(key)}.{name}": value for name, value in own.items() if value}
    return found


def tuned_keys(case: config.Case) -> list[str]:
    """The dotted keys whose values `tune` chooses."""
    if (tune := case.settings.tune) is None:
        return []
    return [tune.least] if tune.least else list(costs(case))


def with_values(case: config.Case, values: Mapping[str, float]) -> config.Case:
    """The case with these values for some of its ``tuned_keys``."""
    if case.settings.tune and (key := case.settings.tune.least) and key in values:
        return case.with_key(key, values[key])

    def changed(key: str, control: config.Control) -> config.Control:
        own = {n: values.get(f"{key}.{n}", getattr(control, n)) for n in PRICES}
        if rate := control.rate:
            rate = rate.model_copy(update={"cost": values.get(f"{key}.rate.cost", rate.cost)})
        return control.model_copy(update=own | {"rate": rate})

    return case.with_controls(changed(dotted(key), x) for key, x in case.settings.controls.items())


def as_tuned(
    case: config.Case, stored: Sequence[Path], observer: Observer
) -> tuple[config.Case, dict[str, float]]:
    """The case with the tuned values of a stored result, and those values. Collective.

    ``stored`` are the folders and files that the controls come from. An override of a tuned
    key wins, unless the tuned run had the same one and so began from it.
    """
    if not (keys := tuned_keys(case)):
        return case, {}
    for folder in (path if path.is_dir() else path.parent for path in stored):
        summary = on_root(MPI.COMM_WORLD, partial(read_summary, folder))
        if summary and (found := summary["tuned"] or summary.get("as_tuned")):
            break
    else:
        observer.note(f"No tuned result is given, so the config's {', '.join(keys)} will hold.")
        return case, {}
    before, overrides = summary["origin"]["overrides"], case.origins.overrides.items()
    given = tuple(f"{dotted(key)}." for key, text in overrides if text not in before)
    values = {k: found[k] for k in keys if k in found and not f"{k}.".startswith(given)}
    for key, value in values.items():
        observer.note(f"{key} is {value:.6g}, as it was tuned in {folder}.")
    return with_values(case, values), values
