"""An optimal control problem in UFL. A config and a user's script both end here."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, cast

from pdectl.problem.time import SLACK as SLACK
from pdectl.problem.time import Scheme as Scheme
from pdectl.problem.time import Time as Time
from pdectl.runtime.errors import Key

if TYPE_CHECKING:
    from pdectl.runtime.parallel import Array


@dataclass(frozen=True, eq=False)
class Sensors:
    """The objective term ½ Σ weights |state(points) − values|².

    With time it is integrated like any running term, and ``weights`` may be a function of t.
    With ``times``, one for each point, a point counts once instead, with the state at that time.
    """

    points: Any
    values: Any
    weights: Any = 1.0
    times: Any = None
    field: Any = None
    """Of a mixed state: the name of the one that they read, or that with a component's number.
    Default: all."""
    noise: float | None = None
    """The readings' standard deviation. It divides their weights by its square."""


@dataclass(frozen=True, eq=False)
class Stream:
    """The coefficients of an equation's  −div(diffusion ∇state) + velocity·∇state."""

    velocity: Any
    diffusion: Any
    stabilization: Literal["auto", "none"] = "auto"
    """`auto` adds diffusion along the streamlines. Either warns of a layer that the mesh misses."""
    field: Any = None
    """The name of the field that it carries, if the state is mixed."""


@dataclass(frozen=True, eq=False)
class Contact:
    """A joint between outer facets that face each other, and need not match.

    The flux from the ``first`` to the ``second`` is the conductance times the state's jump.
    """

    first: Any
    second: Any
    """Measures, such as ds(1) and ds(2)."""
    conductance: Any = math.inf
    """An expression on the first side, which may hold the unknowns; or inf, to join them."""
    field: Any = None
    """As for a Quantity."""
    name: str | None = None
    """With it, the summary has its flow."""
    motion: Any = None
    """For periodic faces: the (dim, dim + 1) array [R t], where R x + t takes the second onto the
    first. A vector's components are not turned."""


@dataclass(frozen=True, eq=False)
class Material:
    """A config's table of a coefficient by the state. A result's states are checked against it."""

    states: Array
    values: Array
    measure: Any
    """Where it is used."""
    key: Key
    component: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Rate:
    """Bounds on (controlₙ − controlₙ₋₁) / Δt, and the price  cost/2 ∫∫ rate²."""

    bounds: tuple[Any, Any] = (None, None)
    cost: float = 0.0
    start: Any = None
    """The control at t = 0. With it, the first step has a rate too."""


@dataclass(frozen=True, eq=False)
class Control:
    """A Function with its own region, prices and bounds. They mean what Problem's keywords do."""

    function: Any
    _: KW_ONLY
    cost: float
    name: str = "control"
    bounds: tuple[Any, Any] = (None, None)
    measure: Any = None
    reference: Any = 0.0
    sparsity: float = 0.0
    smoothness: float = 0.0
    """Adds smoothness/2 ∫|∇control|². On facets the gradient is the tangential one."""
    variation: float = 0.0
    """Adds variation ∫|∇control|, with the jumps of a cellwise one. For amplitudes, in time."""
    rate: Rate | None = None
    steady: bool = False
    """One value for all time steps. Its prices count once, and ``Time.initial`` may hold it."""
    by_case: bool = False
    """It is free in each of several ``Cases``, which share it otherwise."""
    totals: bool = False
    """The prices of its amplitudes have the weight 1, not their regions' measures."""
    dirichlet: Any = None
    points: bool = False
    """Its amplitudes stand for sources without extent."""
    key: Key = ("control",)
    """Where a config states it."""
    lumped: bool = False
    """It is the ``symbol`` of the quantity with its name, and is solved for."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StateBounds:
    """Where several overlap, the tightest holds."""

    lower: Any = None
    upper: Any = None
    of: Any = None
    """A scalar expression that is bounded in place of the state, at the nodes. One with
    derivatives, such as a stress, is taken as its mean around each node."""
    measure: Any = None
    name: str = "state"
    at_end: bool = False
    penalty: float | None = None
    lavrentiev: float | None = None
    chance: float | None = None
    """Among ``Cases`` or ``Samples``: the most probability with which they are broken anywhere."""
    key: Key = ("state",)


@dataclass(frozen=True, eq=False)
class Quantity:
    """A named number. With time it is a curve, unless it is taken ``at_end`` or ``over_time``."""

    kind: Literal["integral", "mean", "max", "min", "flow", "point", "value", "rate"]
    of: Any = None
    """A scalar expression in the state and the controls; for an integral or a mean, a
    functional will do. For a point, its coordinates. For a flow, the measure of all Dirichlet
    facets, where the conditions' nodes would not tell them. For a value, and for the time
    derivative of a rate, an expression in ``symbol``s and in controls that are numbers."""
    measure: Any = None
    """Default: all cells."""
    _: KW_ONLY
    bounds: tuple[float | None, float | None] = (None, None)
    at_end: bool = False
    over_time: bool = False
    """The integral; but the mean of a mean, and the extreme of a max or a min."""
    over_cases: bool = False
    """The weighted mean of all cases' values; but the extreme of a max or a min."""
    case: str | None = None
    """The one case whose value is bounded, and stands for the ``symbol`` in all."""
    chance: float | None = None
    """As for StateBounds."""
    origin: Any = None
    """For a flow through inner facets: the measure of the cells that it comes out of."""
    field: Any = None
    """What a flow or a point reads, unless the state is one scalar: the name of a scalar field, or
    a pair of a field's name and a component's number. A point takes any scalar expression too."""
    symbol: Any = None
    """A scalar real Function that stands for it in forms and in other quantities."""
    initial: float = 0.0
    """Of a rate, its value at t = 0. Otherwise the first guess of the ``symbol``."""
    key: Key = ()
    """Where a config states it."""

    @property
    def pooled(self) -> bool:
        """Whether it has one value for all cases."""
        return self.over_cases or self.case is not None


