"""All-at-once multigrid: state and adjoint are smoothed together, node by node."""

from pdectl.linear.multigrid.cycle import Multigrid

__all__ = ["Multigrid"]
