"""Gmsh's mesh files, and the scripts and CAD models that Gmsh meshes."""
