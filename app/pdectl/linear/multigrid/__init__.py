"""All-at-once multigrid: state and adjoint are smoothed together."""
