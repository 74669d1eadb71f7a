"""Random design problems. Their limits are set around one simulation, so they are feasible."""

from copy import deepcopy
from random import Random

import numpy as np

from oracle.design.problem import Design

MARGINS = [1e-4, 0.02, 0.02, 0.2, 100]
"""Between that simulation and a limit, as shares of its value: from barely reachable to far."""


def draw(seed):
    random = Random(seed)
    config = _body(random)
    family = random.choice([_throughput, _least_peak, _layout, _layout, _least_material, _spread])
    family(random, config)
    if "time" in config:
        for control in config["control"]:
            control["steady"] = random.random() < (0.7 if control["name"] != "heat" else 0.2)
            if not control["steady"] and random.random() < 0.3:
                control["rate"] = {"lower": -2, "upper": 4}
    _set_limits(random, config)
    return config


def in_other_units(config, seed):
    """The same problem with its objective and its source larger by some powers of ten.

    Returns it, the objective's factor, and each control's.
    """
    config, random, units = deepcopy(config), Random(seed), []
    factor = 10.0 ** random.randint(-6, 6)
    for term in config["objective"]:
        term["weight"] = factor * term.get("weight", 1)
    for control in config["control"]:
        units.append(unit := 10.0 ** random.randint(-4, 6) if "profile" in control else 1.0)
        if "profile" in control:
            control["profile"] = f"({control['profile']})/{unit}"
        for section in (control, control.get("rate", {})):
            for key in section.keys() & {"lower", "upper"}:
                section[key] *= unit
            for key in section.keys() & {"cost", "smoothness"}:
                section[key] *= factor / unit**2
    return config, factor, units


def _body(random):
    quadratic = random.random() < 0.15
    cells = [4, 3] if quadratic else random.choice([[4, 4], [8, 4], [10, 6], [16, 12]])
    config = {
        "mesh": {"box": {"min": [0, 0], "max": [1, 0.75], "cells": cells, "cell": "triangle"}},
        "regions": {"left": {"cells": "x < 0.5"}, "right": {"cells": "x > 0.5"}},
        "pde": {"diffusion": random.choice([0.1, 1]), "source": random.choice([0.5, 2])},
        "boundary_conditions": [{"where": "ymax", "robin": 2, "ambient": 0.1}],
        "discretization": {"degree": 2} if quadratic else {"data": "nodal"},
        "quantities": {},
    }
    if random.random() < 0.6:
        config["boundary_conditions"].append({"where": "xmax", "dirichlet": 0.1})
    if random.random() < 0.3:
        config["mesh"]["box"]["cells"] = [4, 3] if quadratic else random.choice([[4, 4], [6, 3]])
        scheme = random.choice(["backward-euler", "crank-nicolson", "bdf2"])
        config["time"] = {"end": 1, "steps": random.choice([4, 8]), "scheme": scheme}
        config["time"]["initial"] = 0.1
        if not quadratic and random.random() < 0.3:
            config["pde"]["capacity"] = "1 + 1/(1 + (state - 0.4)^2)"
    if not quadratic and random.random() < 0.3:
        losses = ["2*state^4", "-0.1*exp(-1/(state^2 + 0.3))"]
        config["pde"]["nonlinearity"] = random.choice(losses)
    return config


def _quantity(random, config, name, kind, of, where="domain", **more):
    when = random.choice([{"over": "time"}, {"at": "end"}]) if "time" in config else {}
    place = {} if kind == "total" else {"where": where}
    config["quantities"][name] = {kind: of} | place | when | more


def _heater(random, config):
    spaces = ["amplitude", "cellwise"] + ["nodal"] * ("degree" not in config["discretization"])
    space = random.choice(spaces)
    zones = [["left", "right"], ["left"]] + [["ymin"]] * (space != "cellwise")
    return {
        "name": "heat",
        "space": space,
        "where": random.choice(zones),
        "profile": random.choice([1, "1 + x"]),
        "cost": random.choice([0, 0, 1e-6, 1e-3]),
        "lower": 0,
        "upper": random.choice([1, 10]),
    }


def _material(random, config):
    spaces = ["amplitude", "cellwise"] + ["nodal"] * ("degree" not in config["discretization"])
    control = {"name": "kk", "type": "coefficient", "space": random.choice(spaces)}
    control |= {"cost": random.choice([0, 0, 1e-3]), "reference": random.choice([0.1, 0.5, 1])}
    control |= {"lower": random.choice([0.01, 0.1]), "upper": random.choice([1, 5])}
    control["where"] = random.choice([["domain"], ["left", "right"]])
    place = random.choice(["diffusion", "diffusion", "diffusion", "reaction", "robin"])
    if place == "robin":
        config["boundary_conditions"][0]["robin"], control["where"] = "4*kk", ["ymax"]
        control["space"] = control["space"].replace("cellwise", "amplitude")
    else:
        config["pde"][place] = random.choice(["kk", "kk", "0.01 + kk^2"])
    if control["space"] == "nodal" and random.random() < 0.6:
        control["smoothness"] = 10 ** random.uniform(-6, -3)
    return control


