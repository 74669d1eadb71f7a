"""Problems whose continuous optimum is known, each as (config, objective) for a number of cells.

s is the product of sin(πx) over the axes, and −Δs = λs.
"""

from functools import partial
from pathlib import Path

import numpy as np
from numpy import cos, cosh, exp, pi, sin, sinh

COLD = [{"where": "boundary", "dirichlet": 0}]
LAMBDA = 2 * pi**2


def square(cells, dim=2, cell=None, **sections):
    box = {"min": [0] * dim, "max": [1] * dim, "cells": cells} | ({"cell": cell} if cell else {})
    s = "*".join(f"sin(pi*{axis})" for axis in "xyz"[:dim])
    parameters = {"s": s, "lam": dim * pi**2} | sections.pop("parameters", {})
    return {"parameters": parameters, "mesh": {"box": box}, "boundary_conditions": COLD} | sections


def integral(f):
    """Of f(s, x, y) over the unit square."""
    x, y = np.meshgrid(*[(np.arange(1000) + 0.5) / 1000] * 2)
    return float(np.mean(f(sin(pi * x) * sin(pi * y), x, y)))


def modes(x, y):
    """The eigenvalues of −Δ, and the squares of its normed eigenfunctions at a point."""
    m, n = np.meshgrid(*[np.arange(1.0, 1500)] * 2)
    return pi**2 * (m**2 + n**2), 4 * (sin(m * pi * x) * sin(n * pi * y)) ** 2


def free(cells, dim=2, cell=None, cost=1e-3, space="nodal", mass="lumped"):
    control, k = {"cost": cost, "space": space}, cost * (dim * pi**2) ** 2
    case = square(cells, dim, cell, objective={"target": "s"}, control=control)
    return case | {"discretization": {"mass": mass}}, k / (1 + k) / 2 ** (dim + 1)


def control_bound(cells):
    """state = s, adjoint = 0.2 s."""
    case = square(
        cells,
        pde={"source": "lam*s - min(20*s, 8 + 4*x^2)"},
        objective={"target": "s + 0.2*lam*s"},
        control={"cost": 0.01, "upper": "8 + 4*x^2"},
    )
    effort = integral(lambda s, x, y: np.minimum(20 * s, 8 + 4 * x**2) ** 2)
    return case, (0.2 * LAMBDA) ** 2 / 8 + 0.005 * effort


def sparse(cells):
    case = square(
        cells,
        pde={"source": "lam*s - max(20*s - 8, 0)"},
        objective={"target": "s + 0.2*lam*s"},
        control={"cost": 0.01, "sparsity": 0.08},
    )
    effort = integral(lambda s, x, y: (u := np.maximum(20 * s - 8, 0)) * (0.005 * u + 0.08))
    return case, (0.2 * LAMBDA) ** 2 / 8 + effort


def bound_on_an_area(cells):
    """state = s, control = 10 s, multiplier = 20 max(s − 0.6, 0)."""
    case = square(
        cells,
        pde={"source": "(lam - 10)*s"},
        objective={"target": "s + 0.1*lam*s + 20*max(s - 0.6, 0)"},
        control={"cost": 0.01},
        state={"upper": "s + max(0.6 - s, 0)^2"},
    )
    miss = integral(lambda s, x, y: (0.1 * LAMBDA * s + 20 * np.maximum(s - 0.6, 0)) ** 2)
    return case, miss / 2 + 0.5 / 4


def bound_at_a_point(cells):
    """The bound rises steeply around the middle, where a point force holds the state."""
    state = {"upper": "0.5 + 8*((x - 0.5)^2 + (y - 0.5)^2)"}
    case = square(cells, objective={"target": "s"}, control={"cost": 1e-3}, state=state)
    k, (eigenvalues, squares) = 1e-3 * LAMBDA**2, modes(0.5, 0.5)
    give = np.sum(squares / (1 + 1e-3 * eigenvalues**2))
    return case, k / (1 + k) / 8 + (1 / (1 + k) - 0.5) ** 2 / give / 2


def lifted_at_a_point(cells):
    """Only a lower bound's peak in the middle drives the state, by a point force."""
    state = {"lower": "0.5 - 200*((x - 0.5)^2 + (y - 0.5)^2)"}
    case = square(cells, objective={"target": 0}, control={"cost": 1e-3}, state=state)
    eigenvalues, squares = modes(0.5, 0.5)
    return case, 0.5**2 / np.sum(squares / (1 + 1e-3 * eigenvalues**2)) / 2


def sensor(cells, cell=None):
    objective = {"points": [[0.4, 0.55]], "values": [1]}
    case = square(cells, cell=cell, objective=objective, control={"cost": 1e-2})
    eigenvalues, squares = modes(0.4, 0.55)
    return case, 0.5 / (1 + np.sum(squares / eigenvalues**2) / 1e-2)


