"""The smooth functions of all cases:  f = Σ wₖ fₖ(yₖ, uₖ),  and each case's own equation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from pdectl.algebra import Block, Matrix
from pdectl.algebra.stacking import Placement, block_diagonal, in_a_column, in_turn, stacked
from pdectl.program.cases.rows import joint_slopes
from pdectl.program.model import Equations, Hessian, Iterate, Linearization, Stage
from pdectl.program.program import Program
from pdectl.runtime.parallel import Array


class JointModel:
    """Each rank has its share of the first case's state, then of the second's, and so on."""

    def __init__(
        self,
        programs: Sequence[Program],
        shares: Sequence[float],
        controls: Sequence[Placement],
        multipliers: Sequence[Placement],
    ) -> None:
        self.programs, self.shares, self._comm = programs, shares, programs[0].comm
        self.controls, self.rows = controls, multipliers
        self._states = states = in_turn(self._comm, [len(x.fixed) for x in programs])
        self.quadratic = all(program.model.quadratic for program in programs)
        # Solvers keep what they have built from a matrix as long as they meet the same object.
        self._A, self._step_A = lru_cache(1)(block_diagonal), lru_cache(1)(block_diagonal)
        self._H = lru_cache(1)(partial(block_diagonal, weights=shares))
        self._B = lru_cache(1)(partial(in_a_column, columns=controls))
        self._N = lru_cache(1)(partial(stacked, rows=states, columns=controls, weights=shares))
        self._R = lru_cache(1)(partial(stacked, rows=controls, columns=controls, weights=shares))
        self._operator: Block | None = None

    def split(self, iterate: Iterate) -> list[Iterate]:
        """Each case's part. Its adjoint and multipliers are those of its objective alone."""
        places = zip(self._states, self.controls, self.rows, self.shares, strict=True)
        return [
            Iterate(
                y(iterate.state),
                u(iterate.control),
                y(iterate.adjoint) / share,
                rows(iterate.multiplier) / share,
            )
            for y, u, rows, share in places
        ]

    def join(self, iterates: Sequence[Iterate]) -> Iterate:
        """The inverse. What is shared comes from the first case."""
        control, multiplier = (np.zeros(x[0].size) for x in (self.controls, self.rows))
        for case, iterate in reversed(list(enumerate(iterates))):
            self.controls[case].put(control, iterate.control)
            self.rows[case].put(multiplier, self.shares[case] * iterate.multiplier)
        state = np.concatenate([x.state for x in iterates])
        return Iterate(state, control, self._weighted([x.adjoint for x in iterates]), multiplier)

    def linearize(self, state: Array, control: Array) -> Linearization:
        each = [x.model.linearize(y, u) for x, y, u in self._each(state, control)]
        on_control = np.zeros(len(control))
        for place, share, linear in zip(self.controls, self.shares, each, strict=True):
            place.add(on_control, share * linear.control_gradient)
        A = _joint([x.A for x in each], self._A(tuple(x.A.matrix for x in each)))
        self._operator = self._operator if A.equals(self._operator) else A
        B = self._B(tuple(x.B for x in each))
        assert B is not None and self._operator is not None
        return Linearization(
            self._weighted([x.gradient for x in each]),
            on_control,
            np.concatenate([x.residual for x in each]),
            np.concatenate([x.load for x in each]),
            self._operator,
            B,
        )

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        pairs = zip(self.programs, self.split(iterate), strict=True)
        each = [program.model.hessian(own, convex=convex) for program, own in pairs]
        diagonal, squares = np.zeros(len(iterate.control)), dict[int, list[int]]()
        for case, (place, own) in enumerate(zip(self.controls, each, strict=True)):
            place.add(diagonal, self.shares[case] * place.factors * own.R.diagonal)
            for number in range(len(own.squares)):
                squares.setdefault(number, []).append(case)
        H = Block(
            self._weighted([x.H.diagonal for x in each]), self._H(tuple(x.H.matrix for x in each))
        )
        R = Block(diagonal, self._R(tuple(x.R.matrix for x in each)))
        found = Hessian(H, R, self._N(tuple(x.N for x in each)))
        for number, cases in squares.items():
            slopes, weights = zip(*(each[case].squares[number] for case in cases), strict=True)
            rows = in_turn(self._comm, list(map(len, weights)))
            states, controls = ([x[case] for case in cases] for x in (self._states, self.controls))
            whole = np.concatenate(
                [self.shares[k] * w for k, w in zip(cases, weights, strict=True)]
            )
            square = joint_slopes(slopes, rows, states, controls), whole
            found = replace(found, squares=(*found.squares, square))
        return found

    def tracking(self, state: Array, control: Array) -> float:
        each = [x.model.tracking(y, u) for x, y, u in self._each(state, control)]
        return float(np.dot(self.shares, each))

    def stages(self, state: Array, control: Array) -> Iterator[Stage]:
        """As a Program has them."""
        each = (x.stages(y, u) for x, y, u in self._each(state, control))
        return (partial(self._equations, stages) for stages in zip(*each, strict=True))

    def _equations(self, stages: Sequence[Stage], state: Array) -> Equations:
        each = (stage(y) for stage, y in zip(stages, np.split(state, len(stages)), strict=True))
        residuals, loads, A = zip(*each, strict=True)
        whole = _joint(A, self._step_A(tuple(x.matrix for x in A)))
        return Equations(np.concatenate(residuals), np.concatenate(loads), whole)

    def _each(self, state: Array, control: Array) -> Iterator[tuple[Program, Array, Array]]:
        for program, y, u in zip(self.programs, self._states, self.controls, strict=True):
            yield program, y(state), u(control)

    def _weighted(self, parts: Sequence[Array]) -> Array:
        return np.concatenate([w * part for w, part in zip(self.shares, parts, strict=True)])


def _joint(blocks: Sequence[Block], matrix: Matrix | None) -> Block:
    return Block(np.concatenate([block.diagonal for block in blocks]), matrix)
