"""``interior-point``: the choice between its two predictor-corrector variants."""

from __future__ import annotations

from typing import Literal

from pdectl.methods.interior.restoration import with_restoration
from pdectl.methods.run import Outcome, Run, Start
from pdectl.papers.hintermueller_kunisch.mizuno_todd_ye import mizuno_todd_ye
from pdectl.program import Program


def interior_point(
    program: Program,
    start: Start,
    run: Run,
    *,
    variant: Literal["mehrotra", "mizuno-todd-ye"] = "mehrotra",
) -> Outcome:
    if variant == "mizuno-todd-ye":
        return mizuno_todd_ye(program, start, run)
    return with_restoration(program, start, run)
