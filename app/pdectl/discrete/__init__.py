"""From a Problem in UFL to a Program in PETSc."""
