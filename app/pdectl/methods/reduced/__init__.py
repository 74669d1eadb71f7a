"""The reduced-space method, for problems in time with few controls in each step."""
