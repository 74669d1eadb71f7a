"""What becomes of a layout that is built in black and white."""

from __future__ import annotations

import time
from math import inf

from pdectl import config
from pdectl.driver.config_levels import ConfigHierarchy
from pdectl.driver.driver import Driver
from pdectl.driver.family import Family
from pdectl.driver.watching import Log
from pdectl.methods.newton_cg.descent import lays_out
from pdectl.results.result import Result
from pdectl.runtime import doubts
from pdectl.runtime.errors import InputError
from pdectl.runtime.progress import Observer


def add_thresholded(result: Result, family: Family[ConfigHierarchy]) -> None:
    """Simulate with each laid-out coefficient at its nearer bound. Collective."""
    settings, comm, began = family.first.case.settings, family.first.comm, time.perf_counter()
    designed = lays_out(family.finest.program)
    result.designs = {
        x.name: sum(x.materials) / 2
        for x in settings.controls.values()
        if x.materials and (designed or x.sharpness) and (x.steady or not settings.time)
    }
    if not result.designs:
        return
    summary, log = result.summary, Log(Observer())
    try:
        with doubts.collecting():
            cases = (_sharp(member.case, result.designs) for member in family.members)
            members = [ConfigHierarchy(case, comm, log.note, family.first) for case in cases]
            for member, part in zip(members, result.parts, strict=True):
                member.finest.first_state = part.response.plain.state
            driver = Driver(Family(members, family.weights, family.samples), settings.solver, log)
            found = driver.simulate(*(part.response.plain.control for part in result.parts)).summary
    except InputError as error:  # such as a conductivity of 0 at one bound
        summary["notes"].append(f"The design cannot be simulated in black and white: {error}")
        return
    summary["thresholded"] = {key: found[key] for key in ("status", "objective", "quantities")} | {
        "limits": {
            name: {"excess": limit["excess"]}
            for name, limit in found["limits"].items()
            if limit["of"] in ("state", "quantity")
        }
    }
    summary["seconds"]["total"] += comm.bcast(time.perf_counter() - began)


def _sharp(case: config.Case, names: dict[str, float]) -> config.Case:
    return case.with_controls(
        x.model_copy(update={"sharpness": inf}) if x.name in names else x
        for x in case.settings.controls.values()
    )
