"""An adapted mesh again, from the result or the checkpoint that has its nodes."""

from __future__ import annotations

from pathlib import Path

from pdectl.adaptation import Births, replayed
from pdectl.driver.levels import Hierarchy
from pdectl.results.checkpoint import Checkpoints
from pdectl.results.contents import XDMF
from pdectl.runtime.errors import InputError

FIELD = "refinement"


def take_from_result(hierarchy: Hierarchy, path: Path, most_nodes: float = float("inf")) -> None:
    """``path`` is its folder, or a file in that. A mesh of another origin changes nothing."""
    file = path if path.suffix == ".xdmf" else (path if path.is_dir() else path.parent) / XDMF
    grid, field = hierarchy.levels[-1].grid, hierarchy.stored.whole(file, FIELD)
    known = None
    if field is not None and len(field.points) <= most_nodes:
        known = Births(field.points[:, : grid.dim], field.values.ravel()[: len(field.points)])
    hierarchy.extend(replayed(hierarchy.levels[-1], known))


def take_from_checkpoint(hierarchy: Hierarchy, checkpoints: Checkpoints) -> None:
    if FIELD in checkpoints.names:
        field = checkpoints.whole(FIELD)
        known = Births(field.points, field.values.ravel()) if field else None
        if not (levels := replayed(hierarchy.levels[-1], known)):
            raise InputError(f"{checkpoints.path} is for another mesh. Run without --resume.")
        hierarchy.extend(levels)
