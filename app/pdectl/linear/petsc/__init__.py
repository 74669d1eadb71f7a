"""Thin shells around PETSc's Krylov methods, factorisations and options."""
