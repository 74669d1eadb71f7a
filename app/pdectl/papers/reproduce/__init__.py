"""The papers' experiments, with the printed figures beside ours."""

from __future__ import annotations

import textwrap
from difflib import get_close_matches
from functools import partial
from importlib import import_module
from pathlib import Path

import pdectl.runtime.stack  # noqa: F401  # isort: skip

from mpi4py import MPI

from pdectl.papers.reproduce.experiment import Beside, Experiment, Plot, Table
from pdectl.results.files import require_replaceable, write_atomically, writing
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import on_root

PAPERS = {
    "herzog-sachs": "pdectl.papers.herzog_sachs.experiments",
    "schiela-ulbrich": "pdectl.papers.schiela_ulbrich.experiments",
    "rees-stoll-wathen": "pdectl.papers.rees_stoll_wathen.experiments",
    "hintermueller-kunisch": "pdectl.papers.hintermueller_kunisch.experiments",
    "engel": "pdectl.papers.engel.experiments",
}
"""Each module has a list ``EXPERIMENTS``."""
OUTPUT = Path("results/reproduce")
WIDTH = 100


def main(name: str | None, quick: bool, output: Path | None) -> None:
    """Run one experiment or all of a paper's; without a name, list them. Collective."""
    comm = MPI.COMM_WORLD
    if name is None:
        on_root(comm, _list)
        return
    for label, experiment in experiments(name).items():
        on_root(comm, partial(print, f"{label}: {experiment.title}\n", flush=True))
        plots = 0
        for item in experiment.run(quick):
            if isinstance(item, Table):
                on_root(comm, partial(_print, item))
            else:
                plots += 1
                file = f"{label}.png" if plots == 1 else f"{label}-{plots}.png"
                on_root(comm, partial(_draw, item, (output or OUTPUT) / file))


def experiments(name: str) -> dict[str, Experiment]:
    """By their full names: all of the paper with this name, or the one experiment."""
    paper = next((paper for paper in PAPERS if name.startswith(paper)), None)
    known = _of(paper) if paper else {}
    if name == paper:
        return known
    if name in known:
        return {name: known[name]}
    near = get_close_matches(name, [*PAPERS, *known], n=1)
    hint = f" Did you mean `{near[0]}`?" if near else ""
    raise InputError(f"There is no experiment `{name}`.{hint} `pdectl reproduce` lists them.")


def _of(paper: str) -> dict[str, Experiment]:
    found: list[Experiment] = import_module(PAPERS[paper]).EXPERIMENTS
    return {f"{paper}-{experiment.name}": experiment for experiment in found}


def _list() -> None:
    papers = {paper: _of(paper) for paper in PAPERS}
    width = max(len(label) for found in papers.values() for label in found)
    for paper, found in papers.items():
        print(paper)
        for label, experiment in found.items():
            print(f"  {label:{width}}  {experiment.title}")
    print("\nRun one, or all of a paper's: pdectl reproduce herzog-sachs --quick")


def _print(table: Table) -> None:
    cells = (cell for row in table.rows for cell in row)
    compared = any(isinstance(cell, Beside) and cell.printed is not None for cell in cells)
    lines = [table.title + compared * "; ours [the paper's]", *(f"  {x}" for x in table.lines())]
    print(*lines, *textwrap.wrap(table.note, WIDTH), "", sep="\n", flush=True)


def _draw(plot: Plot, path: Path) -> None:
    from pdectl.papers.reproduce.drawing import png

    with writing(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    require_replaceable(path)
    write_atomically(path, png(plot))
    print(f"Wrote {path}\n", flush=True)
