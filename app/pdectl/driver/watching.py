"""Observers of the Python interface."""

from __future__ import annotations

import sys
import time

from pdectl.runtime.kernels import announce_to
from pdectl.runtime.parallel import Comm
from pdectl.runtime.progress import Observer, Step

LONG = 20.0
"""Seconds."""


class Log(Observer):
    """Keeps the notes and the starting time for the summary, and passes everything on."""

    def __init__(self, watcher: Observer) -> None:
        self._watcher, self.began = watcher, time.perf_counter()
        self.notes: list[str] = []
        announce_to(watcher.note)  # no note for the summary: it says nothing about the result

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self._watcher.note(message)

    def level(self, index: int, count: int, nodes: int) -> None:
        self._watcher.level(index, count, nodes)

    def step(self, step: Step) -> None:
        self._watcher.step(step)


class Printer(Observer):
    """A line a step, on rank 0. Unless it is ``verbose``, only once the run has become long."""

    def __init__(self, comm: Comm, *, verbose: bool = True) -> None:
        self._speaks, self._verbose, self._began = comm.rank == 0, verbose, time.perf_counter()

    def _print(self, line: str) -> None:
        if self._speaks and self._verbose:
            print(line, flush=True)
        elif self._speaks and time.perf_counter() - self._began > LONG:
            print(f"pdectl: {line}", file=sys.stderr, flush=True)

    def note(self, message: str) -> None:
        self._print(message)

    def step(self, step: Step) -> None:
        parameters = (("gamma", step.gamma), ("mu", step.barrier))
        self._print(
            f"level {step.level} ({step.nodes} nodes)  step {step.step}"
            f"  residual {step.residual:.1e}  violation {step.violation:.1e}"
            f"  active {step.active:.1%}  iterations {step.linear_iterations}"
            + "".join(f"  {name} {value:.1e}" for name, value in parameters if value)
        )


def watcher(comm: Comm, verbose: bool | None) -> Observer:
    return Observer() if verbose is False else Printer(comm, verbose=bool(verbose))
