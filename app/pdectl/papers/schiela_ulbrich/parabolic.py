"""Schiela and Ulbrich's conjugate gradients for parabolic problems (sections 2.5.2 and 4.2.1).

The iteration is the stationary one. Its solves with A + Φ and with the transpose become one sweep
forward in time and one back. Φ = √(hc) for the preconditioner Q, and Φ = 0 for Q₀.
"""

from __future__ import annotations

from pdectl.algebra import Block
from pdectl.linear.elimination.condensed import Condensed
from pdectl.linear.time_stepping import TimeStepping
from pdectl.papers.schiela_ulbrich import schur_cg
from pdectl.runtime.errors import InputError


class SchurCG(schur_cg.SchurCG):
    def _inverse(self, operator: Block) -> TimeStepping:
        return TimeStepping(operator, super()._inverse)

    def _refuse_unfit(self, condensed: Condensed) -> None:
        system = condensed.system
        if self._layout.program.control.mass.matrix is not None:
            raise _unfit("needs `mass: lumped` for a nodal control")
        if system.R.matrix is not None or (system.N is not None and not condensed.exact):
            raise _unfit("takes terms that couple state and control only if all is lumped")
        if self._robust and system.H.matrix is not None:
            raise _unfit(
                "has Q only for lumped objective terms without sensors, and for running terms only"
                " without Crank–Nicolson; `preconditioner: Q0` has no such limit"
            )


def _unfit(reason: str) -> InputError:
    return InputError(
        f"with `time`, `schur-cg` {reason}. `auto`, `multigrid` and `direct` take every problem",
        ("solver", "linear"),
    )