def on_a_wall(cells, kind="source"):
    """The state is a multiple of cosh κ(1 − x) cos πy."""
    kappa = np.hypot(1, pi)
    case = square(
        cells,
        pde={"reaction": 1},
        objective={"target": "cos(pi*y)"},
        control={"cost": 1e-2, "where": "xmin", "type": kind},
        boundary_conditions=[],
    )
    at_wall = kappa * sinh(kappa) if kind == "source" else cosh(kappa)
    mean, squared = sinh(kappa) / kappa, 0.5 + sinh(2 * kappa) / (4 * kappa)
    return case, (1 - mean**2 / (squared + 1e-2 * at_wall**2)) / 4


def semilinear(cells):
    """state = exp(x) cos 2y, which the walls have too; adjoint = 0.1 s."""
    case = square(
        cells,
        parameters={"w": "exp(x)*cos(2*y)"},
        pde={"nonlinearity": "state^3", "source": "3*w + w^3 - 10*s"},
        boundary_conditions=[{"where": "boundary", "dirichlet": "w"}],
        objective={"target": "w + 0.1*(lam + 3*w^2)*s"},
        control={"cost": 0.01},
    )
    miss = integral(lambda s, x, y: (0.1 * (LAMBDA + 3 * (exp(x) * cos(2 * y)) ** 2) * s) ** 2)
    return case, miss / 2 + 0.5 / 4


def two_materials(cells):
    """state = w / diffusion and adjoint = 0.01 state, with w = sin 2πx sin πy."""
    case = square(
        cells,
        parameters={"w": "sin(2*pi*x)*sin(pi*y)"},
        regions={"metal": {"cells": "x < 0.5"}},
        pde={
            "diffusion": {"metal": 1000, "default": 1},
            "source": {"metal": "(5*pi^2 - 0.001)*w", "default": "(5*pi^2 - 1)*w"},
        },
        objective={"target": {"metal": "(0.05*pi^2 + 0.001)*w", "default": "(0.05*pi^2 + 1)*w"}},
        control={"cost": 0.01},
    )
    return case, (0.05 * pi**2) ** 2 / 8 + 0.005 * (1 + 1e-6) / 8


def stream(cells):
    """state = s and adjoint = 0.01 s, at a Péclet number of 500."""
    case = square(
        cells,
        parameters={"along": "pi*cos(pi*x)*sin(pi*y)"},
        pde={"diffusion": 0.002, "convection": [1, 0], "source": "(0.002*lam - 1)*s + along"},
        objective={"target": "s + 0.01*(0.002*lam*s - along)"},
        control={"cost": 0.01},
    )
    return case, 1e-4 * ((0.002 * LAMBDA) ** 2 + pi**2) / 8 + 0.01 / 8


def disc(cells):
    """state = 1 − r² and control = 1 − r⁴. The mesh is a polygon."""
    case = {
        "parameters": {"rr": "x^2 + y^2"},
        "mesh": {"disc": {"radius": 1, "size": 2 / cells}},
        "pde": {"source": "3 + rr^2"},
        "boundary_conditions": COLD,
        "objective": {"target": "1 - 0.84*rr"},
        "control": {"cost": 0.01},
    }
    return case, pi * (0.16**2 / 6 + 0.005 * 8 / 15)


