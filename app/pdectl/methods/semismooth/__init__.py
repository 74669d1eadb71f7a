"""Semismooth Newton along the Moreau–Yosida path."""
