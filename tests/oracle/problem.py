"""A config as a finite-dimensional problem in CasADi symbols.

A stationary problem is one step of length 1 without a time derivative.
"""

import casadi as ca
import numpy as np
from scipy.sparse.linalg import spsolve

from oracle.box import Box, listed, to_casadi
from oracle.control import Control, tightest
from oracle.equation import is_streamlined, pde_residual


class Problem:
    """`state` and `control` hold all steps, one after the other; so does every other vector."""

    def __init__(self, config):
        self.config, self.box = config, Box(config)
        self.lumped = config.get("discretization", {}).get("mass", "lumped") == "lumped"
        self.parts = Control.parts(self.box, config["control"], self.lumped)
        time = config.get("time")
        self.times = np.array([0.0, 1.0])
        if time:
            self.times = np.array(
                time.get("times") or np.linspace(0, time["end"], time["steps"] + 1)
            )
        self.steps = len(self.times) - 1
        slopes = differentiation(self.times, 2 if time and time.get("scheme") == "bdf2" else 1)
        # An integral over time is the end value of the scheme's solution to y' = integrand.
        durations = np.linalg.inv(slopes[:, 1:])[-1]
        self.midpoint = bool(time) and time.get("scheme") == "crank-nicolson"
        nodes, sizes = len(self.box.points), [part.size for part in self.parts]
        self.state = ca.MX.sym("state", nodes * self.steps)
        self.control = ca.MX.sym("control", sum(sizes) * self.steps)

        # The objective is ½ Σ weight (value − target)² + Σ integrands + Σ l1 |control|.
        self._squares, self._integrands = [], [ca.MX.zeros(1)]
        self._rows, self._bounded, self._control_bounds = [], [], []
        self.state_data = [0.0]  # values that tell how large a state is
        history = []
        if time:
            history = [self.box.data(time.get("initial", 0), self.box.points, None, 0)]
            self.state_data.append(abs(history[0]).max())
        states, controls = ca.vertsplit(self.state, nodes), ca.vertsplit(self.control, sum(sizes))
        for n, (state, control) in enumerate(zip(states, controls, strict=True), start=1):
            pieces = ca.vertsplit(control, np.cumsum([0, *sizes]).tolist())
            history.append(state)
            self.dt = durations[n - 1]
            rate = (
                sum(w * y for w, y in zip(slopes[n - 1], history, strict=False) if w)
                if time
                else None
            )
            mean = (history[-2] + state) / 2 if self.midpoint else state
            self._add_step(self.times[n] if time else 0, state, mean, rate, pieces)
        for term in listed(config["objective"]):
            if term.get("at") == "end":
                self._add_term(term, self.times[-1], states[-1], 1)

        self.residual, self.integrands = ca.vertcat(*self._rows), ca.vertcat(*self._integrands)
        self.values, self.targets, self.weights = stack(self._squares)
        self.bounded, self.lower, self.upper, self.bound_weights, self.fixed = stack(self._bounded)
        self.control_lower, self.control_upper = np.hstack(self._control_bounds)
        self.control_weights = np.kron(durations, np.hstack([p.weights for p in self.parts]))
        self.l1 = config["control"].get("sparsity", 0) * self.control_weights
        misfit = ca.dot(ca.DM(self.weights), (self.values - self.targets) ** 2)
        self.smooth_objective = misfit / 2 + ca.sum1(self.integrands)
        jacobians = [ca.jacobian(self.residual, self.state)]
        self._linearise = ca.Function(
            "pde", [self.state, self.control], [self.residual, *jacobians]
        )

    def _add_step(self, end, state, mean, rate, pieces):
        t = end - self.dt / 2 if self.midpoint else end
        rows = pde_residual(self.box, self.config, self.lumped, t, mean, rate)
        settings = self.config["control"]
        trace, controlled = 0, np.zeros(len(self.box.points))
        for part, control in zip(self.parts, pieces, strict=True):
            if settings.get("type") == "dirichlet":
                trace += to_casadi(part.trace(t)) @ control
                controlled[part.nodes] = 1
            else:
                rows -= (
                    to_casadi(part.source(t, is_streamlined(self.box, self.config, t))) @ control
                )
            weights = self.dt * settings["cost"] * part.rule.weights
            self._squares.append((to_casadi(part.values) @ control, part.reference(t), weights))
            self._control_bounds.append(part.bounds(t))
        rows = select(1 - controlled, rows) + select(controlled, mean - trace)
        given = self._dirichlet(end)
        fixed = ~np.isnan(given)
        self._rows.append(select(~fixed, rows) + select(fixed, state - np.nan_to_num(given)))
        self.state_data.append(abs(np.nan_to_num(given)).max())
        for term in listed(self.config["objective"]):
            if term.get("at") != "end":
                self._add_term(term, t, mean, self.dt)
        self._add_bounds(end, state, pieces[0], given)

    def _dirichlet(self, t):
        """The fixed values, and NaN at the other nodes."""
        given = np.full(len(self.box.points), np.nan)
        for condition in self.config.get("boundary_conditions", []):
            if "dirichlet" in condition:
                rule = self.box.rule(condition["where"], True)
                given[rule.node] = rule.data(condition["dirichlet"], t)
        return given

    def _add_term(self, term, t, state, duration):
        if "points" in term:
            points = np.array(term["points"], dtype=float)
            values = to_casadi(self.box.probes(points)) @ state
            each = zip(term["values"], points, strict=True)
            targets = np.hstack([self.box.data(value, x[None], None, t) for value, x in each])
            weights = duration * self.box.data(term.get("weight", 1), points, None, t)
        else:
            rule = self.box.rule(term.get("where", "domain"), self.lumped)
            values = rule.symbolic_values @ state
            weights = duration * rule.weights * rule.data(term.get("weight", 1), t)
            if "integrand" in term:
                self._integrands.append(ca.DM(weights) * rule.data(term["integrand"], t, values))
                return
            targets = rule.data(term["target"], t)
        self._squares.append((values, targets, weights))
        self.state_data.append(abs(targets).max())

    def _add_bounds(self, t, state, control, given):
        settings = self.config.get("state", {})
        rule = self.box.rule(settings.get("where", "domain"), True)
        nodes, owners = np.unique(rule.node, return_inverse=True)
        lower, upper = tightest(settings, lambda d: rule.data(d, t), owners, len(nodes))
        bounded, fixed = state[nodes.tolist()], given[nodes]
        if "lavrentiev" in settings:
            positions = np.searchsorted(self.parts[0].nodes, nodes)
            bounded += settings["lavrentiev"] * control[positions.tolist()]
            fixed = np.full(len(nodes), np.nan)
        weights = self.dt * np.bincount(owners, rule.weights)
        self._bounded.append((bounded, lower, upper, weights, fixed))

    def at(self, expression, state, control):
        """The numerical value of one of the problem's symbolic vectors."""
        function = ca.Function("value", [self.state, self.control], [expression])
        return function(state, control).full().ravel()

    def linearise(self, state, control):
        residual, jacobian = self._linearise(state, control)
        return residual.full().ravel(), jacobian.sparse()

    def simulate(self, control):
        """Newton's method, in steps no longer than the state or its data."""
        control = np.broadcast_to(np.ravel(control), self.control.numel())
        typical = max(self.state_data) or 1.0
        state = np.full(self.state.numel(), typical)
        for _ in range(200):
            residual, jacobian = self.linearise(state, control)
            step = spsolve(jacobian, residual)
            length, size = abs(step).max(), max(typical, abs(state).max())
            state = state - step * size / max(size, length)
            if length <= 1e-7 * size:
                return state
        raise RuntimeError("the forward solve did not converge")


