"""Error bars on what is fitted to readings, by Laplace's approximation."""
