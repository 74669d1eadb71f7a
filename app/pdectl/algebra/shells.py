"""PETSc matrices and preconditioners whose action is a Python function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pdectl.runtime.stack  # noqa: F401

# isort: split
from petsc4py import PETSc

from pdectl.runtime.parallel import Array, Comm, summed

type Operator = Callable[[Array], Array]


@dataclass
class Shell:
    """The context of a Python matrix or preconditioner."""

    action: Operator
    viewer: Callable[[Any], None] | None = None

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self.action(x.array_r).ravel()

    apply = mult

    def view(self, _: Any, viewer: Any) -> None:
        if self.viewer:
            self.viewer(viewer)


def shell_matrix(comm: Comm, shape: tuple[int, int], action: Operator) -> Any:
    """A PETSc matrix with this action. ``shape`` is this rank's share of its rows and columns."""
    sizes = [(size, summed(comm, size)) for size in shape]
    return PETSc.Mat().createPython(sizes, Shell(action), comm=comm).setUp()