@dataclass(frozen=True, eq=False)
class Goal:
    """The objective term  weight · quantity;  or  ½ weight (quantity − target)²."""

    quantity: str
    weight: float = 1.0
    target: Any = None
    """A number, or a Constant that follows the time."""
    at_end: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Minimise  objective + cost/2 ∫|control − reference|² + sparsity ∫|control|

    subject to ``equation`` = 0, ``bcs``, and the bounds. The values that ``state``
    and ``control`` hold are the first guess. A bound is None, a number, a Function or Constant, a
    UFL expression without derivatives, or a sequence with one of those for each component.
    For a mixed state it may be a dict from some of its ``fields`` to those.
    """

    state: Any
    """A continuous Function of degree 1 or 2, scalar or vector-valued; or a mixed one of such."""
    control: Any
    """A Function that is continuous of degree 1 or 2, cellwise constant, or real.

    Or a ``Control``, or a list of them, in place of this Problem's keywords on the control.
    """
    equation: Any
    """A form in state, control and one test function."""
    objective: Any = None
    """A functional of the state; it may hold the control too."""
    cost: float | None = None
    bcs: Sequence[Any] = ()
    control_bounds: tuple[Any, Any] = (None, None)
    state_bounds: Any = (None, None)
    """A pair, or a list of ``StateBounds``."""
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
    stream: Stream | None = None
    positive: dict[str, Any] = field(default_factory=dict)
    """Coefficients that depend on the state, by name. No iterate makes one of them negative."""
    time: Time | None = None
    quantities: dict[str, Quantity] = field(default_factory=dict)
    goals: Sequence[Goal] = ()
    walls: Sequence[tuple[Any, Any]] = ()
    """Dirichlet values that are linear in the controls, each with the measure of its facets."""
    axisymmetric: bool = False
    """Every integral has the factor 2πx."""
    fields: Sequence[str] | None = None
    """The names of a mixed state's fields. Default: state_0, state_1, ..."""
    contacts: Sequence[Contact] = ()
    supports: dict[str, Any] = field(default_factory=dict)
    """For the fields that live on some cells only, their measure. Such a field is 0 elsewhere."""
    materials: Sequence[Material] = ()
    case: str | None = None
    """Its name among several. ``solve`` sets it."""

    @property
    def controls(self) -> list[Control]:
        if isinstance(self.control, list | tuple | Control):
            return [self.control] if isinstance(self.control, Control) else list(self.control)
        own = Control(
            self.control,
            cost=self.cost,  # type: ignore[arg-type]
            bounds=self.control_bounds,
            measure=self.control_measure,
            reference=self.reference,
            sparsity=self.sparsity,
            dirichlet=self.dirichlet_control,
        )
        return [own]

    @property
    def unknowns(self) -> list[Any]:
        """The Functions of the state and the controls."""
        return [self.state, *(control.function for control in self.controls)]

    @property
    def all_state_bounds(self) -> list[StateBounds]:
        given = self.state_bounds
        given = [given] if isinstance(given, StateBounds) else given
        if all(isinstance(entry, StateBounds) for entry in given):
            return list(given) or [StateBounds()]
        own = StateBounds(
            lower=given[0],
            upper=given[1],
            measure=self.state_measure,
            penalty=self.penalty,
            lavrentiev=self.lavrentiev,
        )
        return [own]

    @property
    def steered(self) -> list[tuple[Any, Any]]:
        """``walls``, and those of Dirichlet controls."""
        pairs = list(self.walls)
        for control in self.controls:
            listed = isinstance(control.measure, list | tuple)
            measures = control.measure if listed else [control.measure]
            if isinstance(control.dirichlet, list):
                measures = measures if listed else measures * len(control.dirichlet)
                pairs += zip(control.dirichlet, measures, strict=True)
            elif control.dirichlet is not None:
                pairs.append((control.dirichlet, measures[0]))
        return pairs


PARTS = Problem | Time | Stream | Contact | Control | Rate | StateBounds | Quantity | Goal
"""What may hold forms and Functions."""


def rebuilt[T](part: T, change: Callable[[str, Any], Any], name: str = "") -> T:
    """A copy with all that it holds changed. ``change`` gets each value with its keyword."""
    found: Any
    if isinstance(part, PARTS):
        found = replace(part, **{key: rebuilt(x, change, key) for key, x in vars(part).items()})
    elif isinstance(part, dict):
        found = {key: rebuilt(item, change, name) for key, item in part.items()}
    elif isinstance(part, list | tuple):
        found = (list if isinstance(part, list) else tuple)(rebuilt(x, change, name) for x in part)
    else:
        found = change(name, part)
    return cast(T, found)


type Builder = Callable[[Any], Problem]
"""Makes the problem on a given DOLFINx mesh."""
