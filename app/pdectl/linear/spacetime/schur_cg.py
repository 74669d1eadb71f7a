"""Schiela and Ulbrich's conjugate gradients for parabolic problems (sections 2.5.2 and 4.2.1).

Q⁻¹ is one sweep forward in time and one back, each with a modified mass term Φ = √(hc); Q₀ has
Φ = 0. The iteration is the stationary one.
"""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np
from petsc4py import PETSc
from pydantic import Field

from pdectl.algebra import Block, Matrix, as_vector, per_weight
from pdectl.errors import InputError
from pdectl.linear import schur_cg
from pdectl.linear.condensed import Condensed
from pdectl.linear.inverses import ControlInverse
from pdectl.linear.options import petsc_options
from pdectl.linear.spacetime.operators import SpaceTime, Stencil, Term, in_time
from pdectl.linear.system import KKT, Layout
from pdectl.parallel import Array, anywhere

STEP_SOLVER = {
    "step_ksp_rtol": 1e-12,
    "step_ksp_max_it": 300,
    "step_pc_type": "gamg",
    "step_pc_gamg_threshold": 0.01,
    "step_pc_gamg_reuse_interpolation": True,
    "step_mg_levels_ksp_type": "richardson",
    "step_mg_levels_ksp_max_it": 1,
    "step_mg_levels_pc_type": "sor",
}