def differentiation(times, degree):
    """Row n − 1 gives the slope at times[n] of the polynomial through the last few values."""
    matrix = np.zeros((len(times) - 1, len(times)))
    for n in range(1, len(times)):
        back = 1 if starts_afresh(np.diff(times), n - 1) else degree
        used, length = slice(n - back, n + 1), times[n] - times[n - 1]
        powers = np.vander((times[used] - times[n]) / length, increasing=True)
        matrix[n - 1, used] = np.linalg.inv(powers)[1] / length
    return matrix


def starts_afresh(lengths, n):
    """At the first step, where equal steps begin or end, and after fast growth."""

    def change(k):
        return abs(np.log(lengths[k] / lengths[k - 1])) if 0 < k < len(lengths) else 0

    if change(n) <= 0.05:
        return n == 0
    if min(change(n - 1), change(n + 1)) < 0.01:
        return True
    return lengths[n] > (1 + 2**0.5) * min(lengths[n - 2 : n])


def select(mask, vector):
    kept = np.flatnonzero(mask).tolist()
    size = len(mask)
    return ca.DM.triplet(kept, kept, ca.DM.ones(len(kept)), size, size) @ vector


def stack(records):
    """Join tuples of one symbolic vector and some arrays."""
    symbolic, *numeric = zip(*records, strict=True)
    return ca.vertcat(*symbolic), *map(np.concatenate, numeric)
