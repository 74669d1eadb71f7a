"""The ways to take the control out of the Newton system, before a preconditioner inverts it."""
