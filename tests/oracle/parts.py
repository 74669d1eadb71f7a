"""Drawn problems like real parts: thin, layered, in SI units, with few actuators or sensors."""

import numpy as np
from scipy.sparse.linalg import spsolve

from oracle.draw import CELLS, Draw, short
from oracle.problem import Problem

ACROSS = {2: [8, 12, 20, 32, 48], 3: [5, 8, 10]}
ACROSS_IN_TIME = {2: [6, 10, 16], 3: [3, 4]}


def draw_part(seed, time=False):
    return Part(seed, time).config


class Part(Draw):
    def __init__(self, seed, time):
        self.seed(f"part {seed} {time}")
        self.lumped, self.insulated, self.mixable = self.chance(0.85), False, False
        self.offset, self.unit = self.choice([0, 20, 293, 293, 1000]), self.decades(0.5, 2.5)
        self.length, self.conduction = self.decades(-2, 1), self.decades(-1, 2.6)
        self.config = {"discretization": {"mass": "lumped" if self.lumped else "consistent"}}
        self.draw_plate(time)
        self.draw_materials()
        if time:
            self.draw_warm_up()
        self.draw_actuators()
        self.draw_goal()
        self.size_actuators()
        if self.is_linear or self.chance(0.7):
            self.draw_state_bounds()

    def draw_plate(self, time):
        dim = self.choice([2, 2, 3])
        counts = [self.choice((ACROSS_IN_TIME if time else ACROSS)[dim]) for _ in range(dim - 1)]
        counts.append(layers := self.choice([2, 3, 4, 6]))
        self.thickness = short(self.length / self.decades(0, 2))
        self.low, self.widths = [0] * dim, [self.length] * (dim - 1) + [self.thickness]
        self.axes, across = ["xi", "eta", "zeta"][:dim], counts[0]
        self.bottom, self.top = ("xyz"[dim - 1] + end for end in ("min", "max"))

        def between(axis, low, high, count):
            return {"cells": f"{short(low / count)} < {axis} and {axis} < {short(high / count)}"}

        cuts = np.linspace(0, across, min(self.choice([1, 2, 3, 6]), across) + 1).round()
        self.zones = {
            f"zone{k}": between("xi", *cuts[k : k + 2], across) for k in range(len(cuts) - 1)
        }
        box = {"min": self.low, "max": self.widths, "cells": counts}
        self.config |= {
            "parameters": {a: f"{'xyz'[i]}/{self.widths[i]}" for i, a in enumerate(self.axes)},
            "mesh": {"box": box | {"cell": CELLS[dim][self.chance(0.3)]}},
            "regions": self.zones
            | {
                "right": between("xi", across // 2, across, across),
                "corner": between(self.axes[-1], layers - 1, layers, layers),
                "layer": between(self.axes[-1], (k := self.randrange(layers)), k + 1, layers),
                "cap": {"facets": f"{self.axes[-1]} > 0.999"},
            },
        }

    def draw_materials(self):
        k = self.conduction
        pde = self.config["pde"] = {"diffusion": k}
        if self.chance(0.6):
            other = short(k * self.decades(-4, 4))
            pde["diffusion"] = {self.choice(["layer", "layer", "right"]): other, "default": k}
        # The rise has faded about this share of the length away from a source.
        fading = self.decades(-1.3, 0.3) * self.length
        self.transfer = short(min(k * self.thickness / fading**2, 10 * k / self.thickness))
        cooled = {"where": self.top, "robin": self.transfer, "ambient": self.offset}
        walls = self.config["boundary_conditions"] = [cooled]
        if self.chance(0.4):
            walls.append({"where": "xmin", "dirichlet": self.offset})
        if self.lumped and self.offset > 100 and self.chance(0.25):
            glow = short(self.transfer / self.offset**3 * self.decades(-1.5, 0))
            walls.append({"where": self.top, "nonlinearity": f"{glow}*(state^4 - {self.offset}^4)"})
            self.config["solver"] = {"start": {"state": self.offset}}

    def draw_warm_up(self):
        capacity = self.decades(6, 6.7)
        end = short(capacity * self.thickness / self.transfer * self.decades(-1, 1))
        steps = self.choice([3, 5, 8, 12])
        self.config["time"] = {"end": end, "steps": steps, "initial": self.offset}
        self.config["pde"]["capacity"] = capacity
        self.config["parameters"]["tau"] = f"t/{end}"

    def draw_actuators(self):
        zones = {"where": list(self.zones), "space": "amplitude"}
        volume = {"where": "layer", "space": self.choice(["nodal", "cellwise"])}
        face = {"where": self.bottom}
        self.config["control"] = self.choice([zones, zones, face, face, volume]) | {"cost": 1}

    def draw_goal(self):
        kind = self.choice(["target", "target", "sensors", "linear"])
        self.is_linear, where = kind == "linear", self.choice(["cap", "cap", "domain", "right"])
        if kind == "sensors":
            shares = [
                [self.uniform(0.05, 0.95) for _ in self.axes] for _ in range(self.randint(1, 9))
            ]
            points = [[short(x, 6) for x in point] for point in np.array(shares) * self.widths]
            values = [short(self.offset + self.unit * self.uniform(0.3, 1), 6) for _ in points]
            term = {"points": points, "values": values}
        elif self.is_linear:
            term = {"integrand": f"-(state - {self.offset})", "where": where}
        else:
            rise = f"{self.unit} + {self.field(0.5 * self.unit)}"
            term = {"target": f"{self.offset} + {rise}", "where": where}
        if "time" in self.config and self.chance(0.3):
            term["at"] = "end"
        self.config["objective"] = [term]

    def size_actuators(self):
        control, problem = self.config["control"], Problem(self.config)
        rest = np.full(problem.state.numel(), float(self.offset))
        idle, jacobian = problem.linearise(rest, np.zeros(problem.control.numel()))
        driven, _ = problem.linearise(rest, np.ones(problem.control.numel()))
        self.reach = short(self.unit / abs(spsolve(jacobian, driven - idle)).max(), 2)
        at_stake = [problem.at(problem.smooth_objective, rest + d, 0) for d in (0, self.unit)]
        effort = self.reach**2 * problem.control_weights.sum()
        control["cost"] = short(
            abs(np.diff(at_stake, axis=0).item()) / effort * self.decades(-8, -1), 2
        )
        sides = "both" if self.is_linear else self.choice(["none", "lower", "both", "both", "both"])
        if sides != "none" or "solver" in self.config:
            control["lower"] = 0
        if sides == "both":
            control["upper"] = short(self.reach * self.decades(-0.2, 1.3))
            control["cost"] *= not self.chance(0.6 if self.is_linear else 0.1)
