"""The published methods and their experiments, a folder for each source. None runs by default."""
