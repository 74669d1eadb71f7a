"""What a control does on the real part, as runs on other meshes and steps show it."""
