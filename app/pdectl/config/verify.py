"""The `verify` section: how a control is checked on the real part."""

from __future__ import annotations

from typing import Annotated, Literal

from pdectl.config import values
from pdectl.config.faults import shown
from pdectl.config.section import Parsed, Scope, Section, key
from pdectl.config.values import LABEL, Count, any_of

MOST_REFINEMENTS = 10


class Verify(Section):
    """The finer run that checks the optimal control. Without its keys, pdectl chooses."""

    refine: (
        Annotated[
            int, Parsed(values.whole(0, MOST_REFINEMENTS), LABEL | {"title": "whole number ≥ 0"})
        ]
        | None
    ) = key("So many uniform refinements of the mesh. Beside `steps`, the default is 1.", None)
    steps: Count | None = key("So many steps for each. Beside `refine`, the default is 4.", None)
    tighten: bool = key("Move the bounds in, until the control keeps them in that run.", False)


def _read(value: object, scope: Scope) -> Verify | Literal["none"]:
    if value == "none":
        return "none"
    if not isinstance(value, dict):
        raise ValueError(f"expected `none`, or keys such as `refine: 1`, not {shown(value)}")
    return Verify.checked(value, scope)


Verification = Annotated[
    Verify | Literal["none"],
    Parsed(_read, any_of("section, or `none`", {"$link": "Verify"}, {"const": "none"})),
]
