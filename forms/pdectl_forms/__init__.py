"""The mathematics of pdectl in UFL: the state equation, the objective and their Lagrangian."""
