"""An optimum on other meshes and steps: its limits there, its error, and tighter bounds."""
