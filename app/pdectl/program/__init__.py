"""The discrete problem, as the methods see it: flat arrays of owned unknowns, and PETSc blocks."""

from pdectl.program.constraints import Constraint, Constraints, Curvature, Entries
from pdectl.program.controls import ControlBlock, Controls
from pdectl.program.layout import Layout
from pdectl.program.model import Equations, Hessian, Iterate, Linearization, Model, Stage
from pdectl.program.nodes import Nodes
from pdectl.program.partition import Partition
from pdectl.program.program import Program
from pdectl.program.rows import Changes, CurvedRows, Rows, Slopes
from pdectl.program.state_bounds import LavrentievBounds, StateBounds

__all__ = [
    "Changes", "Constraint", "Constraints", "ControlBlock", "Controls", "Curvature", "CurvedRows",
    "Entries", "Equations", "Hessian", "Iterate", "LavrentievBounds", "Layout", "Linearization",
    "Model", "Nodes", "Partition", "Program", "Rows", "Slopes", "Stage", "StateBounds",
]  # fmt: skip
