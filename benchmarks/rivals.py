"""Other solvers on the same discrete problems. Only their solve phase is timed.

python benchmarks/rivals.py ipopt|piqp|clarabel|l-bfgs-b DIM CELLS [OPTIMUM]

At the interior nodes of a box of simplices, the lumped scheme is the five- or seven-point one.
"""

import json
import sys
import time
from functools import reduce
from pathlib import Path

import numpy as np
from scipy import sparse

ACCURACY = 1e-8
"""Of the optimality conditions, or for L-BFGS-B of the objective."""


class Scheme:
    """−Δ at the interior nodes, and the target. Sums over nodes are integrals up to ``volume``."""

    def __init__(self, dim, cells, low, target):
        h, axis = (1 - low) / cells, np.linspace(low, 1, cells + 1)
        line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(cells - 1,) * 2) / h**2
        self.laplacian = reduce(sparse.kronsum, [line] * dim).tocsc()
        self.target = target(*np.meshgrid(*[axis[1:-1]] * dim, indexing="ij")).ravel()
        self.volume = h**dim

    def gain(self, state, control, cost):
        """The objective, less that of the zero control: the boundary's share drops out."""
        misfit = np.sum((state - self.target) ** 2 - self.target**2)
        return self.volume * (misfit + cost * control @ control) / 2


def state_bound(solver, dim, cells, cost=0.1, bound=0.01):
    """Hintermüller and Kunisch's problem 1, as  min ½xᵀPx + qᵀx,  Ex = 0,  state ≤ bound."""
    scheme = Scheme(dim, cells, 0, lambda x, y, *_: 10 * (np.sin(2 * np.pi * x) + y))
    n = len(scheme.target)
    P = sparse.diags(np.repeat([1, cost], n)).tocsc()
    q = np.r_[-scheme.target, np.zeros(n)]
    E = sparse.hstack([scheme.laplacian, -sparse.eye(n)]).tocsc()
    solve = solver(P, q, E, np.repeat([bound, np.inf], n))
    began = time.perf_counter()
    x = solve()
    return time.perf_counter() - began, scheme.gain(x[:n], x[n:], cost)


def ipopt(P, q, E, upper):
    import casadi as ca

    x, P, E = ca.MX.sym("x", len(q)), ca.DM(P), ca.DM(E)
    program = {"x": x, "f": ca.dot(x, P @ x) / 2 + ca.dot(ca.DM(q), x), "g": E @ x}
    options = {"tol": ACCURACY, "mehrotra_algorithm": "yes", "print_level": 0, "sb": "yes"}
    options |= {"hessian_constant": "yes", "jac_c_constant": "yes"}
    solver = ca.nlpsol("rival", "ipopt", program, {"ipopt": options, "print_time": False})
    return lambda: solver(ubx=upper, lbg=0, ubg=0)["x"].full().ravel()


def piqp(P, q, E, upper):
    import piqp

    def solve():
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_rel = ACCURACY
        solver.setup(P, q, E, np.zeros(E.shape[0]), x_u=upper)
        solver.solve()
        return solver.result.x

    return solve


def clarabel(P, q, E, upper):
    import clarabel

    n, settings = E.shape[0], clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    rows, sides = sparse.vstack([E, sparse.eye(n, 2 * n)]).tocsc(), np.r_[np.zeros(n), upper[:n]]
    cones = [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(n)]
    return lambda: np.array(clarabel.DefaultSolver(P, q, rows, sides, cones, settings).solve().x)


def reduced_problem(dim, cells, optimum, cost=1e-3, limit=10):
    """SciPy's L-BFGS-B with CG and GAMG for state and adjoint. It is told when it has arrived."""
    import pdectl.runtime.stack  # noqa: F401

    # isort: split
    from petsc4py import PETSc
    from scipy.optimize import Bounds, minimize

    scheme = Scheme(dim, cells, -1, lambda x, *_: np.where(abs(x) < 0.5, 1.0, -2.0))
    csr, n = scheme.laplacian.tocsr(), len(scheme.target)
    began, ksp = time.perf_counter(), PETSc.KSP().create()
    ksp.setOperators(PETSc.Mat().createAIJ(csr.shape, csr=(csr.indptr, csr.indices, csr.data)))
    ksp.setType("cg")
    ksp.pc.setType("gamg")
    ksp.setTolerances(rtol=ACCURACY)
    ksp.setInitialGuessNonzero(True)
    state, adjoint = np.zeros((2, n))

    def objective(control):
        ksp.solve(PETSc.Vec().createWithArray(control.copy()), wrapped[0])
        ksp.solve(PETSc.Vec().createWithArray(state - scheme.target), wrapped[1])
        return scheme.gain(state, control, cost) / scheme.volume, adjoint + cost * control

    def stop_on_arrival(intermediate_result):
        if intermediate_result.fun * scheme.volume - optimum <= ACCURACY * abs(optimum):
            raise StopIteration

    wrapped = [PETSc.Vec().createWithArray(values) for values in (state, adjoint)]
    bounds, options = Bounds(-limit, limit), {"ftol": 0, "gtol": 0}
    found = minimize(
        objective, np.zeros(n), jac=True, bounds=bounds, callback=stop_on_arrival, options=options
    )
    return time.perf_counter() - began, found.fun * scheme.volume


if __name__ == "__main__":
    name, dim, cells = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    if name == "l-bfgs-b":
        seconds, gain = reduced_problem(dim, cells, float(sys.argv[4]))
    else:
        solver = {"ipopt": ipopt, "piqp": piqp, "clarabel": clarabel}[name]
        seconds, gain = state_bound(solver, dim, cells)
    Path("out").mkdir(exist_ok=True)
    Path("out/summary.json").write_text(json.dumps({"seconds": {"solve": seconds}, "gain": gain}))
