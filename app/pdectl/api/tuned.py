"""The keys that `tune` chooses, and a case with other values for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from pdectl import config
from pdectl.config.faults import dotted
from pdectl.parallel import on_root
from pdectl.progress import Observer
from pdectl.results.contents import read_summary


def costs(case: config.Case) -> dict[str, float]:
    """Each `cost`, `smoothness` and `rate.cost` that is not zero, by its key."""
    found: dict[str, float] = {}
    for key, control in case.settings.controls.items():
        rate = control.rate.cost if control.rate else 0.0
        own = {"cost": control.cost, "smoothness": control.smoothness, "rate.cost": rate}
        found |= {f"{dotted(key)}.{name}": value for name, value in own.items() if value}
    return found


def tuned_keys(case: config.Case) -> list[str]:
    if (tune := case.settings.tune) is None:
        return []
    return [tune.least] if tune.least else list(costs(case))


def with_values(case: config.Case, values: Mapping[str, float]) -> config.Case:
    """The case with these values for some of its ``tuned_keys``."""
    if case.settings.tune and (key := case.settings.tune.least) and key in values:
        return case.with_key(key, values[key])

    def changed(key: str, control: config.Control) -> config.Control:
        own = {n: values.get(f"{key}.{n}", getattr(control, n)) for n in ("cost", "smoothness")}
        if rate := control.rate:
            rate = rate.model_copy(update={"cost": values.get(f"{key}.rate.cost", rate.cost)})
        return control.model_copy(update=own | {"rate": rate})

    controls = tuple(changed(dotted(key), each) for key, each in case.settings.controls.items())
    control = controls if isinstance(case.settings.control, tuple) else controls[0]
    return replace(case, settings=case.settings.model_copy(update={"control": control}))


def as_tuned(
    case: config.Case, stored: Path | None, observer: Observer
) -> tuple[config.Case, dict[str, float]]:
    """The case with the values for which a stored control was found, and those values. Collective.

    An override of such a key wins, unless the tuned run had the same one and so began from it.
    """
    if not (keys := tuned_keys(case)):
        return case, {}
    folder = stored and (stored if stored.is_dir() else stored.parent)
    summary = on_root(MPI.COMM_WORLD, lambda: read_summary(folder)) if folder else None
    if not summary or not summary["tuned"]:
        observer.note(f"The control is no tuned result's, so {', '.join(keys)} is the config's.")
        return case, {}
    before = summary["origin"]["overrides"]
    given = {dotted(key) for key, text in case.origins.overrides.items() if text not in before}
    values = {key: v for key, v in summary["tuned"].items() if key in keys and key not in given}
    for key, value in values.items():
        observer.note(f"{key} is {value:.6g}, as it was tuned in {folder}.")
    return with_values(case, values), values
