"""Schiela and Ulbrich's conjugate gradients for parabolic problems (sections 2.5.2 and 4.2.1).

The iteration is the stationary one. Its solves with A + Φ and with the transpose become one sweep
forward in time and one back. Φ = √(hc) for the preconditioner Q, and Φ = 0 for Q₀.
"""

from __future__ import annotations

from functools import cache

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.spacetime import in_time
from pdectl.errors import InputError
from pdectl.linear.condensed import Condensed
from pdectl.linear.published.inverses import Inner, OperatorInverse
from pdectl.linear.published.schiela_ulbrich import schur_cg
from pdectl.linear.system import Layout
from pdectl.parallel import Array


class Sweeps(OperatorInverse):
    """Time stepping. Consecutive steps with the same operator share their solver."""

    def __init__(self, operator: Block, kind: Inner, layout: Layout) -> None:
        self.operator, A = operator, in_time(operator.matrix)
        diagonal = operator.diagonal.reshape(-1, A.steps)
        for term in A.terms:
            if term.blocks.diagonal is not None:
                diagonal = diagonal + term.inner.now * term.blocks.diagonal

        @cache
        def combined(*matrices: Matrix | None) -> Matrix | None:
            whole = None
            for term, matrix in zip(A.terms, matrices, strict=True):
                whole = add(whole, matrix and matrix.like(term.inner.now * matrix.csr()))
            return whole

        self._terms = [term for term in A.terms if term.inner.before]
        self._solvers: list[OperatorInverse] = []
        for n in range(A.steps):
            block = Block(diagonal[:, n].copy(), combined(*(t.blocks.matrices[n] for t in A.terms)))
            same = n > 0 and block.equals(self._solvers[-1].operator)
            solver = self._solvers[-1] if same else OperatorInverse(block, kind, layout, "schur_")
            self._solvers.append(solver)
        self.forward, self.backward = self._forward, self._backward

    def _forward(self, load: Array) -> Array:
        x = load.reshape(-1, len(self._solvers)).T.copy()
        for n, solver in enumerate(self._solvers):
            for term in self._terms if n else ():
                x[n] -= term.inner.before * (term.blocks.at(n) @ x[n - 1])
            x[n] = solver.forward(x[n])
        return x.T.ravel()

    def _backward(self, load: Array) -> Array:
        x = load.reshape(-1, len(self._solvers)).T.copy()
        for n, solver in reversed(list(enumerate(self._solvers))):
            x[n] = solver.backward(x[n])
            for term in self._terms if n else ():
                x[n - 1] -= term.inner.before * term.blocks.at(n).transposed_times(x[n])
        return x.T.ravel()


class SchurCG(schur_cg.SchurCG):
    def _inverse(self, operator: Block) -> OperatorInverse:
        return Sweeps(operator, self._inner, self._layout)

    def _refuse_unfit(self, condensed: Condensed) -> None:
        system = condensed.system
        if self._layout.program.control.mass.matrix is not None:
            raise _unfit("needs `mass: lumped` for a nodal control")
        if system.R.matrix is not None or (system.N is not None and not condensed.exact):
            raise _unfit("takes terms that couple state and control only if all is lumped")
        if self._robust and system.H.matrix is not None:
            raise _unfit(
                "has Q only for lumped objective terms without sensors, and for running terms only"
                " with backward Euler; `preconditioner: Q0` has no such limit"
            )


def _unfit(reason: str) -> InputError:
    return InputError(
        f"with `time`, `schur-cg` {reason}. `auto`, `multigrid` and `direct` take every problem",
        ("solver", "linear"),
    )
