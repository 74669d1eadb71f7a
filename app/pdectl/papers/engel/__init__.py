"""Engel, *A Newton-multigrid method for PDE-constrained optimization*."""
