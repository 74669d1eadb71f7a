"""The outer methods. A new one is a file here and a line in ``METHODS``."""

METHODS = {
    "auto": "pdectl.methods.auto:auto",
    "semismooth-newton": "pdectl.methods.semismooth_newton:semismooth_newton",
    "interior-point": "pdectl.methods.interior_point:interior_point",
    "active-set": "pdectl.methods.active_set:active_set",
    "path-following": "pdectl.methods.path_following:path_following",
    "short-step": "pdectl.methods.short_step:short_step",
}
"""Each maps a program, a start and a run to an outcome. Keyword-only parameters are options."""
