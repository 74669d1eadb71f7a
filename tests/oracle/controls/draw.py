"""Random problems. Their bounds are set around one simulation, so they are feasible."""

from copy import deepcopy
from random import Random

import numpy as np

from oracle.controls.problem import Problem

HELD = 1.0
"""The value of every control in that simulation."""


def draw(seed):
    random = Random(seed)
    cells = random.choice([[4, 4], [6, 3], [8, 4]])
    cell = random.choice(["triangle", "quadrilateral"])
    config = {
        "mesh": {"box": {"min": [0, 0], "max": [1, 0.75], "cells": cells, "cell": cell}},
        "regions": {"left": {"cells": "x < 0.5"}, "right": {"cells": "x > 0.5"}},
        "pde": {"diffusion": random.choice([0.3, 1]), "source": random.choice([0, 1])},
        "boundary_conditions": [
            {"where": "xmax", "dirichlet": random.choice([0, 0.2])},
            {"where": "ymax", "robin": 2, "ambient": 0.1},
        ],
        "discretization": {"data": "nodal"},
    }
    config["mesh"]["axisymmetric"] = random.random() < 0.3
    if random.random() < 0.5:
        scheme = random.choice(["backward-euler", "crank-nicolson", "bdf2"])
        span = random.choice([{"end": 1, "steps": 4}, {"times": [0, 0.1, 0.3, 0.6]}])
        config["time"] = span | {"scheme": scheme, "initial": 0.2}
        config["pde"]["capacity"] = random.choice([1, 2, 1, "1 + 1/(1 + (state - 0.4)^2)"])
    names = random.sample(["ua", "ub", "uc"], random.choice([1, 1, 2, 3]))
    config["control"] = [_source(random, name, "time" in config) for name in names]
    if random.random() < 0.35:
        config["control"][0] = _coefficient(random, config)
    config["quantities"] = {
        f"q{k}": _quantity(random, config) for k in range(random.choice([0, 1, 2, 3]))
    }
    config["objective"] = _objective(random, config)
    _add_bounds(random, config)
    return config


def in_other_units(config, seed):
    """The same objective and quantities, with sources that are larger by some powers of ten."""
    config, random = deepcopy(config), Random(seed)
    for control in config["control"]:
        if "profile" in control and not control.get("normalize"):
            unit = 10.0 ** random.randint(-4, 6)
            control["profile"] = f"({control['profile']})/{unit}"
            for section in (control, control.get("rate", {})):
                for key in section.keys() & {"lower", "upper", "from", "reference"}:
                    section[key] *= unit
                for key in section.keys() & {"cost", "smoothness"}:
                    section[key] /= unit**2
    return config


def _source(random, name, timed):
    control = {"name": name, "cost": 10 ** random.uniform(-4, -1)}
    kind = random.choice(["nodal", "nodal", "cellwise", "amplitude", "amplitude", "points"])
    if kind == "points":
        control["points"] = {"A": [0.3, 0.2], "B": [0.6, 0.5]}
    else:
        zones = [["left", "right"], ["left"], ["ymin"]]
        control |= {
            "space": kind,
            "where": random.choice(zones),
            "profile": random.choice([1, "1 + x"]),
        }
    if kind == "amplitude":
        control["normalize"] = random.random() < 0.5
    if kind == "nodal" and random.random() < 0.5:
        control["smoothness"] = 10 ** random.uniform(-5, -2)
    if random.random() < 0.7:
        control |= {"lower": 0, "upper": random.choice([1.5, 4])}
    if timed and random.random() < 0.25:
        control["steady"] = True
    elif timed and random.random() < 0.6:
        rates = [{"lower": -1, "upper": 2}, {"cost": 1e-3}, {"upper": 1, "cost": 1e-4}]
        control["rate"] = random.choice(rates) | random.choice([{}, {"from": HELD}])
    return control


def _coefficient(random, config):
    """Its cost is high enough to leave one optimum."""
    control = {"name": "kk", "type": "coefficient", "cost": 10 ** random.uniform(-2, -1)}
    control |= {"reference": HELD, "lower": 0.3, "upper": 3}
    control["space"] = random.choice(["nodal", "cellwise", "amplitude"])
    places = [
        "diffusion",
        "reaction",
        "robin",
        "dirichlet",
        *["initial", "capacity"] * ("time" in config),
    ]
    place = random.choice(places)
    control["where"] = random.choice([["domain"], ["left"], ["left", "right"]])
    if place == "robin":
        config["boundary_conditions"][1]["robin"], control["where"] = "2*kk", ["ymax"]
    elif place == "dirichlet":
        config["boundary_conditions"][0]["dirichlet"] = "0.3*kk - 0.1"
        control |= {"where": ["xmax"], "space": random.choice(["nodal", "amplitude"])}
    elif place == "initial":
        config["time"]["initial"] = "0.2*kk"
    else:
        config["pde"][place] = "kk"
    config["pde"]["source"] = 1
    if "time" in config:
        control["steady"] = place == "initial" or random.random() < 0.5
    if control["space"] == "nodal" and random.random() < 0.5:
        control["smoothness"] = 1e-3
    return control


def _quantity(random, config):
    sources = [each["name"] for each in config["control"] if "type" not in each]
    where = {"where": random.choice(["left", "ymax", "domain"])}
    quantity = random.choice(
        [
            *[{"total": name} for name in sources],
            {"mean": "state"} | where,
            {"integral": "state^2"} | where,
            {"max": "abs(state - 0.5)"} | where,
            {"max": "state"} | where,
            {"min": "state + x"} | where,
            {"flow": random.choice(["xmax", "ymax", ["xmax", "ymax"]])},
            {"point": [0.4, 0.3]},
        ]
    )
    when = [{}, {"at": "end"}, {"over": "time"}] if "time" in config else [{}]
    return quantity | random.choice(when)


def _objective(random, config):
    terms = []
    for name, quantity in config["quantities"].items():
        if random.random() < 0.5:
            verb = "maximize" if "min" in quantity else "minimize"
            linear = not quantity.keys() & {"max", "min", "integral"}
            aimed = linear and random.random() < 0.6
            terms.append(
                {"quantity": name, "target": 0.6} if aimed else {verb: name, "weight": 0.3}
            )
    if random.random() < (0.5 if terms else 0.9):
        terms.insert(
            0, {"target": random.choice([1, "x + y"]), "where": random.choice(["domain", "ymax"])}
        )
    return terms


def _add_bounds(random, config):
    _, figures = Problem(config).solve([HELD] * len(config["control"]))
    for name, quantity in config["quantities"].items():
        low, high = min(figures[name]) - 0.02, max(figures[name]) + 0.02
        sides = {"lower": low, "upper": high}
        for kind, side in (("max", "lower"), ("integral", "lower"), ("min", "upper")):
            if kind in quantity:
                del sides[side]
        quantity |= {side: value for side, value in sides.items() if random.random() < 0.5}
    low, high = float(np.min(figures["state"])), float(np.max(figures["state"]))
    entries = [
        {"upper": high + 0.05},
        {"name": "floor", "where": "left", "lower": low - 0.01},
        *[{"name": "last", "at": "end", "upper": high + 0.01}] * ("time" in config),
    ]
    if chosen := [entry for entry in entries if random.random() < 0.3]:
        config["state"] = chosen
