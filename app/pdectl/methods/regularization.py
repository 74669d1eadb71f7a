"""The δ in  W + δM,  which makes a step of the exact Hessian W lead towards a minimum.

It needs no inertia: as in Chiang and Zavala, An inertia-free filter line-search algorithm for
large-scale nonlinear programming, the curvature is tested along the step. M is the mass matrix.

Where the test fails, they raise δ and factorise again. Here a few more solves with the same system
span the steps for all δ at once, a Krylov space of (W + δM)⁻¹M. In it the least curvature is known,
and δ is that of a trust region (Moré and Sorensen, Computing a trust region step).
"""

from __future__ import annotations

import numpy as np

from pdectl.linear.system import KKT, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import (
    BLOCKED,
    DEEP_CUT,
    EDGE,
    FADE,
    FIRST_SHIFT,
    KRYLOV,
    KRYLOV_TOLERANCE,
    POOR_GAIN,
    RAISE,
    SEEDED,
    SETTLED_STEP,
    SHIFT_DECAY,
    SHIFT_MARGIN,
    SHRINK,
)
from pdectl.methods.hessian import curvature, curvatures
from pdectl.methods.run import Run
from pdectl.methods.scales import Reach
from pdectl.runtime.parallel import Array, anywhere, dot, total


class Regularization:
    """δ and the radius, from step to step.

    A step of length 1 moves the unknowns by their ``reach``, and with δ = 1 that costs its work.
    """

    def __init__(self, reach: Reach, run: Run) -> None:
        self._reach, self._run = reach, run
        self.shift, self._radius, self._length = 0.0, 1.0, 0.0
        self.convex = True
        """Whether the last step was Newton's own."""
        self.wary = False
        """Whether any step has met negative curvature."""
        self._lowest: Triple | None = None
        self._cut = False

    def diagonals(self, point: Point, nearness: Array) -> tuple[Array, Array]:
        """δM for the state and the control, which counts more by its ``nearness`` to a bound."""
        program, reach = point.program, self._reach
        state, control = (
            weights * groups.each(1 / (sizes**2 * groups.sums(weights)[0]))
            for weights, groups, sizes in (
                (program.weights, program.fields, np.maximum(reach.fields, point.spreads)),
                (program.control.weights, program.controls, reach.controls),
            )
        )
        self._masses = state * ~program.fixed, control * (1 + nearness)
        return self.shift * reach.work * self._masses[0], self.shift * reach.work * self._masses[1]

    def stiffen(self) -> None:
        """After a system that could not be solved."""
        self.shift = max(RAISE * self.shift, FIRST_SHIFT)

    def descending(self, system: KKT, point: Point, step: Triple, *, convex: bool) -> Triple:
        """The step to take, from the system's own. ``convex``: the Hessian is known to be."""
        self._comm = system.comm
        self._length = self._inner(step, step) ** 0.5
        moves = self._length > SETTLED_STEP or not self.convex
        doubtful = moves and (self.wary or _hollow(system, point))
        suspect = not convex and (doubtful or curvature(system, step) < 0)
        if not (self.shift or suspect or self._cut):
            self.convex = True
            return step
        nothing = Triple(*(0 * part for part in step))
        normal = self._solve(nothing._replace(adjoint=-point.linear.residual))
        basis = self._krylov(tangent := step.plus(normal, -1), point)
        projected = curvatures(system, basis)
        if not (basis and np.isfinite(projected).all()):  # Nothing is free, or a solve overflowed.
            self.shift, self.convex = 0.0, True
            return step
        values, vectors = np.linalg.eigh(projected / self._reach.work)
        own, mending = ([self._inner(b, x) for b in basis] @ vectors for x in (tangent, normal))
        pull, values = values * own + self.shift * mending, values - self.shift
        trusted = values[0] > 0 and not (self.shift or self._cut)
        shift, new = (0.0, own) if trusted else _trust_region(values, pull, self._radius)
        for vector, share in zip(basis, vectors @ (new - own), strict=True):
            step = step.plus(vector, share)

        self._lowest = Triple(*(vectors[:, 0] @ np.array(x) for x in zip(*basis, strict=True)))
        kept = 0.0 if self.convex and not shift else SHIFT_DECAY * self.shift
        self.shift = max(shift, -SHIFT_MARGIN * values[0], kept)
        self._length, self.convex = float(np.linalg.norm(new)), not shift
        self.wary |= bool(values[0] < 0)
        return step

    def adapt(self, longest: float, length: float, gain: float) -> None:
        """After a step of this ``length``, where the bounds allowed the ``longest``.

        ``gain`` is the objective's fall over what its slope promised.
        """
        taken, self._cut = length * self._length, length < DEEP_CUT * longest
        if length < longest:
            self._radius = max(taken, SHRINK * min(self._radius, self._length or np.inf))
        elif self.convex:
            self._radius = max(2 * taken, FADE * self._radius)
        elif gain < POOR_GAIN:
            self._radius = max(taken, FADE * self._radius) / 2
        elif length < 1:
            self._radius = min(max(BLOCKED * taken, SHRINK * self._radius), 2 * self._radius)
        else:
            self._radius = max(2 * taken, self._radius)

    def _krylov(self, tangent: Triple, point: Point) -> list[Triple]:
        """An M-orthonormal basis of steps that keep the linearised equation.

        It starts from the step, and from the last direction of least curvature or from noise.
        """
        noise = np.random.default_rng(self._comm.rank).normal(size=len(tangent.control))
        noise *= point.control_size
        seed = self._lowest or Triple(0 * tangent.state, noise, tangent.adjoint)
        basis: list[Triple] = []
        for x, count in ((tangent, KRYLOV), (self._pushed(seed), SEEDED)):
            for left in reversed(range(count)):
                whole = self._inner(x, x)
                for known in basis:
                    x = x.plus(known, -self._inner(known, x))
                # What is left below the solves' error no longer keeps the equation.
                if not (new := self._inner(x, x)) > (10 * KRYLOV_TOLERANCE) ** 2 * whole:
                    break
                basis.append(x := Triple(*(part / np.sqrt(new) for part in x)))
                x = self._pushed(x) if left else x
        return basis

    def _pushed(self, x: Triple) -> Triple:
        state, control = self._masses
        return self._solve(Triple(state * x.state, control * x.control, 0 * x.adjoint))

    def _solve(self, right: Triple) -> Triple:
        return self._run.solve(right, KRYLOV_TOLERANCE).step

    def _inner(self, left: Triple, right: Triple) -> float:
        pairs = zip(self._masses, left, right, strict=False)
        return sum(dot(self._comm, masses * x, y) for masses, x, y in pairs)


def _hollow(system: KKT, point: Point) -> bool:
    """Whether some unknown of a problem that is no fit has negative curvature of its own."""
    negative = any(np.any(block.full_diagonal() < 0) for block in (system.H, system.R))
    return anywhere(system.comm, negative) and not total(system.comm, point.program.observation)


def _trust_region(values: Array, pull: Array, radius: float) -> tuple[float, Array]:
    """δ and the x that minimises  Σ values x²/2 − pull x  within the radius. The values rise."""
    shift = max(-values[0], 0.0) * (1 + EDGE) + np.finfo(float).tiny * (values[0] == 0)
    x = pull / (values + shift)
    if shift and x @ x < radius**2:  # The hard case: at a saddle, nothing pulls the way down.
        x[0] = np.copysign(np.sqrt(radius**2 - x[1:] @ x[1:]), x[0])
    # Newton's method on 1/|x|, which is concave, rises to the root without passing it.
    while (size := np.linalg.norm(x)) > (1 + EDGE) * radius:
        shift += (size / radius - 1) * size**2 / np.sum(x**2 / (values + shift))
        x = pull / (values + shift)
    return shift, x
