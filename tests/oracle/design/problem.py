"""A design problem for IPOPT, of degree 1 or 2, from any start."""

from typing import NamedTuple

import casadi as ca
import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import spsolve

from oracle.box import Rule, listed
from oracle.controls.parts import Body
from oracle.controls.problem import Problem
from oracle.solvers import IPOPT

NEARBY = {"mu_strategy": "monotone", "mu_init": 1e-9, "bound_push": 1e-9, "bound_frac": 1e-9}
"""With these, IPOPT stays at a local optimum from which it starts."""


class QuadraticBody(Body):
    """The unknowns are Bernstein coefficients on triangles, and every rule is Gauss's."""

    def __init__(self, config):
        super().__init__(config)
        mesh, self._quadratic = self.mesh, {}
        vertices, edges = mesh.nvertices, np.arange(mesh.nfacets)
        ends = sparse.csr_matrix(
            (np.ones(2 * len(edges)), (np.tile(edges, 2), mesh.facets.ravel()))
        )
        self._to_values = sparse.bmat(
            [[sparse.eye(vertices), None], [ends / 4, sparse.eye(len(edges)) / 2]], "csr"
        )
        self.points = np.vstack([self.points, ends @ self.points / 2])

    def rule(self, where, at_vertices):
        if (key := tuple(listed(where))) not in self._quadratic:
            kind, element = self.regions[key[0]][0], skfem.ElementTriP2()
            members = np.unique(np.concatenate([self.regions[name][1] for name in key]))
            if kind == "cells":
                basis = skfem.Basis(self.mesh, element, intorder=6, elements=members)
            else:
                basis = skfem.FacetBasis(self.mesh, element, intorder=6, facets=members)
            self._quadratic[key] = rule = Rule(self, basis, at_vertices=False)
            rule.gradients = [gradient @ self._to_values for gradient in rule.gradients]
            rule.values = rule.values @ self._to_values
            rule.node = np.flatnonzero(rule.values.T @ rule.weights > 1e-12)
        return self._quadratic[key]


class Answer(NamedTuple):
    objective: float
    steps: int
    figures: dict
    unknowns: np.ndarray


class Design(Problem):
    def __init__(self, config):
        self.quadratic = config["discretization"].get("degree") == 2
        super().__init__(config, QuadraticBody if self.quadratic else Body)
        self._x = ca.vertcat(
            ca.vec(self.state), *(ca.vec(each.unknowns) for each in self.controls), *self.extra
        )

    def simulate(self, controls):
        """Each control is a number, or its unknowns as (places, steps)."""
        held = self._stacked(0.5, controls, 0.0)
        equations = ca.Function(
            "equations", [self._x], [e := ca.vertcat(*self.equations), ca.jacobian(e, self.state)]
        )
        x, size = held.copy(), self.state.numel()
        for _ in range(100):
            residual, slope = equations(x)
            x[:size] -= (step := spsolve(slope.sparse(), residual.full().ravel()))
            if np.abs(step).max() <= 1e-11 * np.abs(x[:size]).max():
                break
        else:
            raise ArithmeticError("Newton's method has not converged.")
        for number, (values, largest) in enumerate(self.extremes, len(x) - len(self.extra)):
            x[number] = (np.max if largest else np.min)(self._value(values, x))
        return self._answer(x, 0)

    def optimize(self, start=None):
        """None if IPOPT fails. ``start`` is a simulation."""
        low, first, high = (
            self._stacked(state, [each.settings.get(key, 0) for each in self.controls], extra)
            for key, state, extra in (
                ("lower", -np.inf, -np.inf),
                ("reference", 0.1, 0.0),
                ("upper", np.inf, np.inf),
            )
        )
        first, options = (first, IPOPT) if start is None else (start.unknowns, IPOPT | NEARBY)
        rows = [(ca.vertcat(*self.equations), 0, 0), *self.rows]
        program = {"x": self._x, "f": self.objective, "g": ca.vertcat(*(row[0] for row in rows))}
        quiet = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True}
        solver = ca.nlpsol(
            "design", "ipopt", program, quiet | {"ipopt": options, "calc_lam_p": False}
        )
        lbg, ubg = (np.hstack([np.full(row[0].numel(), row[k]) for row in rows]) for k in (1, 2))
        found, stats = solver(x0=first, lbx=low, ubx=high, lbg=lbg, ubg=ubg), solver.stats()
        return (
            self._answer(found["x"].full().ravel(), stats["iter_count"])
            if stats["success"]
            else None
        )

    def excess(self, answer):
        """The most by which it misses a limit."""
        rows = ((self._value(row, answer.unknowns), low, high) for row, low, high in self.rows)
        return max((np.max([low - row, row - high]) for row, low, high in rows), default=0.0)

    def _reading(self, given, kind, step, running):
        if not (self.quadratic and kind == "max"):
            return super()._reading(given, kind, step, running)
        assert given[kind] == "state"
        return self.history[step + 1][self.body.rule(given["where"], True).node.tolist()]

    def _stacked(self, state, controls, extra):
        parts = [
            np.broadcast_to(values, control.unknowns.shape).ravel("F")
            for control, values in zip(self.controls, controls, strict=True)
        ]
        return np.hstack([np.full(self.state.numel(), state), *parts, [extra] * len(self.extra)])

    def _answer(self, x, steps):
        figures = {"state": self._value(self.state, x)}
        for name, given in self.config["quantities"].items():
            choose = np.min if "min" in given else np.max
            figures[name] = [float(choose(self._value(each, x))) for each in self.quantity(given)]
        return Answer(self._value(self.objective, x).item(), steps, figures, x)

    def _value(self, expression, x):
        return ca.Function("value", [self._x], [expression])(x).full().ravel()
