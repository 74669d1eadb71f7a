"""The outer methods. A new one is a file here and a line in ``METHODS``."""

METHODS = {
    "auto": "pdectl.methods.auto:auto",
    "semismooth-newton": "pdectl.methods.semismooth.moreau_yosida:semismooth_newton",
    "interior-point": "pdectl.papers.hintermueller_kunisch.interior_point:interior_point",
    "newton-cg": "pdectl.methods.newton_cg.descent:newton_cg",
    "reduced-space": "pdectl.methods.reduced.sqp:reduced_space",
    "active-set": "pdectl.papers.hintermueller_kunisch.active_set:active_set",
    "path-following": "pdectl.papers.hintermueller_kunisch.path_following:path_following",
    "short-step": "pdectl.papers.hintermueller_kunisch.short_step:short_step",
}
"""Each maps a program, a start and a run to an outcome. Keyword-only parameters are options."""