def _cap(random, config):
    if random.random() < 0.5:
        config["state"] = [{"upper": None}]
    else:
        _quantity(random, config, "hottest", "max", "state", upper=None)


def _throughput(random, config):
    """The most heat, or the largest dose, under a cap."""
    config["control"] = [_heater(random, config)]
    if "degree" in config["discretization"] or random.random() < 0.7:
        _quantity(random, config, "gain", "total", "heat")
    else:
        _quantity(random, config, "gain", "mean", "state^3", "left")
    config["objective"] = [{"maximize": "gain"}]
    _cap(random, config)


def _least_peak(random, config):
    """The least peak, or the least heat, that still warms a side or gives it a dose."""
    config["control"] = [_heater(random, config)]
    dose = "degree" not in config["discretization"] and random.random() < 0.4
    _quantity(random, config, "warmth", "mean", "state^4" if dose else "state", "ymax", lower=None)
    kind, of = random.choice([("max", "state"), ("max", "state"), ("total", "heat")])
    _quantity(random, config, "price", kind, of)
    config["objective"] = [{"minimize": "price"}]


def _layout(random, config):
    """The coolest part, for a budget or a price of material."""
    config["control"] = [control := _material(random, config)]
    _quantity(random, config, "warmth", random.choice(["mean", "mean", "max"]), "state")
    config["objective"] = [{"minimize": "warmth"}]
    where = "ymax" if control["where"] == ["ymax"] else "domain"
    _quantity(random, config, "metal", "integral", "kk", where)
    if "time" in config:
        config["quantities"]["metal"] = {"integral": "kk", "where": where, "over": "time"}
    if random.random() < 0.6:
        config["quantities"]["metal"]["upper"] = None
    else:
        config["objective"].append({"minimize": "metal", "weight": 10 ** random.uniform(-2, 0)})


def _least_material(random, config):
    """The least material that keeps a cap, perhaps while a heater earns."""
    config["control"] = [control := _material(random, config)]
    where = "ymax" if control["where"] == ["ymax"] else "domain"
    config["quantities"]["metal"] = {"integral": "kk", "where": where}
    config["objective"] = [{"minimize": "metal"}]
    if random.random() < 0.3:
        config["control"].append(_heater(random, config))
        _quantity(random, config, "gain", "total", "heat")
        config["objective"].append({"maximize": "gain", "weight": 0.3})
    _cap(random, config)


def _spread(random, config):
    """The most heat within a window about a level, which the equation sees weakly or not at all."""
    level = {"name": "base", "type": "coefficient", "space": "amplitude", "cost": 0}
    config["control"] = [_heater(random, config), level | {"lower": 0, "upper": 100}]
    if coupling := random.choice([0, 1e-12, 1e-9, 1e-4]):
        config["boundary_conditions"][0]["ambient"] = f"0.1 + {coupling}*base"
    _quantity(random, config, "gain", "total", "heat")
    if "degree" in config["discretization"]:
        _quantity(random, config, "top", "mean", "state - base", "left", upper=None)
        _quantity(random, config, "bottom", "mean", "state - base", "ymax", lower=None)
    else:
        _quantity(random, config, "top", "max", "state - base", upper=None)
        _quantity(random, config, "bottom", "min", "state - base", lower=None)
    config["objective"] = [{"maximize": "gain"}]


def _set_limits(random, config):
    """Those that are None. The simulation is inside the controls' bounds, or at their ends."""
    limits = dict(config["quantities"])
    if "state" in config:
        limits["state"] = config["state"][-1]
    sides = [(name, side) for name in limits for side in ("lower", "upper") if side in limits[name]]
    for name, side in sides:
        limits[name][side] = np.inf if side == "upper" else -np.inf
    share = random.choice([0, 0.1, 0.4, 0.4, 0.7, 1])
    held = [each["lower"] + share * (each["upper"] - each["lower"]) for each in config["control"]]
    figures = Design(config).simulate(held).figures
    for name, side in sides:
        sign = 1 if side == "upper" else -1
        reached = sign * float(np.max(sign * np.asarray(figures[name])))
        limits[name][side] = reached + sign * random.choice(MARGINS) * (abs(reached) or 1.0)
