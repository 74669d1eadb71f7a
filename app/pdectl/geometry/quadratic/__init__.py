"""Cells with the nodes of degree 2: the reference cell, their numbering, and curved edges."""
