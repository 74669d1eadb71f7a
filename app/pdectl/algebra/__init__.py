"""PETSc matrices that act on each rank's NumPy share of a vector."""

from pdectl.algebra.matrix import (
    Block,
    Matrix,
    add,
    as_vector,
    compact,
    interleaved,
    per_weight,
    prune,
    stored,
    zeros,
)

__all__ = [
    "Block", "Matrix", "add", "as_vector", "compact", "interleaved", "per_weight", "prune",
    "stored", "zeros",
]  # fmt: skip
