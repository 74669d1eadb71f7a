"""The papers' solvers, a folder for each source. None runs by default."""
