"""Progress: a live line on a terminal, and a plain line for each step in a log."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from pdectl.cli import launcher
from pdectl.cli.text import printable, say
from pdectl.runtime.progress import Observer, Step


@contextmanager
def watching(quiet: bool) -> Iterator[Observer]:
    """The observer that suits the output: live on a terminal, plain in a log, or silent."""
    width = launcher.terminal_width() if launcher.detect().rank == 0 else None
    if quiet or width is None:
        yield Observer() if quiet else Lines()
        return
    live = Live(width)
    with live.status:
        yield live
        live.keep_last_step()


def _figures(step: Step) -> str:
    parts = [f"step {step.step:>2}", f"residual {step.residual:.1e}", f"active {step.active:.1%}"]
    if step.gamma:
        parts.append(f"gamma {step.gamma:.1e}")
    if step.barrier:
        parts.append(f"barrier {step.barrier:.1e}")
    return "  ".join(parts)


class Lines(Observer):
    """Prints a line for each step, with the time since the start."""

    def __init__(self) -> None:
        self._started = time.monotonic()

    def note(self, message: str) -> None:
        self._line(f"note: {message}")

    def level(self, index: int, count: int, nodes: int) -> None:
        self._line(f"level {index + 1} of {count}: {nodes:,} nodes")

    def step(self, step: Step) -> None:
        self._line(
            f"  {_figures(step)}  violation {step.violation:.1e}  "
            f"linear iterations {step.linear_iterations}"
        )

    def _line(self, text: str) -> None:
        say(f"{time.monotonic() - self._started:7.1f} s  {text}")


class Live(Observer):
    """Shows the current step, and leaves one line behind for each level."""

    def __init__(self, width: int) -> None:
        from rich.console import Console

        self._console = Console(
            force_terminal=True, width=width, markup=False, emoji=False, highlight=False
        )
        self.status = self._console.status("setting up", refresh_per_second=5)
        self._level = self._last = ""

    def note(self, message: str) -> None:
        self._console.print(printable(f"note: {message}"), style="yellow")

    def level(self, index: int, count: int, nodes: int) -> None:
        self.keep_last_step()
        self._level = f"level {index + 1}/{count} {nodes:>9,} nodes"
        self.status.update(self._level)

    def step(self, step: Step) -> None:
        self._last = f"{self._level}  {_figures(step)}"
        self.status.update(self._last)

    def keep_last_step(self) -> None:
        if self._last:
            self._console.print(f"  {self._last}", style="dim")
        self._last = ""
