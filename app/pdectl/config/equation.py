"""The sections that state the equation: the PDE, its walls, time and the discretisation."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal

from pydantic import field_validator

from pdectl.config import data
from pdectl.config.controls import NEEDS_TIME
from pdectl.config.data import Term
from pdectl.config.faults import Fault
from pdectl.config.section import Raw, Scope, Section, key
from pdectl.config.sheets import keys
from pdectl.config.values import Count, Numbers, Positive, Where


class Pde(Section):
    """capacity ∂state/∂t − div(diffusion ∇state) + convection·∇state + reaction state
    + nonlinearity(state) = source + profile control
    """

    diffusion: data.Diffusion = key("Positive; or a matrix, as rows.", 1)
    convection: data.Vector | None = key(
        "The velocity: one entry for each axis, or a vector field in a file.", None
    )
    reaction: Term = key("The factor of the state.", 0)
    nonlinearity: data.Nonlinearity | None = key("A term in `state`, such as `state^3`.", None)
    source: Term = key("The right side, without the control.", 0)
    capacity: data.Positive = key("The factor of the time derivative. With `time` only.", 1)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        if "capacity" in raw and not scope.timed:
            yield ("capacity",), NEEDS_TIME


class BoundaryCondition(Section):
    """state = dirichlet, or diffusion ∂state/∂n + robin (state − ambient) + nonlinearity(state)
    = neumann + profile control
    """

    where: Where = key("The facets.")
    dirichlet: Term | None = key("The state's value. The later entry wins a node.", None)
    neumann: Term | None = key("The flux into the domain.", None)
    robin: Term | None = key("The transfer coefficient.", None)
    ambient: Term | None = key("The outside value for `robin`; 0 if left out.", None)
    nonlinearity: data.Nonlinearity | None = key("A loss in `state`, such as `state^4`.", None)
    inner: bool = key("Whether it is meant for facets inside the part.", False)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        for name in ("neumann", "robin", "nonlinearity"):
            if name in raw and "dirichlet" in raw:
                yield (name,), "has no effect beside `dirichlet`; keep one of the two"
        if "ambient" in raw and "robin" not in raw:
            yield ("ambient",), "has no effect without `robin` in the same entry"


class Time(Section):
    """Makes the problem time-dependent, from t = 0."""

    end: Positive | None = key("The final time. Required, unless there are `times`.", None)
    steps: Count | None = key("The number of equal steps. Required with `end`.", None)
    times: Numbers | None = key("Unequal steps: all times, rising from 0.", None)
    initial: data.Initial = key("The state at t = 0.", 0)
    scheme: Literal["backward-euler", "crank-nicolson", "bdf2"] = key(
        "Of first order; of second order; of second order and damping.", "backward-euler"
    )
    periodic: bool = key(
        "The state at the start is that at the end, and `initial` a first guess.", False
    )
    unit: Literal["us", "ms", "s", "min", "h", "d", "yr"] | None = key(
        "The unit of all times here. Times in CSV files are converted to it.", None
    )
    start: keys.Start | None = key(
        "The date or clock time of t = 0, for all files. By default their earliest row.", None
    )

    @property
    def step_count(self) -> int:
        return self.steps or len(self.times or ()) - 1

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        for name in ("end", "steps"):
            if name in raw and "times" in raw:
                yield (name,), "cannot stand beside `times`; keep one of the two"
            elif name not in raw and "times" not in raw:
                yield (name,), "is required"

    @field_validator("times")
    @classmethod
    def _rising(cls, times: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if times is not None and (len(times) < 2 or times[0] != 0):
            raise ValueError("needs 0 and at least one later time")
        for before, after in pairwise(times or ()):
            if after <= before:
                raise ValueError(f"must rise, but {after:g} follows {before:g}")
        return times


class Discretization(Section):
    """The elements, and how the integrals are formed."""

    degree: Literal[1, 2] = key(
        "Of the state and of nodal controls. At 2 the bounds hold between the nodes too, cells"
        " follow a round geometry, and `mass` is always `consistent`.",
        1,
    )
    mass: Literal["lumped", "consistent"] = key(
        "The vertex rule or Galerkin integrals, for terms without a derivative.", "lumped"
    )
    stabilization: Literal["auto", "upwind", "none"] = key(
        "Where the cell Péclet number exceeds 1, `auto` adds diffusion along the streamlines."
        " `upwind` adds it along edges: that keeps the maximum principle, but smears a plume.",
        "auto",
    )
    data: Literal["auto", "nodal", "integrated"] = key(
        "Sources, fluxes and amplitudes' profiles are taken at nodes and steps, or integrated"
        " between them. `auto` integrates those that the nodes would miss.",
        "auto",
    )

    @property
    def rule(self) -> Literal["lumped", "consistent"]:
        return self.mass if self.degree == 1 else "consistent"
