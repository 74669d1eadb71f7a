"""What ``pdectl check`` reports."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from pdectl import config
from pdectl.api.entry import located
from pdectl.api.scales import scales
from pdectl.discrete.vertex_rule import revolved_weights
from pdectl.driver.driver import Driver
from pdectl.driver.family import of_config
from pdectl.driver.watching import Log
from pdectl.geometry.assembly import HIDDEN
from pdectl.geometry.entities import measures
from pdectl.geometry.level import Level
from pdectl.geometry.region import Region
from pdectl.geometry.source import Group
from pdectl.results.verdict import judge_dirichlet_data
from pdectl.runtime import doubts
from pdectl.runtime.parallel import total
from pdectl.runtime.progress import Observer

CHUNK = 2**16


def describe(case: config.Case, *, quick: bool = False) -> dict[str, Any]:
    """Describe a case's mesh, regions, scales and costs, as `pdectl check --json` does. Collective.

    It does all that a solve does before its first step, so that it meets the same errors.

    Args:
        quick: Leave out the estimate of the costs.
    """
    with located(case):
        if (tune := case.settings.tune) and tune.least:
            for value in tune.between or ():
                case.with_key(tune.least, value)
        log = Log(Observer())
        hierarchy = (family := of_config(case, MPI.COMM_WORLD, log.note)).first
        driver = Driver(family, case.settings.solver, log, verify=case.settings.verify)
        driver.rehearse()
        plan = driver.planned()
        if verdict := judge_dirichlet_data(hierarchy.finest):
            log.note(verdict.message)
        warnings = doubts.gathered(hierarchy.comm)
        sizes = scales(hierarchy, quick=quick)
    level, regions = hierarchy.levels[-1], hierarchy.configured.regions
    grid = level.grid
    rows = [
        {"name": group.name or str(group.number), "dim": group.dim, "measure": _size(level, group)}
        for group in level.groups
        if not str(group.name).startswith(HIDDEN)
        if group.name not in case.settings.regions
    ]
    taken = {row["name"] for row in rows}
    for name in dict.fromkeys([*case.settings.regions, "domain", "boundary", *regions.sides]):
        if name not in taken:
            region = regions.find(name, ("regions", name))
            dim = grid.dim - region.of_facets
            rows.append({"name": name, "dim": dim, "measure": _measure(level, region)})
    return {
        "dim": grid.dim,
        "nodes": grid.node_count,
        "cells": grid.cell_count,
        "measure": _measure(level, Region()),
        "regions": rows,
        "cell_type": grid.cell_type,
        "levels": [each.grid.node_count for each in hierarchy.levels],
        "controls": grid.comm.allreduce(len(family.finest.program.control.weights)),
        **({"cases": len(family.members)} if hierarchy.name else {}),
        **({"steps": hierarchy.finest.steps} if case.settings.time else {}),
        **sizes,
        "plan": plan,
        "notes": log.notes,
        "warnings": warnings,
    }


def _size(level: Level, group: Group) -> float:
    if level.axisymmetric and group.dim >= level.grid.dim - 1:
        return _measure(level, Region(group.cells, group.sides))
    return group.measure


def _measure(level: Level, region: Region) -> float:
    grid = level.grid
    corners, kind = region.corners(grid), region.entity_type(grid)
    if level.axisymmetric:
        return total(grid.comm, revolved_weights(kind, grid.points, corners))
    chunks = (corners[start : start + CHUNK] for start in range(0, len(corners), CHUNK))
    return total(
        grid.comm, np.array([measures(kind, grid.points[chunk]).sum() for chunk in chunks])
    )
