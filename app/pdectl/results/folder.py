"""The output folder: checked before the solve, and changed only to a complete new result.

A result is complete when its summary is there. So the old summary leaves first, and the new one
arrives last. The old result is deleted only if the new one succeeds it; any other is moved aside.
"""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from pdectl.geometry.grid import Grid
from pdectl.results import contents
from pdectl.results.contents import AMPLITUDE_NAMES, CONFIG_NAMES, HDF5, SUMMARY, XDMF, Summary
from pdectl.results.files import file_checksum, in_the_way, new_shelf, write_durably, writing
from pdectl.results.lock import SCRATCH, locked, rename_all
from pdectl.results.origin import Origin, is_same
from pdectl.results.xdmf import Snapshot, write_xdmf
from pdectl.runtime.parallel import Array, Comm, on_root

type Renames = list[tuple[Path, Path]]

HERE, PREVIOUS = Path(), Path("previous")

_of_this_run: set[str] = set()
"""The checksums of the summaries that this process has written."""


@contextmanager
def reserved(directory: Path, origin: Origin, comm: Comm) -> Iterator[None]:
    """Hold a folder for one run, once it is clear that its result can go there. Collective."""
    with locked(directory, comm):
        on_root(comm, lambda: require_room(directory, origin))
        yield


def require_room(directory: Path, origin: Origin) -> None:
    """Refuse a folder in which a result would replace a file of the user's, or an input."""
    for names in (
        [SUMMARY],
        [XDMF],
        [HDF5],
        _config_names(directory, origin),
        AMPLITUDE_NAMES,
        contents.numbered("control", 0, "csv"),
    ):
        contents.free_name(directory, names)
    previous = directory / PREVIOUS
    for place in (directory, previous):
        origin.require_unread(place / name for name in contents.own_files(place))
    if _holds_optimum(directory):
        if os.path.lexists(previous) and not previous.is_dir():
            raise in_the_way(previous)
        for name in contents.own_files(directory):
            contents.free_name(previous, [name])


def write_result(
    directory: str | os.PathLike[str],
    grid: Grid,
    snapshots: Iterable[Snapshot],
    series: bool,
    summary: Summary,
    config_text: str | None,
    regions: dict[str, Array] | None = None,
    control_texts: Sequence[str | None] = (),
    origin: Origin | None = None,
    outlines: Sequence[tuple[str, bytes]] = (),
) -> None:
    """Make this the folder's result, and add what is known only now to the summary. Collective.

    Only rank 0 needs the ``control_texts``: one for each control, or None. So it is with the
    ``outlines``, each a suffix and a file's contents.
    """
    started = time.perf_counter()
    folder, origin = Path(directory), origin or Origin()
    with reserved(folder, origin, grid.comm):
        write_xdmf(folder / SCRATCH, grid, snapshots, series, regions)
        spent = grid.comm.bcast(time.perf_counter() - started)
        seconds = summary.setdefault("seconds", {})
        for part in ("output", "total"):
            seconds[part] = seconds.get(part, 0.0) + spent
        summary |= on_root(
            grid.comm,
            lambda: _publish(folder, summary, config_text, control_texts, outlines, origin),
        )


def _publish(
    directory: Path,
    summary: Summary,
    config_text: str | None,
    controls: Sequence[str | None],
    outlines: Sequence[tuple[str, bytes]],
    origin: Origin,
) -> Summary:
    """Rename the drafts into place. Returns the keys that this adds to the summary."""
    texts: dict[str, str | bytes] = {
        contents.free_name(directory, contents.numbered("control", index, "csv")): text
        for index, text in enumerate(controls)
        if text is not None
    }
    for index, (suffix, outline) in enumerate(outlines):
        texts[contents.free_name(directory, contents.numbered("design", index, suffix))] = outline
    if table := contents.amplitudes_text(summary):
        texts[contents.free_name(directory, AMPLITUDE_NAMES)] = table

    # A result's config.yaml stands for the config that made it. As an input, it stays as it is.
    own, old = contents.own_files(directory), contents.read_summary(directory)
    given = next((name for name in own if is_same(origin.config, directory / name)), None)
    if config_text is not None:
        config_text, names = contents.sealed(config_text), _config_names(directory, origin)
        unchanged = given and (directory / given).read_bytes() == config_text.encode()
        texts[given if given and unchanged else contents.free_name(directory, names)] = config_text
    if given and old and old["origin"]["source"]:
        origin = replace(origin, config=Path(old["origin"]["source"]))

    with writing(directory):
        for name, text in texts.items():
            write_durably(directory / SCRATCH / name, text)
        files = {name: file_checksum(directory / SCRATCH / name) for name in (HDF5, XDMF, *texts)}
        added: Summary = {"origin": origin.figures(), "files": files}
        homes = _homes(directory, summary | added, origin)
        added["moved"] = [str(home) for home in homes.values() if home not in (None, PREVIOUS)]
        text = contents.summary_text(summary | added)
        write_durably(directory / SCRATCH / SUMMARY, text)

        leaving: Renames = []
        for place, home in homes.items():
            staying = given if place == HERE and given not in texts else None
            leaving += _leaving(directory, place, home, staying)
        rename_all(directory, leaving + [(SCRATCH / n, Path(n)) for n in (*files, SUMMARY)])
    added["checksum"] = json.loads(text)["checksum"]
    _of_this_run.add(added["checksum"])
    return added


def _config_names(directory: Path, origin: Origin) -> list[str]:
    return [name for name in CONFIG_NAMES if not is_same(origin.config, directory / name)]


def _holds_optimum(directory: Path) -> bool:
    return (contents.read_summary(directory) or {}).get("status") == "converged"


def _homes(directory: Path, new: Summary, origin: Origin) -> dict[Path, Path | None]:
    """Where each result that must give way goes, in order. None stands for deleting it."""

    def home(*places: Path) -> Path | None:
        lost = all(_succeeds(new, origin, directory / place) for place in places)
        empty = not contents.own_files(directory / places[0])
        return None if lost or empty else Path(new_shelf(directory).name)

    if new["status"] == "converged" or not _holds_optimum(directory):
        return {HERE: home(HERE)}
    (directory / PREVIOUS).mkdir(exist_ok=True)
    return {PREVIOUS: home(PREVIOUS, HERE), HERE: PREVIOUS}


def _succeeds(new: Summary, origin: Origin, place: Path) -> bool:
    """Whether the new result is the next version of the one in this place, or the same again."""
    old = contents.read_summary(place)
    if old is None or origin.starts_from(place):
        return False
    if origin.config:
        same = origin.made(old["origin"])
    else:
        # One run of a script may solve many problems. Only its next run is a new version.
        rerun = origin.made(old["origin"]) and old.get("checksum") not in _of_this_run
        same = rerun or (old["origin"], old["files"]) == (new["origin"], new["files"])
    return same and contents.is_as_written(place, old)


def _leaving(directory: Path, place: Path, home: Path | None, staying: str | None) -> Renames:
    """The renames that take a result from its place to its new home, or into the scratch folder."""
    names = contents.own_files(directory / place)
    # The summary leaves first and its copy arrives last, here as everywhere.
    copied = [name for name in (staying, SUMMARY) if name and name in names] if home else []
    drafts = {name: SCRATCH / f"copy-{place.name}-{name}" for name in copied}
    for name, draft in drafts.items():
        write_durably(directory / draft, (directory / place / name).read_bytes())
    renames = [
        (place / n, home / n if home and n not in copied else SCRATCH / f"old-{place.name}-{n}")
        for n in names
        if n != staying
    ]
    return renames + [(draft, home / name) for name, draft in drafts.items() if home]
