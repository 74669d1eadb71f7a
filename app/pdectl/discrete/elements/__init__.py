"""States and controls of degree 2, and states with several fields."""
