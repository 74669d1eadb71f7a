"""Small well-posed configs, drawn at random across all features and scales.

A problem is drawn without dimensions, and then given units of length, time, diffusion and state.
Its bounds are placed with the help of the oracle, so that they bite and yet can be kept.
"""

from itertools import combinations_with_replacement
from random import Random

import numpy as np

from oracle.optimise import first_scales, solve
from oracle.problem import Problem

CELLS = {1: [None], 2: ["triangle", "quadrilateral"], 3: ["tetrahedron", "hexahedron"]}
CELL_COUNTS = {1: [8, 15, 32, 64, 100], 2: [4, 7, 8, 12, 16, 18], 3: [3, 4, 4, 5, 6]}
CELL_COUNTS_IN_TIME = {1: [6, 11, 16, 32], 2: [4, 5, 6, 8], 3: [2, 3, 4]}


def draw(seed, time=False):
    return Draw(seed, time).config


def short(number, digits=4):
    """Rounded, so that a config reads well and is the same on every machine."""
    return float(f"{number:.{digits}g}")


class Draw(Random):
    def __init__(self, seed, time):
        super().__init__(f"{seed} {time}")
        self.lumped = self.chance(0.75)
        self.unit = self.decades(-6, 6) if self.chance(0.7) else 1.0
        has_units = self.chance(0.3)
        self.length = self.decades(-3, 2) if has_units else 1.0
        self.conduction = self.decades(-2, 3) if has_units else 1.0
        self.rate = self.conduction / self.length**2  # the unit of a reaction coefficient
        self.insulated = not time and self.chance(0.06)
        self.nonlinear = not self.insulated and self.chance(0.25)
        self.config = {"discretization": {"mass": "lumped" if self.lumped else "consistent"}}
        self.draw_mesh(time)
        if time:
            self.draw_time()
        self.draw_pde()
        self.draw_walls()
        self.draw_control()
        self.draw_objective()
        self.size_control()
        if self.chance(0.65):
            self.draw_state_bounds()

    def chance(self, probability):
        return self.random() < probability

    def decades(self, low, high):
        return short(10 ** self.uniform(low, high), 2)

    def linear(self, size, mean=0.0):
        """size · (mean + a slope that stays within ±½)."""
        slope = [f"{short(self.uniform(-1, 1) / len(self.axes))}*({a} - 0.5)" for a in self.axes]
        return f"{short(size)}*({mean} + {' + '.join(slope)})"

    def field(self, size):
        """Data of either sign. Galerkin integrals get polynomials, which every rule gets right."""
        axes = self.axes + ["tau"] * ("time" in self.config)
        kinds = ["number", "polynomial", "polynomial"] + ["wave", "wave", "jump"] * self.lumped
        match self.choice(kinds):
            case "number":
                return short(size * self.uniform(-1, 1))
            case "polynomial":
                pairs = combinations_with_replacement(["1", *axes], 2)
                text = " + ".join(f"{short(self.uniform(-1, 1))}*{a}*{b}" for a, b in pairs)
            case "wave":
                waves = (f"sin({self.uniform(1, 7):.3f}*{a} + {self.random():.3f})" for a in axes)
                text = "*".join(waves)
            case "jump":
                text = f"where({self.choice(self.axes)} < 0.4321, 1, {self.uniform(-1, 0.5):.3f})"
        return f"{short(size)}*({text})"

    def positive(self, size):
        size = short(size)
        by_region = {"left": short(size * self.decades(-1, 1)), "default": size}
        return self.choice([size, size, self.linear(size, 1), by_region])

    def draw_mesh(self, time):
        dim = self.choice([1, 2, 2, 2, 3])
        options = (CELL_COUNTS_IN_TIME if time else CELL_COUNTS)[dim]
        counts = [self.choice(options) for _ in range(dim)]
        counts = counts[:1] * dim if self.chance(0.5) else counts
        low = [short(self.length * self.choice([0, 0, -1, 0.5])) for _ in counts]
        widths = [short(self.length * self.choice([1, 1, 2, 0.7])) for _ in counts]
        high = [short(a + width, 8) for a, width in zip(low, widths, strict=True)]
        mesh = {"box": {"min": low, "max": high, "cells": counts}}
        if dim > 1:
            mesh["box"]["cell"] = CELLS[dim][self.chance(0.3)]
        if not any(count % 2 for count in counts) and self.chance(0.3):
            mesh["box"]["cells"], mesh["refine"] = [count // 2 for count in counts], 1
        self.low, self.widths, self.axes = low, widths, ["xi", "eta", "zeta"][:dim]
        self.sides = [axis + end for axis in "xyz"[:dim] for end in ("min", "max")]
        scaled = {a: f"({'xyz'[i]} - ({low[i]}))/{widths[i]}" for i, a in enumerate(self.axes)}

        def line(axis, share):  # a grid line, so that no midpoint is in doubt
            return short(min(max(round(share * counts[axis]), 1), counts[axis] - 1) / counts[axis])

        inside = (f"{a} > {line(i, self.uniform(0.1, 0.6))}" for i, a in enumerate(self.axes))
        regions = {
            "left": {"cells": f"xi < {line(0, self.uniform(0.2, 0.45))}"},
            "right": {"cells": f"xi > {line(0, self.uniform(0.55, 0.8))}"},
            "corner": {"cells": " and ".join(inside)},
            "cap": {"facets": f"{self.axes[-1]} > {line(-1, 0.7)}"},
        }
        self.config |= {"parameters": scaled, "mesh": mesh, "regions": regions}

    def draw_time(self):
        end = short(self.decades(-1.3, 0.5) / self.rate)
        time = {"end": end, "steps": self.choice([2, 3, 4, 5, 8])}
        time["scheme"] = self.choice(["backward-euler", "crank-nicolson"])
        if self.chance(0.5):
            time["initial"] = self.field(0.5 * self.unit)
        self.config["time"] = time
        self.config["parameters"]["tau"] = f"t/{end}"

    def monotone(self, coefficient):
        s = f"(state/{self.unit})"
        shapes = [f"{s}^3"] + [f"{s}*abs({s})^3", f"sinh({s})", f"exp({s}) - 1"] * self.lumped
        return f"{short(coefficient * self.unit * self.decades(-1, 0.7))}*({self.choice(shapes)})"

    def draw_pde(self):
        k, dim = self.conduction, len(self.axes)
        pde = self.config["pde"] = {"diffusion": self.positive(k)}
        if self.chance(0.15):
            jump = {self.choice(["left", "corner"]): short(k * self.decades(2, 6))}
            pde["diffusion"] = jump | {"default": k}
        elif dim > 1 and self.chance(0.2):
            root = np.eye(dim) + [[self.uniform(-0.3, 0.3) for _ in self.axes] for _ in self.axes]
            pde["diffusion"] = [[short(entry) for entry in row] for row in k * root @ root.T]
        if self.chance(0.25):
            speed = self.decades(0, 2.5) * k / self.length
            pde["convection"] = [short(speed * self.uniform(-1, 1)) for _ in self.axes]
            if dim > 1 and self.chance(0.4):
                pde["convection"][0] = f"{short(speed)}*(eta - 0.3)"
            if speed * self.length < 5 * k and self.chance(0.3):
                self.config["discretization"]["stabilization"] = "none"
        if self.insulated:
            return
        # A flow from an insulated wall makes the operator singular to rounding, but for this.
        if "convection" in pde or self.chance(0.3):
            pde["reaction"] = self.positive(self.rate * self.decades(-0.5, 1.5))
        if self.chance(0.5):
            pde["source"] = self.field(2 * self.rate * self.unit)
        if self.nonlinear and self.chance(0.7):
            pde["nonlinearity"] = self.monotone(3 * self.rate)
        if self.nonlinear and "convection" not in pde and self.chance(0.12):
            pde["diffusion"] = f"{k}*(1 + 0.3*(state/{self.unit})^2)"
        if "time" in self.config and self.chance(0.5):
            pde["capacity"] = self.positive(self.decades(-0.5, 0.5))

    def draw_walls(self):
        """The first wall anchors the state. The last side is left free for a control."""
        if self.insulated:
            return
        transfer = self.conduction / self.length
        self.shuffle(self.sides)
        walls = self.config["boundary_conditions"] = []
        for side in self.sides[:-1]:
            kinds = ["dirichlet", "dirichlet", "robin"] + ["neumann", "none"] * bool(walls)
            wall = {"where": side}
            match self.choice(kinds):
                case "dirichlet":
                    wall["dirichlet"] = self.choice([0, self.field(0.3 * self.unit)])
                case "robin":
                    wall["robin"] = short(transfer * self.decades(-0.3, 2))
                    wall["ambient"] = self.field(0.5 * self.unit)
                case "neumann":
                    wall["neumann"] = self.field(0.5 * transfer * self.unit)
                case "none":
                    continue
            walls.append(wall)
        if self.nonlinear and ("nonlinearity" not in self.config["pde"] or self.chance(0.3)):
            walls.append({"where": self.sides[-2:], "nonlinearity": self.monotone(transfer)})

    def draw_control(self):
        midpoint = self.config.get("time", {}).get("scheme") == "crank-nicolson"
        kinds = ["cells"] * 4 + ["facets"] * 2 + ["dirichlet"] * (not midpoint)
        kind = "cells" if self.insulated else self.choice(kinds)
        space = self.choice(["nodal"] * 3 + ["amplitude"] + ["cellwise"] * (kind != "dirichlet"))
        where = self.choice([self.sides[-1], self.sides[-2:], "boundary"])
        if kind == "cells":
            where = self.choice(["domain", "domain", "left", "corner", ["left", "right"]])
        if space == "amplitude":
            where = ["left", "right"] if kind == "cells" else [self.sides[-1]]
        control = self.config["control"] = {"where": where, "space": space, "cost": 1}
        if kind == "dirichlet":
            control["type"] = "dirichlet"
        if self.chance(0.25):
            control["profile"] = self.linear(self.choice([1, -1]) * self.decades(-1, 1), 1)
        self.mixable = kind == "cells" and space == "nodal" and not midpoint

    def draw_objective(self):
        volume = self.length ** len(self.axes)
        terms = self.config["objective"] = []
        for _ in range(self.choice([1, 1, 1, 2, 3])):
            kind = self.choice(["domain"] * 4 + ["right", "corner", "cap", "boundary", "points"])
            if kind == "points":
                shares = [[self.uniform(0.05, 0.95) for _ in self.axes] for _ in range(3)]
                shares.append([0.5] * len(self.axes))  # often a node
                points = self.low + np.array(shares) * self.widths
                term = {"points": [[short(x, 6) for x in point] for point in points]}
                term["values"] = [short(self.unit * self.uniform(-1, 1)) for _ in points]
                term["weight"] = short(volume / 4)
            else:
                term = {"target": self.field(self.unit), "where": kind}
                if kind in ("cap", "boundary"):
                    term["weight"] = self.length
                elif self.chance(0.3):
                    term["weight"] = self.positive(self.decades(-1, 1))
            if "time" in self.config and self.chance(0.3):
                term["at"] = "end"
            terms.append(term)
        if self.chance(0.12):
            tilt = f"{short(self.uniform(-0.3, 0.3))}*{self.unit}*state"
            terms.append({"integrand": f"{tilt} + state^4/{self.unit}^2", "where": "corner"})

    def size_control(self):
        """Cost, reference, sparsity and bounds, in the units that the PDE gives the control."""
        control, problem = self.config["control"], Problem(self.config)
        state, reach, tracking = first_scales(problem)
        reach = short(reach * self.unit / state, 2)
        tracking, measure = tracking * (self.unit / state) ** 2, problem.control_weights.sum()
        cost = self.decades(-10, 0)
        # In other units than 1 the cost is one of those units, as a user would choose it.
        natural = 100 * tracking / (reach**2 * measure)
        control["cost"] = cost if self.rate == 1 else short(cost * natural, 2)
        size = self.reach = reach / (1 + 100 * control["cost"] / natural)
        if self.chance(0.25):
            control["reference"] = self.linear(size, short(self.uniform(-0.5, 0.5)))
        if self.chance(0.2):
            control["sparsity"] = short(self.decades(-3, -0.7) * tracking / (reach * measure), 2)
        sides = self.choice(["", "lower", "upper", "lower upper", "lower upper", "lower upper"])
        if self.nonlinear and cost < 1e-4:  # or the optimum lies where exp(state) overflows
            sides = "lower upper"
        for side, sign in (("lower", -1), ("upper", 1)):
            if side in sides:
                bound = short(sign * size * self.decades(-1, 0.5))
                varies = control["space"] != "amplitude" and self.chance(0.3)
                control[side] = self.linear(bound, 1) if varies else bound
        if "lower" in sides and not self.insulated and self.chance(0.25):
            control["lower"] = 0
        if sides == "lower upper" and self.chance(0.12):
            control["cost"] = 0

    def draw_state_bounds(self):
        """Bounds between the optimum without them and the state of an admissible control."""
        free = solve(self.config)
        if free.status != "converged":
            return
        state = {"where": self.choice(["domain", "domain", "right", "corner", "cap"])}
        if self.mixable and self.chance(0.2):
            state["where"] = self.config["control"]["where"]
            state["lavrentiev"] = short(self.decades(-4, -1) * self.unit / self.reach, 2)
        self.config["state"] = state
        problem = Problem(self.config)
        optimum = problem.at(problem.bounded, free.state.ravel(), free.control.ravel())
        witnesses = self.admissible_states(problem, free)
        spread = max(np.ptp([optimum, *witnesses]), 0.1 * abs(free.state).max(), 1e-6 * self.unit)
        boxed = np.isfinite(problem.control_upper - problem.control_lower).all()
        if boxed and not self.insulated and self.chance(0.12):
            state["lower"] = short(np.max(witnesses) + spread)
            return

        sides = self.choice([[1], [-1], [1, -1]])
        gains = [[(s * optimum).max() - (s * w).max() for s in (1, -1)] for w in witnesses]
        if len(sides) == 1 and np.max(gains, axis=0)[int(sides[0] < 0)] < 0.01 * spread:
            sides = [-sides[0]]
        witness = min(witnesses, key=lambda w: sum((s * w).max() for s in sides))
        for sign in sides:
            kept, wanted = (sign * witness).max(), (sign * optimum).max()
            room = max(self.uniform(0.2, 0.9) * (wanted - kept), 0.01 * spread)
            bound = short(sign * (kept + room), 6)
            if self.chance(0.25):
                bound = f"{bound} + {short(sign * room)}*{self.choice(self.axes)}^2"
            state["upper" if sign > 0 else "lower"] = bound
        if "lavrentiev" not in state and self.chance(0.2):
            state["penalty"] = self.decades(0, 7)

    def admissible_states(self, problem, free):
        """The bounded quantity under some controls that keep their own bounds."""
        if self.insulated:
            return [np.full(problem.bounded.numel(), free.state.mean())]
        lower = np.where(np.isfinite(problem.control_lower), problem.control_lower, -self.reach)
        upper = np.where(np.isfinite(problem.control_upper), problem.control_upper, self.reach)
        controls = [lower, upper, np.clip(0, lower, upper), (lower + upper) / 2]
        return [problem.at(problem.bounded, problem.simulate(u), u) for u in controls]
