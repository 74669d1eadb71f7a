"""Solves with the equation alone, and the small spaces that its solutions stay close to."""
