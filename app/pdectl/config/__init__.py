"""YAML to frozen, typed settings. Nothing here needs DOLFINx, PETSc or MPI."""

# ruff: noqa: F401
# mypy: implicit-reexport

from pdectl.config.case import (
    Case,
    Member,
    adapt_settings,
    load,
    solver_settings,
    uncertain_settings,
    verify_settings,
)
from pdectl.config.clock import Span
from pdectl.config.contacts import Contact
from pdectl.config.controls import Control, Rate, State
from pdectl.config.data import Data, FileField, Matrix, PerRegion, Table, constant, expressions
from pdectl.config.equation import BoundaryCondition, Discretization, Pde, Time
from pdectl.config.expression import Algebra, Expression
from pdectl.config.fields import Elasticity, Field, FieldWall
from pdectl.config.json_schema import schema
from pdectl.config.mesh import Adapt, Box, Disc, Mesh, Region
from pdectl.config.objective import ObjectiveTerm
from pdectl.config.parser import parse
from pdectl.config.quantities import Quantity, Tune
from pdectl.config.readings import Sensors
from pdectl.config.settings import Output, Settings
from pdectl.config.solver import LINEAR_SOLVERS, METHODS, Choice, Fields, SolverSettings
from pdectl.config.verify import Verification, Verify
