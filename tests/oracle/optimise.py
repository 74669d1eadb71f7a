"""Scale a problem, hand it to an outside solver, and describe the optimum."""

from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from oracle.box import listed
from oracle.problem import Problem
from oracle.solvers import SOLVERS


@dataclass
class Reference:
    """With `time`, the state, the control and each amplitude have one row for each step."""

    status: str
    objective: float = np.nan  # without the penalty
    penalty: float = 0.0
    penalised: bool = False  # the state bounds need not hold
    multiplier_mass: float = 0.0  # Σ|λ| of the exact state bounds
    magnitude: float = np.nan  # the objective and the penalty, with no cancellation between terms
    rounding: float = 0.0  # a few units in the last place of ∫ state² + target², and of the PDE
    bounded_range: tuple = (-np.inf, np.inf)  # that the exact bounds imply for the whole state
    points: np.ndarray | None = None
    state: np.ndarray | None = None
    control: np.ndarray | None = None  # by increasing node or cell number, on its region only
    amplitudes: dict = field(default_factory=dict)


def solve(config, solver="ipopt"):
    """The optimum of a config on a box. `clarabel` takes linear-quadratic problems only."""
    problem = Problem(config)
    exact = "penalty" not in config.get("state", {})
    broken = abs(problem.fixed - np.clip(problem.fixed, problem.lower, problem.upper))
    if exact and np.any(broken > 1e-12 * max(problem.state_data)):
        return Reference("infeasible")
    program = Program(problem, solver)
    scales = first_scales(problem)
    # The size of the optimum is known only from the optimum: solve until the scales fit it.
    for _ in range(4):
        solved, state, control, mass = program.solve(scales)
        if not solved and exact and program.has_bounds:
            missed = Program(problem, solver, elastic=True).solve(scales)
            if missed[0] and excess(problem, *missed[1:3]).max() > 1e-4 * scales[0]:
                return Reference("infeasible")
        found = describe(problem, state, control, mass)
        sizes = [abs(state).max(), abs(control).max(), found.magnitude + 1e6 * found.rounding]
        fitted = np.fmax(sizes, 1e-6 * scales)
        if solved and scales[2] < 30 * fitted[2]:
            # On thin cells under an offset, the matrix's last digits already move the optimum.
            _, jacobian = problem.linearise(state, control)
            found.rounding += 1e-15 * abs(program.adjoint) @ (abs(jacobian) @ abs(state))
            return found
        scales = np.fmax(fitted, [1e-2, 1e-2, 0] * scales)
    return Reference("failed")


def evaluate(config, control):
    """The state and the objective of a control: a number, or an array like `Reference.control`."""
    problem = Problem(config)
    control = np.broadcast_to(np.ravel(control), problem.control.numel())
    return describe(problem, problem.simulate(control), control, 0.0)


def excess(problem, state, control):
    bounded = problem.at(problem.bounded, state, control)
    return abs(bounded - np.clip(bounded, problem.lower, problem.upper))


def describe(problem, state, control, multiplier_mass):
    config, bounds = problem.config, problem.config.get("state", {})
    values = problem.at(problem.values, state, control)
    integrands = problem.at(problem.integrands, state, control)
    misfit = values - problem.targets
    positive = problem.weights @ misfit**2 / 2 + problem.l1 @ abs(control)
    violation = problem.bound_weights @ excess(problem, state, control) ** 2
    penalty = bounds.get("penalty", 0) * violation / 2
    everywhere = len(problem.lower) == len(state) and not {"penalty", "lavrentiev"} & set(bounds)
    shape = (problem.steps, -1) if "time" in config else (-1,)
    control = control.reshape(shape)
    names = listed(config["control"].get("where", "domain"))
    has_amplitudes = config["control"].get("space") == "amplitude"
    return Reference(
        "converged",
        objective=positive + integrands.sum(),
        penalty=penalty,
        penalised="penalty" in bounds,
        multiplier_mass=0.0 if "penalty" in bounds else multiplier_mass,
        magnitude=positive + abs(integrands).sum() + penalty,
        rounding=1e-15 * problem.weights @ (values**2 + problem.targets**2),
        bounded_range=(problem.lower.min(), problem.upper.max())
        if everywhere
        else (-np.inf, np.inf),
        points=problem.box.points,
        state=state.reshape(shape),
        control=control,
        amplitudes=dict(zip(names, control.T.tolist(), strict=True)) if has_amplitudes else {},
    )


