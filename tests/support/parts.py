"""Small versions of real parts."""

import numpy as np


def plate(width, cells, layers=4, **sections):
    """Glass, 4 mm thick, heated from below. Its top must stay under a cap."""
    r2 = f"((x - {width / 2})^2 + (y - {0.4 * width})^2)"
    return {
        "mesh": {
            "box": {"min": [0, 0, 0], "max": [width, width, 0.004], "cells": [cells, cells, layers]}
        },
        "pde": {"diffusion": 1.1},
        "boundary_conditions": [{"where": "zmax", "robin": 25, "ambient": 20}],
        "objective": {"target": f"80 + 60*exp(-{r2}/{0.1 * width**2})", "where": "zmax"},
        "control": {"where": "zmin", "cost": 1e-9, "lower": 0, "upper": 3e4},
        "state": {"where": "zmax", "upper": 110},
    } | sections


def board(cells):
    """A circuit board's section: a copper plane in FR4, and a connector that stands less heat."""
    return {
        "mesh": {"box": {"min": [0, 0], "max": [0.1, 0.0016], "cells": [cells, 8]}},
        "regions": {
            "copper": {"cells": "0.0002 < y < 0.0004"},
            "site": {"facets": "y > 0.00159 and 0.025 < x < 0.055"},
        },
        "pde": {"diffusion": {"copper": 390, "default": 0.3}},
        "boundary_conditions": [{"where": ["ymin", "ymax"], "robin": 15, "ambient": 25}],
        "objective": {"target": 150, "where": "site"},
        "control": {"where": "ymin", "lower": 0, "upper": 2e4, "cost": 1e-9},
        "state": {"where": "ymax", "upper": "where(0.06 < x < 0.072, 125, 155)"},
    }


def zones(count, cells, **sections):
    """A steel strip with this many heaters in a row."""
    regions = {
        f"z{k}": {"cells": f"{k / count} < x < {(k + 1) / count} and y < 0.01"}
        for k in range(count)
    }
    return {
        "mesh": {"box": {"min": [0, 0], "max": [1, 0.04], "cells": [cells, 4]}},
        "regions": regions,
        "pde": {"diffusion": 15},
        "boundary_conditions": [{"where": "ymax", "robin": 200, "ambient": 293}],
        "objective": {"target": "400 + 40*sin(9*x)", "where": "ymax"},
        "control": {
            "where": list(regions),
            "space": "amplitude",
            "lower": 0,
            "upper": 3e6,
            "cost": 1e-12,
        },
        "state": {"upper": 470},
    } | sections


def quench(path):
    """The heat flux into a spray, from three thermocouples under the surface."""
    rows = [
        f"{x},0.023,{t},{800 - rate * t + 0.5 * np.sin(7 * t + 99 * x)}"
        for x, rate in ((0.02, 4), (0.05, 12), (0.07, 8))
        for t in range(1, 13)
    ]
    path.write_text("\n".join(["x,y,t,value", *rows]))
    return {
        "mesh": {"box": {"min": [0, 0], "max": [0.1, 0.025], "cells": [20, 8]}},
        "time": {"end": 12, "steps": 12, "initial": 800},
        "pde": {"diffusion": 25, "capacity": 4.7e6},
        "objective": {"points": str(path)},
        "control": {"where": "ymax", "profile": -1, "lower": 0, "cost": 1e-9},
    }
