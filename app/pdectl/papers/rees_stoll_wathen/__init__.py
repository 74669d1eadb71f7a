"""Rees, Stoll and Wathen's all-at-once preconditioners."""
