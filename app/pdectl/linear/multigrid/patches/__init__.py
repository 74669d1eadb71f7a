"""Smoothing on patches: lines across thin cells, and balls from a held state to its control."""
