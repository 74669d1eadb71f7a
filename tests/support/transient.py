"""Small time-dependent configs, and their results as arrays, on any number of ranks."""

import numpy as np

from support.stationary import COMM, heating, values

SCHEMES = ["backward-euler", "crank-nicolson"]
SPOT = "exp(-30*((x - 0.25 - t)^2 + (y - 0.5)^2))"


def chase(cells=8, steps=6, scheme="backward-euler", **sections):
    """A source is to follow a moving warm spot between cold walls."""
    time = {"end": 0.5, "steps": steps, "scheme": scheme}
    return heating(cells, time=time, objective={"target": SPOT}) | sections


def rod(steps=8, scheme="backward-euler", **sections):
    time = {"end": 0.5, "steps": steps, "scheme": scheme}
    return heating(8, "interval", time=time) | sections


def series(functions):
    """(times, nodes), with the nodes in the order of their positions."""
    return np.array([values(function) for function in functions])


def shared_file(folder, name, text):
    """Each rank has its own temporary folder, so the first one's is taken."""
    if COMM.rank == 0:
        (folder / name).write_text(text)
    return COMM.bcast(str(folder / name))
