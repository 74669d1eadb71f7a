"""Takes a problem through its meshes: levels, starts, resuming and the final check."""
