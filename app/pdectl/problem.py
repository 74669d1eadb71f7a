"""An optimal control problem in UFL. A config and a user's script both end here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True, eq=False)
class Sensors:
    """The objective term ½ Σ weights |state(points) − values|²."""

    points: Any
    values: Any
    weights: Any = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Minimise  objective + cost/2 ∫|control − reference|² + sparsity ∫|control|

    subject to ``equation`` = 0, ``bcs``, and the bounds at the nodes. The values that ``state``
    and ``control`` hold are the first guess. A bound is None, a number, a Function or Constant, a
    UFL expression without derivatives, or a sequence with one of those for each component.
    """

    state: Any
    """A continuous Function of degree 1, scalar or vector-valued."""
    control: Any
    """A Function that is continuous of degree 1, cellwise constant, or real."""
    equation: Any
    """A form in state, control and one test function."""
    objective: Any
    """A functional of the state; it may hold the control too. None if there are only sensors."""
    cost: float
    bcs: Sequence[Any] = ()
    control_bounds: tuple[Any, Any] = (None, None)
    state_bounds: tuple[Any, Any] = (None, None)
    control_measure: Any = None
    """Where the control lives, or one measure for each component. Default: where it acts."""
    state_measure: Any = None
    """The state bounds hold at the nodes of this measure. Default: everywhere."""
    reference: Any = 0.0
    sparsity: float = 0.0
    mass: Literal["lumped", "consistent"] = "lumped"
    penalty: float | None = None
    """Replaces the state bounds by penalty/2 ∫ violation²."""
    lavrentiev: float | None = None
    """The state bounds then apply to state + lavrentiev·control."""
    sensors: Sequence[Sensors] = ()
    dirichlet_control: Any = None
    """An expression, linear in the control, that the state equals on ``control_measure``.

    A list has one for each measure.
    """
    upwind: Any = None
    """The convection term of ``equation``, to be stabilised by diffusion along edges."""


type Builder = Callable[[Any], Problem]
"""Makes the problem on a given DOLFINx mesh."""
