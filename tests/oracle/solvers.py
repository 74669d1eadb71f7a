"""Outside solvers. Each takes a CasADi program, and gives (solved, x, multipliers of g)."""

import casadi as ca
import clarabel
import numpy as np
from scipy import sparse

IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 200,
    "mu_strategy": "adaptive",
    "mu_min": 1e-14,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0,
    "mumps_pivtol": 1e-4,
    "tol": 1e-10,
    "compl_inf_tol": 1e-13,
    "constr_viol_tol": 1e-13,
    # Where the optimum is far smaller than its terms, rounding keeps the gradient from 1e-10.
    "acceptable_iter": 4,
    "acceptable_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-12,
    "acceptable_constr_viol_tol": 1e-11,
    "acceptable_obj_change_tol": 1e-9,
}


def with_ipopt(program):
    options = {"ipopt": IPOPT, "print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
    solver = ca.nlpsol("oracle", "ipopt", program, options | {"show_eval_warnings": False})

    def run(**data):
        found = solver(**data)
        return solver.stats()["success"], found["x"].full().ravel(), found["lam_g"].full().ravel()

    return run


def with_clarabel(program):
    x, f, g = program["x"], program["f"], program["g"]
    if not (ca.is_quadratic(f, x) and ca.is_linear(g, x)):
        raise ValueError("Clarabel takes linear-quadratic problems only")
    expand = ca.Function("qp", [x, program["p"]], [*ca.hessian(f, x), ca.jacobian(g, x), g])

    def run(x0, p, lbx, ubx, lbg, ubg):
        hessian, gradient, jacobian, offset = expand(0, p)
        rows = sparse.vstack([jacobian.sparse(), sparse.eye(len(x0))]).tocsr()
        offset = offset.full().ravel()
        lower, upper = np.r_[lbg - offset, lbx], np.r_[ubg - offset, ubx]
        equal = lower == upper
        above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
        pick = sparse.eye(len(lower)).tocsr()
        pick = sparse.vstack([pick[equal], pick[above], -pick[below]])
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-9
        settings.reduced_tol_feas = 1e-10
        settings.static_regularization_constant = 1e-10
        found = clarabel.DefaultSolver(
            sparse.triu(hessian.sparse()).tocsc(),
            gradient.full().ravel(),
            (pick @ rows).tocsc(),
            np.r_[upper[equal], upper[above], -lower[below]],
            [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())],
            settings,
        ).solve()
        return str(found.status).endswith("Solved"), np.array(found.x), pick.T @ np.array(found.z)

    return run


SOLVERS = {"ipopt": with_ipopt, "clarabel": with_clarabel}
