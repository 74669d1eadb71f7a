"""Quantities: at one time, along the steps, and in the objective."""
