"""Schiela and Ulbrich's operator preconditioning."""
