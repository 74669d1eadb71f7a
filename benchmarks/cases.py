"""The benchmarks' problems, as configs."""

from pathlib import Path

from ruamel.yaml import YAML

ROOT = Path(__file__).resolve().parents[1]
COLD_WALLS = [{"where": "boundary", "dirichlet": 0}]


def box(dim, cells, low=0):
    return {"box": {"min": [low] * dim, "max": [1] * dim, "cells": cells}}


def herzog_sachs(cells):
    """Their example 4.5: a penalised state bound."""
    return {
        "mesh": box(3, cells, low=-1),
        "boundary_conditions": COLD_WALLS,
        "objective": {"target": "where(abs(x) < 0.5, 1, -2)"},
        "control": {"cost": 1e-2},
        "state": {"upper": 0, "penalty": 1e4},
    }


def hintermueller_kunisch(cells, dim=2, cost=0.1):
    """Their problem 1: an exact state bound."""
    return {
        "mesh": box(dim, cells),
        "boundary_conditions": COLD_WALLS,
        "objective": {"target": "10*(sin(2*pi*x) + y)"},
        "control": {"cost": cost},
        "state": {"upper": 0.01},
    }


def control_bounds(cells):
    return herzog_sachs(cells) | {"control": {"cost": 1e-3, "lower": -10, "upper": 10}, "state": {}}


def both_bounds(cells):
    return control_bounds(cells) | {"state": {"upper": 0.3}}


def demo(refine=2):
    config = part("hotplate_thick", ROOT / "configs", refine=refine)
    config.pop("units", None)  # which earlier versions refuse
    return config


def part(name, folder=ROOT / "benchmarks" / "parts", **mesh):
    config = YAML(typ="safe").load(folder / f"{name}.yaml")
    config["mesh"] |= mesh
    config.pop("verify", None)  # one solve is timed
    if "file" in config["mesh"]:
        config["mesh"]["file"] = str(folder / config["mesh"]["file"])
    return config


def parts(quick):
    """They have about 100,000 nodes or more."""

    def refined(name, times, **more):
        return part(name, refine=0 if quick else times, **more)

    def plate(name):
        cells = {"cells": [56, 56, 4]}
        return refined(name, 1, box=part(name)["mesh"]["box"] | cells)

    return {
        "Six wells": refined("wells", 3),
        "A river's plume": refined("river", 2),
        "A linear programme": refined("linear_programme", 14),
        "The hot plate": refined("hotplate", 2, folder=ROOT / "configs"),
        "A pane": plate("pane"),
        "A tile": plate("tile"),
        "A tumour": refined("tumour", 1),
        "A circuit board": refined("pcb", 1),
        "A reactor": refined("reactor", 4, box=part("reactor")["mesh"]["box"] | {"cells": 20}),
    }


def controls(cells):
    """Each problem, and the same without its prices and limits. ``cells`` scales the meshes."""
    inverse = part("conductivity", ROOT / "configs")
    sizes = [(2, cells(64)), (2, cells(256)), (3, cells(32))]
    found = {
        f"A nodal conductivity, {n}{'²³'[dim - 2]}": [inverse | {"mesh": box(dim, n)}]
        for dim, n in sizes
    }
    plain = {"boundary_conditions": COLD_WALLS, "objective": {"target": "sin(2*pi*x)*y"}}
    bounded = {"cost": 1e-6, "lower": -15, "upper": 25}
    square = plain | {"mesh": box(2, cells(512)), "control": bounded}
    smooth = square | {"control": bounded | {"smoothness": 1e-6}}
    n = cells(64)
    warming = plain | {"mesh": box(2, n), "time": {"end": 1, "steps": n}}
    warming["control"] = {"name": "heat", "cost": 1e-4, "lower": 0, "upper": 25}
    limited = warming | {
        "control": warming["control"] | {"rate": {"lower": -60, "upper": 60, "from": 0}},
        "quantities": {"energy": {"total": "heat", "over": "time", "upper": 3}},
    }
    found[f"`smoothness`, {cells(512)}²"] = [smooth, square]
    found[f"`rate` bounds and an energy budget, {n}² × {n}"] = [limited, warming]
    return found


