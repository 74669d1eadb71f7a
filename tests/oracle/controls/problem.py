"""A config as one nonlinear program, for IPOPT."""

import casadi as ca
import numpy as np

from oracle.box import listed, to_casadi
from oracle.controls.parts import Body, Control
from oracle.problem import differentiation, select
from oracle.solvers import IPOPT

GAUSS = {False: np.polynomial.legendre.leggauss(1), True: np.polynomial.legendre.leggauss(48)}
"""By whether the capacity holds the state. One step may span twenty widths of its peak."""


class Problem:
    def __init__(self, config, body=Body):
        self.config, self.body, self.time = config, body(config), config.get("time")
        time = self.time or {"end": 1, "steps": 1}
        self.times = np.array(time.get("times") or np.linspace(0, time["end"], time["steps"] + 1))
        self.steps, self.lengths = len(self.times) - 1, np.diff(self.times)
        self.slopes = differentiation(self.times, 2 if time.get("scheme") == "bdf2" else 1)
        self.durations = np.linalg.inv(self.slopes[:, 1:])[-1]
        self.lag = 0.5 * (time.get("scheme") == "crank-nicolson")
        self.running = self.times[1:] - self.lag * self.lengths
        self.controls = [Control(self.body, each, self.steps) for each in listed(config["control"])]
        self.state = ca.MX.sym("state", len(self.body.points), self.steps)
        self.history = [self._initial(), *ca.horzsplit(self.state)]
        self.objective, self.extra, self.extremes, self.rows = ca.MX(0), [], [], []
        self.equations, self.flows = zip(*map(self._equation, range(self.steps)), strict=True)
        for control in self.controls:
            self._add_prices(control)
            self._join(control)
        for entry in listed(config.get("state", [])):
            nodes = np.unique(self.body.rule(entry.get("where", "domain"), True).node)
            nodes = [int(node) for node in nodes if np.isnan(self._dirichlet()[0][node])]
            self._bound(self.state[nodes, -1] if "at" in entry else self.state[nodes, :], entry)
        for given in config.get("quantities", {}).values():
            self._bound(ca.vertcat(*map(ca.vec, self.quantity(given))), given)
        for term in listed(config.get("objective", [])):
            self._add_term(term)

    def data(self, datum, rule, step, state, t=None):
        used = [control for control in self.controls if control.name in str(datum)]
        self.body.names |= {control.name: control.at(rule, step) for control in used}
        at_points = None if state is None else rule.symbolic_values @ state
        return rule.data(datum, self.running[step] if t is None else t, at_points)

    def mean(self, step):
        return self.lag * self.history[step] + (1 - self.lag) * self.history[step + 1]

    def quantity(self, given, integrated=False):
        """Its values: one for each step, or just one. Those of a max or a min are its nodes'."""
        kind = next(key for key in given if key not in ("where", "at", "over", "lower", "upper"))
        steered = kind in ("total", "flow") or any(
            c.name in str(given[kind]) for c in self.controls
        )
        integrated = (integrated and "at" not in given) or "over" in given
        running = kind not in ("max", "min") and (steered or integrated)
        curve = [self._reading(given, kind, step, running) for step in range(self.steps)]
        if "over" in given and kind in ("max", "min"):
            return [ca.vertcat(*curve)]
        if "over" in given:
            span = self.times[-1] if kind == "mean" else 1
            return [ca.dot(ca.DM(self.durations), ca.vertcat(*curve)) / span]
        return curve[-1:] if "at" in given else curve

    def solve(self, fixed=None):
        """The objective, or None; and the quantities. ``fixed`` holds each control at a number."""
        unknowns, ranges = (
            [ca.vec(self.state)],
            [np.full((self.state.numel(), 3), [-np.inf, 0.5, np.inf])],
        )
        for number, control in enumerate(self.controls):
            given = control.settings
            span = [
                given.get("lower", -np.inf),
                given.get("reference", 0),
                given.get("upper", np.inf),
            ]
            unknowns.append(ca.vec(control.unknowns))
            ranges.append(np.full((control.unknowns.numel(), 3), fixed[number] if fixed else span))
        rows = [(ca.vertcat(*self.equations), 0, 0)]
        if not fixed:
            unknowns, rows = unknowns + self.extra, rows + self.rows
            ranges.append(np.full((len(self.extra), 3), [-np.inf, 0, np.inf]))
        x, (low, first, high) = ca.vertcat(*unknowns), np.vstack(ranges).T
        program = {
            "x": x,
            "f": 0 if fixed else self.objective,
            "g": ca.vertcat(*(r[0] for r in rows)),
        }
        options = {"ipopt": IPOPT, "print_time": False, "expand": True, "show_eval_warnings": False}
        solver = ca.nlpsol("controls", "ipopt", program, options)
        lbg, ubg = (np.hstack([np.full(r[0].numel(), r[k]) for r in rows]) for k in (1, 2))
        found = solver(x0=first, lbx=low, ubx=high, lbg=lbg, ubg=ubg)
        if not solver.stats()["success"]:
            return None, {}

        def value(expression):
            return ca.Function("value", [x], [expression])(found["x"]).full().ravel()

        figures = {"state": value(self.state)}
        for name, given in self.config.get("quantities", {}).items():
            choose = np.min if "min" in given else np.max
            figures[name] = [float(choose(value(each))) for each in self.quantity(given)]
        return float(found["f"]), figures

    def _initial(self):
        if not self.time:
            return ca.DM.zeros(len(self.body.points))
        rule, initial = self.body.rule("domain", True), self.time.get("initial", 0)
        shares = ca.DM(rule.weights) * self.data(initial, rule, 0, None, 0)
        values = rule.symbolic_values.T @ shares / (rule.values.T @ rule.weights)
        if isinstance(initial, str) and any(control.name in initial for control in self.controls):
            given = self._dirichlet()[0]
            return select(np.isnan(given), values) + np.nan_to_num(given)
        return values

    def _dirichlet(self):
        """The fixed values or NaN, and the conditions that hold a control."""
        given, steered = np.full(len(self.body.points), np.nan), []
        for condition in self.config.get("boundary_conditions", []):
            if isinstance(condition.get("dirichlet"), str):
                steered.append(condition)
            elif "dirichlet" in condition:
                given[self.body.rule(condition["where"], True).node] = condition["dirichlet"]
        return given, steered

    def _equation(self, step):
        """Its rows, and what leaves through each side of the box."""
        body, pde, y = self.body, self.config.get("pde", {}), self.mean(step)
        cells, gauss, flows = body.rule("domain", True), body.rule("domain", False), {}

        def load(rule, values):
            return rule.symbolic_values.T @ (ca.DM(rule.weights) * values)

        def term(section, key, rule):
            return self.data(section.get(key, 0), rule, step, y)

        k = gauss.weights * self.data(pde.get("diffusion", 1), gauss, step, y)
        rows = sum(to_casadi(g.T) @ (k * (to_casadi(g) @ y)) for g in gauss.gradients)
        own = term(pde, "reaction", cells) * (cells.symbolic_values @ y)
        rows += load(cells, own + term(pde, "nonlinearity", cells) - term(pde, "source", cells))
        for n, weight in enumerate(self.slopes[step, : step + 1] if self.time else ()):
            a, b = self.history[n], self.history[step + 1]
            rule = GAUSS["state" in str(pde.get("capacity"))]
            for node, share in zip(*rule, strict=True) if weight else ():
                c = self.data(pde.get("capacity", 1), cells, step, a + (b - a) * (1 + node) / 2)
                rows -= weight * share / 2 * load(cells, c * (cells.symbolic_values @ (b - a)))
        conditions = self.config.get("boundary_conditions", [])
        for condition in conditions:
            rule = body.rule(condition["where"], True)
            excess = rule.symbolic_values @ y - term(condition, "ambient", rule)
            loss = term(condition, "robin", rule) * excess + term(condition, "nonlinearity", rule)
            flows[condition["where"]] = load(rule, loss - term(condition, "neumann", rule))
            rows += flows[condition["where"]]
        for control in self.controls:
            if control.kind == "source":
                rows -= to_casadi(control.loads(self.running[step])) @ control.values[:, step]
        flows = {where: ca.sum1(flow) for where, flow in flows.items()}
        for condition in (each for each in conditions if "dirichlet" in each):
            nodes = np.unique(body.rule(condition["where"], True).node).tolist()
            flows[condition["where"]] = -ca.sum1(rows[nodes])

        given, steered = self._dirichlet()
        for condition in steered:
            rule = body.rule(condition["where"], True)
            gap = load(rule, rule.symbolic_values @ y - term(condition, "dirichlet", rule))
            rows = select(rule.values.T @ rule.weights == 0, rows) + gap
        fixed, gap = ~np.isnan(given), self.history[step + 1] - np.nan_to_num(given)
        return select(~fixed, rows) + select(fixed, gap), flows

    def _reading(self, given, kind, step, running):
        y, value = self.mean(step) if running else self.history[step + 1], given[kind]
        if kind == "total":
            (control,) = (each for each in self.controls if each.name == value)
            return ca.sum1(to_casadi(control.loads(self.running[step])) @ control.values[:, step])
        if kind == "flow":
            return sum(self.flows[step][where] for where in listed(value))
        if kind == "point":
            return to_casadi(self.body.probes([value])) @ y
        rule = self.body.rule(given.get("where", "domain"), True)
        t = self.running[step] if running else self.times[step + 1]
        if kind in ("max", "min"):
            first = np.unique(rule.node, return_index=True)[1].tolist()
            values = self.data(value.removeprefix("abs"), rule, step, y, t)[first]
            return ca.vertcat(values, -values) if value.startswith("abs") else values
        integral = ca.dot(ca.DM(rule.weights), self.data(value, rule, step, y, t))
        return integral / (rule.weights.sum() if kind == "mean" else 1)

    def _bound(self, values, given):
        if given.keys() & {"lower", "upper"}:
            self.rows.append(
                (ca.vec(values), given.get("lower", -np.inf), given.get("upper", np.inf))
            )

    def _join(self, control):
        """A wall that a smooth control sets is continuous with the fixed ones."""
        given, steered = self._dirichlet()
        for condition in steered if control.settings.get("smoothness") else ():
            rule = self.body.rule(condition["where"], True)
            nodes, first = np.unique(rule.node, return_index=True)
            shared = ~np.isnan(given[nodes])
            if control.name in condition["dirichlet"] and shared.any():
                for step in range(1 if control.steady else self.steps):
                    wall = self.data(condition["dirichlet"], rule, step, None)
                    self.rows.append((wall[first[shared].tolist()] - given[nodes[shared]], 0, 0))

    def _add_prices(self, control):
        given, weights = control.settings, ca.DM(control.weights)
        for n, duration in enumerate([1] if control.steady else self.durations):
            u = control.values[:, n]
            price = given["cost"] * ca.dot(weights, (u - given.get("reference", 0)) ** 2)
            if given.get("smoothness"):
                price += given["smoothness"] * ca.dot(u, control.stiffness() @ u)
            self.objective += duration * price / 2
        rate = given.get("rate", {})
        for n in range("from" not in rate, self.steps) if rate else ():
            length = self.running[n] - (self.running[n - 1] if n else 0)
            before = control.values[:, n - 1] if n else rate["from"]
            change = (control.values[:, n] - before) / length
            self.objective += rate.get("cost", 0) * length * ca.dot(weights, change**2) / 2
            self._bound(change, rate)

    def _add_term(self, term):
        weight = term.get("weight", 1)
        name = term.get("minimize") or term.get("maximize") or term.get("quantity")
        if name is None:
            miss = {"integral": f"(state - ({term['target']}))^2"} | term
            miss = {key: miss[key] for key in ("integral", "where", "at") if key in miss}
            given, weight = miss, weight / 2
        else:
            given = self.config["quantities"][name]
        curve = self.quantity(given, integrated=True)
        durations = self.durations if not given.keys() & {"at", "over"} else [1]
        for duration, value in zip(durations, curve, strict=True):
            if given.keys() & {"max", "min"}:
                self.extra.append(ca.MX.sym("extreme"))
                self.extremes.append((value, "max" in given))
                self._bound(value - self.extra[-1], {"upper" if "max" in given else "lower": 0})
            reached = self.extra[-1] if given.keys() & {"max", "min"} else value
            if "quantity" in term:
                reached = (value - term["target"]) ** 2 / 2
            self.objective += (-1 if "maximize" in term else 1) * weight * duration * reached
