"""A config's first Newton system, for experiments on a linear solver alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from pdectl import config
from pdectl.driver.config_levels import ConfigHierarchy
from pdectl.linear.system import Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.newton import newton_system


class ModelSystem:
    """Every control is free. Without bounds, the step from zero is the optimum."""

    def __init__(self, case: Mapping[str, Any]) -> None:
        hierarchy = ConfigHierarchy(config.load(case), MPI.COMM_WORLD, lambda note: None)
        self.discretization = finest = hierarchy.finest
        self.program = program = finest.program
        self.layout = finest.layout(hierarchy.prolongations())
        point, nothing = Point(program, program.guess), np.zeros(len(program.fixed))
        free = np.ones(len(program.control.weights), bool)
        self.system = newton_system(program, point, free, nothing, convex=True)
        self.right = Triple(
            -point.state_gradient(nothing),
            -point.control_gradient(program, nothing),
            -point.linear.residual,
        )
