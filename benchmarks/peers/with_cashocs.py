"""The peers' problems in cashocs, which needs legacy FEniCS and so an environment of its own.

python with_cashocs.py control|state CELLS newton|bfgs
"""

import sys
import time

import cashocs
import fenics
from problems import BOUNDS, CAP, COSTS, GAMMAS, main, target

TOLERANCE = 1e-4
"""Of the gradient, relative to its first value."""


def settings(method):
    config = cashocs.io.Config()
    config.set("StateSystem", "is_linear", "True")
    for key, value in {"algorithm": method, "rtol": TOLERANCE, "max_iter": 500}.items():
        config.set("OptimizationRoutine", key, str(value))
    config.set("AlgoLBFGS", "bfgs_memory_size", "10")
    config.set("Output", "verbose", "False")
    config.set("Output", "save_results", "False")
    return config


def solve(kind, cells, method):
    mesh = fenics.UnitSquareMesh(cells, cells)
    space, dx = fenics.FunctionSpace(mesh, "P", 1), fenics.dx(mesh)
    y, p, u, wanted = (fenics.Function(space) for _ in range(4))
    wanted.vector()[:] = target(*space.tabulate_dof_coordinates().T)
    equation = (fenics.dot(fenics.grad(y), fenics.grad(p)) - u * p) * dx
    walls = fenics.DirichletBC(space, 0.0, "on_boundary")
    objective = ((y - wanted) ** 2 + COSTS[kind] * u**2) / 2 * dx
    gamma, excess = fenics.Constant(0.0), (y - CAP + abs(y - CAP)) / 2
    penalised = objective + gamma / 2 * excess**2 * dx if kind == "state" else objective

    seconds = 0.0
    for value in (0, *GAMMAS) if kind == "state" else (0,):
        gamma.assign(value)
        problem = cashocs.OptimalControlProblem(
            equation,
            walls,
            cashocs.IntegralFunctional(penalised),
            y,
            u,
            p,
            config=settings(method),
            control_constraints=list(BOUNDS) if kind == "control" else None,
        )
        began = time.perf_counter()
        try:
            problem.solve()
        except cashocs._exceptions.NotConvergedError as error:
            print(error, file=sys.stderr)
        seconds += time.perf_counter() - began
    return {"seconds": {"solve": seconds}, "value": fenics.assemble(penalised)}


if __name__ == "__main__":
    main(solve)
