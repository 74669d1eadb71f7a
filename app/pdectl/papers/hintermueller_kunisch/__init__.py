"""Hintermüller and Kunisch's active-set, path-following and interior-point methods."""
