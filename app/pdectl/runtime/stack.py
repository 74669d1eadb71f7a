"""Importing this module loads MPI, PETSc and DOLFINx, or says what is wrong with them."""

from __future__ import annotations

from importlib import import_module

from pdectl.runtime import installation

installation.check_files()
try:
    # mpi4py goes first, so that it and not PETSc starts and ends MPI.
    import_module("mpi4py.MPI")
    # PETSc would read our arguments as its options, and abort on the SIGTERM that asks for a
    # checkpoint. This call does nothing if the user's script has started PETSc already.
    import_module("petsc4py").init(["pdectl", "-no_signal_handler"])
    _scalars = import_module("petsc4py.PETSc").ScalarType.__name__
    _version = import_module("dolfinx").__version__
except (ImportError, RuntimeError) as error:
    raise installation.cannot_load(error) from error
installation.check_release(_version)
installation.check_scalars(_scalars)
