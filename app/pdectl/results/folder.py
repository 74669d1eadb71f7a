"""The output folder: checked before the solve, and changed only to a complete new result.

A result is complete when its summary is there. So the old summary leaves first, and the new one
arrives last.
"""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pdectl.geometry.grid import Grid
from pdectl.parallel import Array, Comm, on_root
from pdectl.results import contents
from pdectl.results.contents import AMPLITUDE_NAMES, CONFIG_NAMES, HDF5, SUMMARY, XDMF, Summary
from pdectl.results.files import in_the_way, write_durably, writing
from pdectl.results.lock import SCRATCH, locked, rename_all
from pdectl.results.xdmf import Snapshot, write_xdmf

PREVIOUS = Path("previous")


@contextmanager
def reserved(directory: Path, comm: Comm) -> Iterator[None]:
    """Hold a folder for one run, once it is clear that a result can go there. Collective."""
    with locked(directory, comm):
        on_root(comm, lambda: _check(directory))
        yield


def write_result(
    directory: str | os.PathLike[str],
    grid: Grid,
    snapshots: Sequence[Snapshot],
    series: bool,
    summary: Summary,
    config_text: str | None,
    regions: dict[str, Array] | None = None,
    control_texts: Sequence[str | None] = (),
) -> None:
    """Replace the folder's result, and add the time this takes to the summary. Collective.

    Only rank 0 needs the ``control_texts``: one for each control, or None.
    """
    started = time.perf_counter()
    folder = Path(directory)
    with reserved(folder, grid.comm):
        write_xdmf(folder / SCRATCH, grid, snapshots, series, regions)
        spent = grid.comm.bcast(time.perf_counter() - started)
        seconds = summary.setdefault("seconds", {})
        for part in ("output", "total"):
            seconds[part] = seconds.get(part, 0.0) + spent
        summary["files"] = on_root(
            grid.comm, lambda: _publish(folder, summary, config_text, control_texts)
        )


def _check(directory: Path) -> None:
    for names in (
        [SUMMARY],
        [XDMF],
        [HDF5],
        CONFIG_NAMES,
        AMPLITUDE_NAMES,
        contents.control_names(0),
    ):
        contents.free_name(directory, names)
    if _holds_optimum(directory):
        previous = directory / PREVIOUS
        if os.path.lexists(previous) and not previous.is_dir():
            raise in_the_way(previous)
        for name in contents.own_files(directory):
            contents.free_name(previous, [name])


def _holds_optimum(directory: Path) -> bool:
    return (contents.read_summary(directory) or {}).get("status") == "converged"


def _publish(
    directory: Path, summary: Summary, config_text: str | None, controls: Sequence[str | None]
) -> dict[str, str]:
    """Returns the checksums of the controls' files, by which they are known as pdectl's."""
    texts = {
        contents.free_name(directory, contents.control_names(index)): text
        for index, text in enumerate(controls)
        if text is not None
    }
    files = {name: contents.checksum(text) for name, text in texts.items()}
    if config_text is not None:
        texts[contents.free_name(directory, CONFIG_NAMES)] = contents.sealed(config_text)
    if table := contents.amplitudes_text(summary):
        texts[contents.free_name(directory, AMPLITUDE_NAMES)] = table
    texts[SUMMARY] = contents.summary_text(summary | {"files": files})

    with writing(directory):
        for name, text in texts.items():
            write_durably(directory / SCRATCH / name, text)
        old = contents.own_files(directory)
        if summary["status"] != "converged" and _holds_optimum(directory):
            (directory / PREVIOUS).mkdir(exist_ok=True)
            older = contents.own_files(directory / PREVIOUS)
            leaving = [(PREVIOUS / name, SCRATCH / f"old-{name}") for name in older]
            # The summary leaves first and its copy arrives last, here as everywhere.
            write_durably(directory / SCRATCH / "kept", (directory / SUMMARY).read_bytes())
            leaving.append((Path(SUMMARY), SCRATCH / "left"))
            leaving += [(Path(name), PREVIOUS / name) for name in old if name != SUMMARY]
            leaving.append((SCRATCH / "kept", PREVIOUS / SUMMARY))
        else:
            leaving = [(Path(name), SCRATCH / f"old-{name}") for name in old]
        arriving = [(SCRATCH / name, Path(name)) for name in (HDF5, XDMF, *texts)]
        rename_all(directory, leaving + arriving)
    return files