def l_shape(cells):
    """State, adjoint and control have the corner's singularity. The objective is by quadrature."""
    case = {
        "parameters": {
            "rho": "(x^2 + y^2)^(1/3)",
            "theta": "0.75*pi + atan2(-x - y, y - x)",
            "s": "rho*sin(2*theta/3)",
            "phi": "(1 - x^2)*(1 - y^2)*s",
            "turn": "(1 - x^2)*sin(theta)*cos(theta/3) - (1 - y^2)*cos(theta)*sin(theta/3)",
            "load": "2*s*(2 - x^2 - y^2) + 8/3*rho*turn",
        },
        "mesh": {
            "file": str(Path(__file__).with_name("l_shape.geo")),
            "refine": (cells // 8).bit_length() - 1,
        },
        "pde": {"source": "load - min(2*phi, 0.5)"},
        "boundary_conditions": COLD,
        "objective": {"target": "phi + 0.02*load"},
        "control": {"cost": 0.01, "lower": 0, "upper": 0.5},
        "exact": {"state": "phi"},
    }
    return case, 0.006154817


def at_the_end(cells, scheme="backward-euler", steps=None):
    """From s/2 to s."""
    time = {"end": 0.1, "steps": steps or cells, "scheme": scheme, "initial": "s/2"}
    objective = {"target": "s", "at": "end"}
    case = square(cells, objective=objective, control={"cost": 1e-2}, time=time)
    reach = (1 - exp(-0.2 * LAMBDA)) / (2 * LAMBDA * 1e-2)
    return case, (1 - exp(-0.1 * LAMBDA) / 2) ** 2 / (1 + reach) / 8


def following(cells, scheme="backward-euler", steps=None):
    """state = sin(3t) s and adjoint = 0.2 (1 − t) s; the control is cut off at 8."""
    case = square(
        cells,
        pde={"source": "(3*cos(3*t) + lam*sin(3*t))*s - min(20*(1 - t)*s, 8)"},
        objective={"target": "(sin(3*t) + 0.2 + 0.2*lam*(1 - t))*s"},
        control={"cost": 1e-2, "upper": 8},
        time={"end": 1, "steps": steps or cells, "scheme": scheme},
    )
    effort = integral(lambda s, x, y: np.where(s < 0.4, 400 * s**2 / 3, 64 - 256 / (15 * s)))
    return case, 0.04 * (1 + LAMBDA + LAMBDA**2 / 3) / 8 + 0.005 * effort


def smooth(cells, cost=1e-4, smoothness=1e-4):
    """Insulated walls, and everything is a multiple of cos πx cos πy."""
    case = square(
        cells,
        boundary_conditions=[],
        pde={"reaction": 1},
        objective={"target": "cos(pi*x)*cos(pi*y)"},
        control={"cost": cost, "smoothness": smoothness},
    )
    k = (cost + smoothness * LAMBDA) * (1 + LAMBDA) ** 2
    return case, k / (1 + k) / 8


def two_controls(cells):
    """That of ``control_bound``, and a free one that is 5 s."""
    case, objective = control_bound(cells)
    case["pde"]["source"] += " - 5*s"
    case["control"] = [case["control"] | {"name": "bounded"}, {"name": "free", "cost": 0.04}]
    return case, objective + 0.5 / 4


def coefficient(cells):
    """state = s, adjoint = 0.1 s, and the reaction is 10 − 10 s²."""
    case = square(
        cells,
        pde={"reaction": "k", "source": "(lam + 10 - 10*s^2)*s"},
        objective={"target": "s + 0.1*(lam + 10 - 10*s^2)*s"},
        control={"name": "k", "type": "coefficient", "cost": 0.01, "reference": 10},
    )
    miss = integral(lambda s, x, y: (0.1 * (LAMBDA + 10 - 10 * s**2) * s) ** 2)
    return case, miss / 2 + 0.5 * 9 / 64


def budget(cells):
    """state = s, adjoint = 0.2 s, and the budget's price takes 5 off the control."""
    case = square(
        cells,
        pde={"source": "(lam - 20)*s + 5"},
        objective={"target": "s + 0.2*lam*s"},
        control={"cost": 0.01},
        quantities={"power": {"total": "control", "upper": 80 / pi**2 - 5}},
    )
    return case, (0.2 * LAMBDA) ** 2 / 8 + 0.005 * (125 - 800 / pi**2)


def goal(cells, kind):
    """−y'' = u, y(0) = 0 and y'(1) = 0. The quantity is ∫ g u, and ``reach`` is ∫ g²."""
    quantity, reach = {
        "mean": ({"mean": "state"}, 2 / 15),
        "point": ({"point": [0.3]}, 0.3**3 / 3 + 0.09 * 0.7),
        "flow": ({"flow": "xmin"}, 0.5 + sinh(6) / 12),
    }[kind]
    case = square(
        cells,
        dim=1,
        pde={"reaction": 9 * (kind == "flow")},
        boundary_conditions=[{"where": "xmin", "dirichlet": 0}],
        quantities={"q": quantity},
        objective={"quantity": "q", "target": 1},
        control={"cost": 0.1},
    )
    return case, 0.5 / (1 + reach / (cosh(3) ** 2 if kind == "flow" else 1) / 0.1)


def worst_miss(cells):
    """As ``bound_at_a_point``: a max that a point force holds, here with a price."""
    quantities = {"peak": {"max": "2*state - 16*((x - 0.5)^2 + (y - 0.5)^2)"}}
    objective = [{"target": "s"}, {"minimize": "peak", "weight": 0.02}]
    case = square(cells, objective=objective, control={"cost": 1e-3}, quantities=quantities)
    k, (eigenvalues, squares) = 1e-3 * LAMBDA**2, modes(0.5, 0.5)
    give = np.sum(squares / (1 + 1e-3 * eigenvalues**2))
    return case, k / (1 + k) / 8 + 0.04 / (1 + k) - 0.04**2 * give / 2


def listed_bounds(cells):
    case, objective = bound_on_an_area(cells)
    return case | {"state": [{"lower": -1, "upper": 2}, case["state"]]}, objective


def cylinder(cells, cell=None):
    """state = 1 − r² and control = 1 − r⁴, as on the ``disc``."""
    case, objective = disc(cells)
    box = square(cells, cell=cell)["mesh"] | {"axisymmetric": True}
    walls = [{"where": "xmax", "dirichlet": 0}]
    return case | {
        "mesh": box,
        "parameters": {"rr": "x^2"},
        "boundary_conditions": walls,
    }, objective


def watts(cells):
    """The total of a heater on a disc, whose mean temperature is total / 8π."""
    case = {
        "mesh": {"disc": {"radius": 1, "size": 2 / cells}},
        "boundary_conditions": COLD,
        "control": {"space": "amplitude", "normalize": True, "cost": 1e-3},
        "quantities": {"level": {"mean": "state"}},
        "objective": {"quantity": "level", "target": 1},
    }
    return case, 0.5 / (1 + 1 / (8 * pi) ** 2 / 1e-3)


def initial_state(cells):
    case = square(
        cells,
        time={"end": 0.05, "steps": cells, "initial": "start"},
        objective={"target": "s", "at": "end"},
        control={"name": "start", "type": "coefficient", "steady": True, "cost": 0.1},
    )
    return case, 1 / (1 + exp(-0.1 * LAMBDA) / 0.1) / 8


def enthalpy(cells):
    """As ``following``, with a capacity of 1 + state."""
    case, objective = following(cells)
    case["pde"] = {
        "capacity": "1 + state",
        "source": case["pde"]["source"] + " + 3*cos(3*t)*sin(3*t)*s^2",
    }
    case["objective"]["target"] += " + 0.2*sin(3*t)*s^2"
    once, twice = (1 - cos(3)) / 3 + LAMBDA * (3 - sin(3)) / 9, 0.5 - sin(6) / 12
    return case, objective + 0.02 * (2 * once * (4 / (3 * pi)) ** 2 + twice * 9 / 64)


def energy(cells):
    """y' = u, with the most ∫ y dt for a given ∫ u dt, and a price on the rate of u."""
    case = square(
        2,
        dim=1,
        boundary_conditions=[],
        time={"end": 1, "steps": cells},
        control={"cost": 1, "space": "amplitude", "rate": {"cost": 0.01}},
        quantities={
            "level": {"mean": "state"},
            "used": {"total": "control", "over": "time", "upper": 0.25},
        },
        objective={"maximize": "level"},
    )
    return case, -3 / 32 - (1 / 12 - 0.01 + 0.002 * np.tanh(5)) / 2


PROBLEMS = {
    "No bounds": (free, 16),
    "No bounds, 1D": (partial(free, dim=1), 16),
    "No bounds, quadrilaterals": (partial(free, cell="quadrilateral"), 16),
    "No bounds, tetrahedra": (partial(free, dim=3), 8),
    "No bounds, hexahedra": (partial(free, dim=3, cell="hexahedron"), 8),
    "Consistent mass": (partial(free, mass="consistent"), 16),
    "Cellwise control": (partial(free, space="cellwise"), 16),
    "A cost of 1e-9": (partial(free, cost=1e-9), 16),
    "Control bound": (control_bound, 16),
    "Sparsity": (sparse, 16),
    "State bound on an area": (bound_on_an_area, 16),
    "State bound at a point": (bound_at_a_point, 16),
    "A sensor": (sensor, 20),
    "Flux control": (on_a_wall, 16),
    "Dirichlet control": (partial(on_a_wall, kind="dirichlet"), 16),
    "Semilinear, with curved Dirichlet values": (semilinear, 16),
    "Two materials, 1000 : 1": (two_materials, 16),
    "Stabilised flow": (stream, 16),
    "A disc": (disc, 32),
    "A re-entrant corner": (l_shape, 16),
    "Target at the end, backward Euler": (at_the_end, 16),
    "Target at the end, Crank–Nicolson": (partial(at_the_end, scheme="crank-nicolson"), 16),
    "Target at the end, BDF2": (partial(at_the_end, scheme="bdf2"), 16),
    "Control bound in time, backward Euler": (following, 16),
    "Control bound in time, Crank–Nicolson": (partial(following, scheme="crank-nicolson"), 16),
    "Smoothness": (smooth, 16),
    "Two controls": (two_controls, 16),
    "A coefficient": (coefficient, 16),
    "A budget": (budget, 16),
    "A target for a mean": (partial(goal, kind="mean"), 16),
    "A target at a point": (partial(goal, kind="point"), 16),
    "A target for a flow": (partial(goal, kind="flow"), 16),
    "The least maximum": (worst_miss, 16),
    "A list of state bounds": (listed_bounds, 16),
    "Axisymmetric": (cylinder, 16),
    "A normalised amplitude on a disc": (watts, 16),
    "The initial state as the control": (initial_state, 16),
    "A capacity that depends on the state": (enthalpy, 8),
    "A rate, and a budget over time": (energy, 16),
}
"""By name: the problem, and the cells along each axis of a coarse mesh."""
