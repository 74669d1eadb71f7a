"""Importing this module loads MPI and PETSc in the right order. Do so before DOLFINx or PETSc."""

from __future__ import annotations

import importlib
import importlib.util

# Only the wheel has this package; a conda, Spack or Docker DOLFINx needs nothing like it.
if importlib.util.find_spec("dolfinx_solver") is not None:
    importlib.import_module("dolfinx_solver")

# mpi4py goes first, so that it and not PETSc starts and ends MPI.
importlib.import_module("mpi4py.MPI")

# PETSc would read our arguments as its options, and abort on the SIGTERM that asks for a
# checkpoint. This call does nothing if the user's script has started PETSc already.
importlib.import_module("petsc4py").init(["pdectl", "-no_signal_handler"])
