"""All-at-once multigrid: state and adjoint are smoothed together."""

from pdectl.linear.multigrid.solver import Multigrid

__all__ = ["Multigrid"]