def graded_square(folder, ratio=100):
    """A Gmsh mesh of the unit square whose cells are ``ratio`` times smaller at one corner."""
    file = Path(folder, "graded.geo")
    file.write_text(
        f"h = 0.08; Point(1) = {{0, 0, 0, h}}; Point(2) = {{1, 0, 0, h}};"
        f" Point(3) = {{1, 1, 0, h}}; Point(4) = {{0, 1, 0, h / {ratio}}};\n"
        + "".join(f"Line({k}) = {{{k}, {k % 4 + 1}}};\n" for k in range(1, 5))
        + "Curve Loop(1) = {1:4}; Plane Surface(1) = {1};\n"
    )
    return file


def classes(cells):
    """One problem of each class on the unit cube, by name."""
    regions = {
        "left": {"cells": "x < 0.375"},
        "right": {"cells": "x > 0.625"},
        "core": {"cells": "max(abs(x - 0.5), max(abs(y - 0.5), abs(z - 0.5))) < 0.25"},
    }
    wave = {"target": "sin(2*pi*x)*sin(pi*y)*sin(pi*z)"}
    bounded = {"cost": 1e-4, "lower": -25, "upper": 25}
    one_side = [{"where": "xmin", "dirichlet": 0}]
    on_wall = {"where": "xmax", "cost": 1e-2, "lower": -1, "upper": 1}
    slope = {"target": "x*sin(2*pi*y)*2"}
    points = [[0.3, 0.4, 0.5], [0.7, 0.6, 0.45], [0.5, 0.2, 0.8]]
    changes = {
        "control bounds": {},
        "state bounds": {"control": {"cost": 1e-4}, "state": {"lower": -0.3, "upper": 0.3}},
        "both bounds": {"state": {"upper": 0.15}},
        "Lavrentiev": {"control": {"cost": 1e-4}, "state": {"upper": 0.3, "lavrentiev": 1e-3}},
        "bounds far from the control": {
            "objective": {"target": 1},
            "control": {"where": "left", "cost": 1e-4},
            "state": {"where": "right", "upper": 0.05},
        },
        "disjoint control and observation": {
            "objective": {"target": 0.1, "where": "right"},
            "control": {"where": "left", "cost": 1e-6, "lower": 0, "upper": 50},
        },
        "L¹ sparsity": {"control": bounded | {"sparsity": 2e-3}},
        "bang-bang": {"control": bounded | {"cost": 0}},
        "cellwise control": {"control": bounded | {"space": "cellwise"}},
        "amplitudes": {
            "control": bounded | {"space": "amplitude", "where": ["left", "right"]},
            "state": {"upper": 0.1},
        },
        "flux control": {"boundary_conditions": one_side, "objective": slope, "control": on_wall},
        "Dirichlet control": {
            "boundary_conditions": one_side,
            "objective": slope,
            "control": on_wall | {"type": "dirichlet"},
        },
        "observation on facets": {
            "boundary_conditions": one_side,
            "objective": slope | {"where": "ymax", "target": "x*cos(pi*z)"},
            "control": {"cost": 1e-3, "lower": -5, "upper": 5},
        },
        "point sensors": {"objective": {"points": points, "values": [1, -0.5, 0.2]}},
        "integrand": {"objective": {"integrand": "state^4 - sin(2*pi*x)*state"}},
        "matrix diffusion": {"pde": {"diffusion": [[1, 0.3, 0], [0.3, 0.5, 0], [0, 0, 0.1]]}},
        "jump of 1e6": {"pde": {"diffusion": {"core": 1e6, "default": 1}}},
        "convection": {"pde": {"diffusion": 0.01, "convection": [1, "4*(z - 0.5)", 0.5]}},
        "semilinear": {"pde": {"nonlinearity": "100*state^3"}},
        "radiation": {
            "boundary_conditions": [*one_side, {"where": "xmax", "nonlinearity": "5*state^4"}],
            "objective": {"target": "x"},
            "control": {"cost": 1e-4, "lower": 0, "upper": 10},
        },
        "insulated": {"boundary_conditions": []},
        "hexahedra": {"mesh": {"box": box(3, cells)["box"] | {"cell": "hexahedron"}}},
        "consistent mass": {"discretization": {"mass": "consistent"}},
    }
    base = {"mesh": box(3, cells), "regions": regions, "boundary_conditions": COLD_WALLS}
    base |= {"objective": wave, "control": bounded}
    return {name: base | change for name, change in changes.items()}