def first_scales(problem):
    """Guessed sizes of the state, of a control that moves it so far, and of the objective."""
    state = max(problem.state_data) or 1.0
    y, u = np.full(problem.state.numel(), state), np.ones(problem.control.numel())
    residual, jacobian = problem.linearise(y, 0 * u)
    action = problem.at(ca.jtimes(problem.residual, problem.control, ca.DM(u)), y, u)
    shifted = jacobian + 1e-9 * sparse.diags(jacobian.diagonal())
    response = abs(spsolve(shifted.tocsc(), action)).max()
    # An insulated body has no finite response, but no row can be outweighed much more than this.
    direct = abs(action / jacobian.diagonal()).max()
    control = state / (min(response, 10 * len(residual) * direct) or 1.0)
    objective = max(describe(problem, guess, 0 * u, 0).magnitude for guess in (y, -y))
    return np.array([state, control, objective])


class Program:
    """The smooth program in scaled unknowns, with the scales as parameters.

    |control| becomes an unknown above ±control, and a penalised violation a free slack.
    The elastic program minimises the squared slack alone: zero if the bounds can hold.
    """

    def __init__(self, problem, solver, elastic=False):
        self.problem = p = problem
        penalty = p.config.get("state", {}).get("penalty")
        # Bounds on fixed values would be redundant rows, whose multipliers are arbitrary.
        kept = (np.isfinite(p.lower) | np.isfinite(p.upper)) & (np.isnan(p.fixed) | bool(penalty))
        self.kept = kept = np.flatnonzero(kept)
        self.has_bounds = len(kept) > 0
        y, u = ca.MX.sym("y", p.state.numel()), ca.MX.sym("u", p.control.numel())
        slack = ca.MX.sym("slack", len(kept) if penalty or elastic else 0)
        modulus = ca.MX.sym("modulus", u.numel() if p.l1.any() and not elastic else 0)
        Y, U, J, rows = *(ca.MX.sym(name) for name in "YUJ"), ca.MX.sym("rows", y.numel())
        parts = [p.smooth_objective, p.residual, p.bounded[kept.tolist(), 0]]
        objective, residual, bounded = ca.substitute(parts, [p.state, p.control], [Y * y, U * u])
        constraints = [residual / rows, bounded / Y]
        if slack.numel():
            constraints[1] -= slack
            objective += (penalty or 0) * Y**2 * ca.dot(ca.DM(p.bound_weights[kept]), slack**2) / 2
        if modulus.numel():
            constraints += [modulus - u, modulus + u]
            objective += U * ca.dot(ca.DM(p.l1), modulus)
        self.extra, self.moduli = slack.numel() + modulus.numel(), 2 * modulus.numel()
        self.run = SOLVERS[solver](
            {
                "x": ca.vertcat(y, u, slack, modulus),
                "p": ca.vertcat(Y, U, J, rows),
                "f": ca.sumsqr(slack) + 1e-14 * ca.sumsqr(u) if elastic else objective / J,
                "g": ca.vertcat(*constraints),
            }
        )

    def solve(self, scales):
        """Whether it was solved, the state, the control, and Σ|λ| of the state bounds."""
        p, (Y, U, J) = self.problem, scales
        n, m = p.state.numel(), p.control.numel()
        _, jacobian = p.linearise(np.full(n, Y), np.zeros(m))
        rows = Y * abs(jacobian).max(axis=1).toarray().ravel()
        free, extra = np.full(n, np.inf), np.full(self.extra, np.inf)
        solved, x, multipliers = self.run(
            x0=np.r_[np.full(n, 0.1), np.zeros(m + self.extra)],
            p=np.r_[scales, rows],
            lbx=np.r_[-free, p.control_lower / U, -extra],
            ubx=np.r_[free, p.control_upper / U, extra],
            lbg=np.r_[np.zeros(n), p.lower[self.kept] / Y, np.zeros(self.moduli)],
            ubg=np.r_[np.zeros(n), p.upper[self.kept] / Y, np.full(self.moduli, np.inf)],
        )
        self.adjoint = multipliers[:n] * J / rows
        mass = abs(multipliers[n : n + len(self.kept)]).sum() * J / Y
        return solved, Y * x[:n], U * x[n : n + m], mass
