"""Drawn bars with fields, a contact, lumped unknowns and periods, and their optima by SLSQP.

The equations are written out here with dense arrays, for backward Euler and the vertex rule.
They are linear, so each optimum is unique.

python -m oracle.assemblies FIRST COUNT
"""

import sys
from types import SimpleNamespace

import numpy as np
from scipy.optimize import linprog, minimize

import pdectl

CELLS = 4


def draw(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    numbers = dict(zip("krsabcdem", rng.uniform(0.2, 1.0, 9).round(3).tolist(), strict=True))
    p = SimpleNamespace(**numbers, steps=pick(0, 4, 5), h=pick(None, 0.5, 20.0, 1e4))
    p.periodic, p.stores = p.steps and pick(False, True), p.steps and pick(0, 0.5)
    p.lumped = pick("0", "level", "spot", "taken", *["gas"] * 2 * bool(p.steps))
    p.bounded = pick("state", "w", "state + 2*w", "grad(w)[0]", "spread", *["dose"] * bool(p.steps))
    p.tracked, p.nodal = pick("state", "w", "state - w"), pick(False, True)
    p.cost, p.share, p.follows = pick(1e-3, 1e-1), pick(0.5, 0.9), pick(False, True)
    return p


def as_config(p, cap):
    wall = {"where": "xmin", "dirichlet": f"{p.e}*state" if p.follows else p.e}
    fields = {"w": {"reaction": 1, "source": f"{p.d}*state", "boundary_conditions": wall}}
    quantities = {"level": {"mean": "w"}, "spot": {"point": [0.8]}, "taken": {"flow": "xmin"}}
    quantities |= {"hot": {"max": "state"}, "cold": {"min": "state"}}
    quantities["spread"] = {"value": "hot - cold", "upper": cap if p.bounded == "spread" else None}
    case = {
        "mesh": {"box": {"min": [0], "max": [1], "cells": CELLS}},
        "regions": {"left": {"cells": "x < 0.5"}, "right": {"cells": "x > 0.5"}},
        "pde": {"diffusion": p.k, "reaction": 1 + p.r, "source": f"{p.s} + {p.a}*w/2"},
        "boundary_conditions": {"where": "xmin", "robin": p.c, "ambient": f"1 + 0.3*{p.lumped}"},
        "contacts": p.h and {"between": ["left", "right"], "conductance": p.h},
        "fields": fields,
        "quantities": quantities,
        "control": {"where": "right", "cost": p.cost, "space": "nodal" if p.nodal else "amplitude"},
        "objective": {"of": p.tracked, "target": "3*x + 2" + "*t" * bool(p.steps)},
        "state": {} if p.bounded == "spread" else {"of": p.bounded, "upper": cap},
        "verify": "none",
    }
    if p.steps:
        case["time"] = {"end": 1, "steps": p.steps, "periodic": bool(p.periodic), "initial": 0.5}
        case["pde"]["source"] += f" - {p.b}*dose"
        fields["w"]["capacity"] = p.stores
        fields["dose"] = {"rate": f"state - {p.m}*dose"}
        quantities["gas"] = {"rate": "taken - gas", "initial": 0.7}
    return case


class Bar:
    """The unknowns of a step: the state and the dose on both sides of a contact, w, and three
    numbers. w is joined."""

    def __init__(self, p):
        self.p, self.count = p, max(p.steps, 1)
        self.twin = np.insert(np.arange(CELLS + 1), 2, 2) if p.h else np.arange(CELLS + 1)
        self.x, self.n = self.twin / CELLS, len(self.twin)
        self.edges = np.flatnonzero(np.diff(self.twin))
        self.mass = self.around(np.full(CELLS, 0.5 / CELLS))
        self.right = self.around((np.arange(CELLS) >= 2) * 0.5 / CELLS)
        self.shapes = np.eye(self.n)[:, self.right > 0] if p.nodal else np.ones((self.n, 1))
        self.width = 2 * self.n + CELLS + 4

    def around(self, of_cells, sign=1):
        return sign * np.bincount(self.edges, of_cells, self.n) + np.bincount(
            self.edges + 1, of_cells, self.n
        )

    def parts(self, row):
        return *np.split(row[:-3], [self.n, 2 * self.n]), *row[-3:]

    def slopes(self, values):
        return CELLS * np.diff(values)[self.edges]

    def residual(self, states, controls):
        p, rows = self.p, []
        states = states.reshape(self.count, -1)
        start = np.r_[np.full(self.n, 0.5), np.zeros(self.width - self.n - 1), 0.7]
        rates = p.steps * np.diff(states, axis=0, prepend=[states[-1] if p.periodic else start])
        for row, rate, u in zip(states, rates, controls.reshape(self.count, -1), strict=True):
            (T, dose, w, z, taken, gas), (dT, ddose, dw, _, _, dgas) = (
                self.parts(row),
                self.parts(rate),
            )
            W = w[self.twin]
            heat = self.mass * (dT + (1 + p.r) * T - p.s - p.a * W / 2 + p.b * dose)
            heat += self.around(p.k * self.slopes(T), -1) - self.right * (self.shapes @ u)
            heat[0] += taken
            if p.h:
                heat[2:4] += p.h * (T[2] - T[3]) * np.array([1, -1])
            other = self.mass * (p.stores * dw[self.twin] + W - p.d * T)
            other = np.bincount(self.twin, other + self.around(self.slopes(W), -1))
            other[0] = w[0] - p.e * (T[0] if p.follows else 1)
            spot = 0.8 * T[-2] + 0.2 * T[-1]
            lumped = {"0": 0, "level": self.mass @ W, "spot": spot, "taken": taken, "gas": gas}
            history = ddose - T + p.m * dose if p.steps else dose
            ties = z - lumped[p.lumped], taken - p.c * (T[0] - 1 - 0.3 * z), dgas - taken + gas
            rows += [heat, history, other, ties]
        return np.concatenate(rows)

    def read(self, states, of):
        found = []
        for row in states.reshape(self.count, -1):
            T, dose, w, *_ = self.parts(row)
            W = w[self.twin]
            slope = self.around(self.slopes(W) * 0.5 / CELLS) / self.mass
            named = {"state": T, "w": W, "dose": dose, "state + 2*w": T + 2 * W, "state - w": T - W}
            found.append((named | {"grad(w)[0]": slope, "spread": (T[:, None] - T).ravel()})[of])
        return np.concatenate(found)


def optimum(p):
    """A cap between the least possible and the free optimum's value, and the objective under it."""
    bar = Bar(p)
    ny, nu = bar.count * bar.width, bar.count * bar.shapes.shape[1]
    load = bar.residual(np.zeros(ny), np.zeros(nu))
    slopes = np.transpose([bar.residual(x[:ny], x[ny:]) - load for x in np.eye(ny + nu)])
    responses = -np.linalg.solve(slopes[:, :ny], np.column_stack([load, slopes[:, ny:]]))
    tracked, bounded = (
        np.transpose([bar.read(y, of) for y in responses.T]) for of in (p.tracked, p.bounded)
    )
    times = np.arange(1, bar.count + 1) / bar.count
    tracked[:, 0] -= (3 * bar.x + 2 * times[:, None]).ravel()
    prices = p.cost * np.tile(bar.right @ bar.shapes, bar.count) / bar.count
    H = tracked.T @ (np.tile(bar.mass, bar.count)[:, None] / bar.count * tracked) + np.diag(
        [0, *prices]
    )
    free = np.linalg.solve(H[1:, 1:], -H[1:, 0])
    box = [(x - 3, x + 3) for x in free] + [(None, None)]
    rows = np.column_stack([bounded[:, 1:], -np.ones(len(bounded))])
    least = linprog(np.eye(nu + 1)[-1], rows, -bounded[:, 0], bounds=box).fun
    cap = float(least + p.share * ((bounded @ np.r_[1, free]).max() - least)) + 1e-3
    root = np.linalg.inv(np.linalg.cholesky(H[1:, 1:])).T
    limit = {
        "type": "ineq",
        "fun": lambda v: cap - bounded @ np.r_[1, free + root @ v],
        "jac": lambda v: -bounded[:, 1:] @ root,
    }
    found = minimize(
        lambda v: (v @ v / 2, v),
        np.zeros(nu),
        jac=True,
        method="SLSQP",
        constraints=limit,
        tol=1e-13,
    )
    assert limit["fun"](found.x).min() > -1e-8
    u = np.r_[1, free + root @ found.x]
    return cap, u @ H @ u / 2


def trial(seed):
    """What is wrong with pdectl's answer, if anything."""
    cap, objective = optimum(p := draw(seed))
    try:
        found = pdectl.solve(as_config(p, cap), verbose=False, accuracy="none").objective
    except (pdectl.Infeasible, pdectl.NotConverged) as error:
        return f"unsolved: {error}"
    return None if abs(found / objective - 1) < 1e-4 else f"wrong: {found}, not {objective}"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    for seed in range(first, first + count):
        print(seed, trial(seed) or "right", flush=True)
