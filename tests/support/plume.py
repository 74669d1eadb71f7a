"""A Gaussian source in a uniform stream, and a sensor 0.65 downstream of it."""

import numpy as np

from support.stationary import box

AMPLITUDE = 13.43
"""That makes the sensor read 1, by the closed form of a Gaussian plume."""


def plume(cells=32, angle=0.0, **sections):
    c, s = float(np.cos(angle)), float(np.sin(angle))
    source = f"exp(-((x - {0.5 - 0.3 * c})^2 + (y - {0.5 - 0.3 * s})^2)/(2*0.04^2))"
    return {
        "mesh": box(cells, "triangle"),
        "pde": {"diffusion": 1e-3, "convection": [c, s]},
        "boundary_conditions": [{"where": ["xmin", "ymin" if s >= 0 else "ymax"], "dirichlet": 0}],
        "objective": {"points": [[0.5 + 0.35 * c, 0.5 + 0.35 * s]], "values": [1]},
        "control": {"space": "amplitude", "profile": source, "cost": 1e-8},
    } | sections
