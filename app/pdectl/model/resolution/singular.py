"""Data that are infinite or undefined at some nodes, though their square has an integral."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl

from pdectl.config import Expression
from pdectl.discrete.domain import Domain
from pdectl.geometry.fenics import blank
from pdectl.geometry.region import Region
from pdectl.model.resolution.loads import Loads

SINGULAR = ("target", "reference")
SETTLED = 0.05


def regularized(f: Expression, expression: Any, space: Any, region: Region) -> Any:
    """With its mean around each such node in place of the value there, if that integral exists."""
    mesh = space.mesh
    loads = Loads.of(Domain(mesh), [(f, region)], np.zeros(2))
    magnitudes, error = loads.mapped("pow", 2).exact()
    if not (error < SETTLED and np.isfinite(loads.total(magnitudes))):
        return expression
    nodes = ~np.isfinite(f.evaluate(mesh.grid.points)) & (loads.weights[:, 0] > 0)
    singular, mean = blank(space), blank(space)
    singular.x.array[:] = nodes
    mean.x.array[nodes] = loads.exact()[0][nodes, 0] / loads.weights[nodes, 0]
    return ufl.conditional(ufl.gt(singular, 1 - 1e-9), mean, expression)
