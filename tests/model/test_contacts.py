"""Contacts, against walls in series. Their states are linear, so every mesh is exact."""

import numpy as np
import pytest
from mpi4py import MPI

import pdectl
from pdectl.geometry.overlap import Faces, overlap

IDLE = {"space": "amplitude", "cost": 1, "lower": 0, "upper": 0}
WALLS = {
    "pde": {"diffusion": {"left": 2, "right": 5}},
    "boundary_conditions": [{"where": "xmin", "dirichlet": 100}, {"where": "xmax", "dirichlet": 0}],
    "control": IDLE,
    "quantities": {"back": {"flow": "joint", "from": "right"}, "out": {"flow": "xmax"}},
}
HALVES = {"left": {"cells": "x < 1"}, "right": {"cells": "x > 1"}}
SHAPES = {
    2: "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};",
    3: "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 1, 1, 1};",
}


def box(dim, cell=None, refine=0):
    shape = {"min": [0] * dim, "max": [2] + [1] * (dim - 1), "cells": 4, "cell": cell}
    return {"mesh": {"box": shape, "refine": refine}, "regions": HALVES}


def apart(folder, dim, refine=0):
    kind = {2: "Surface", 3: "Volume"}[dim]
    sizes = (f"MeshSize{{PointsOf{{{kind}{{{n}}};}}}} = {h};" for n, h in ((1, 0.5), (2, 0.31)))
    groups = f'Physical {kind}("left") = {{1}}; Physical {kind}("right") = {{2}};'
    if MPI.COMM_WORLD.rank == 0:
        lines = ['SetFactory("OpenCASCADE");', SHAPES[dim], *sizes, groups]
        (folder / "apart.geo").write_text("\n".join(lines) + "\n")
    MPI.COMM_WORLD.barrier()
    return {"mesh": {"file": str(folder / "apart.geo"), "refine": refine}}


def solved(mesh, conductance, **sections):
    contact = {"between": ["left", "right"], "conductance": conductance, "name": "joint"}
    case = WALLS | mesh | {"contacts": [contact]} | sections
    return pdectl.solve(case, verbose=False, accuracy="none").summary


def assert_in_series(summary, conductance):
    flux = 100 / (1 / 2 + 1 / conductance + 1 / 5)
    assert summary["quantities"] == pytest.approx({"back": -flux, "out": flux}, rel=1e-5)
    assert summary["contacts"] == pytest.approx({"joint": flux}, rel=1e-5)


@pytest.mark.parametrize(
    ("mesh", "degree"),
    [(box(1), 1), (box(2, refine=2), 1), (box(2, "quadrilateral"), 2), (box(3, "hexahedron"), 1)],
)
def test_parts_that_share_their_facets(mesh, degree):
    assert_in_series(solved(mesh, 4, discretization={"degree": degree}), 4)


@pytest.mark.parametrize(
    ("dim", "refine", "degree", "conductance"),
    [(2, 0, 1, 4), (2, 2, 1, np.inf), (2, 0, 2, 4), (3, 1, 1, 1e7), (3, 0, 2, 4)],
)
def test_meshes_that_do_not_match(folder, dim, refine, degree, conductance):
    mesh = apart(folder, dim, refine)
    assert_in_series(solved(mesh, conductance, discretization={"degree": degree}), conductance)


@pytest.mark.two_ranks
def test_a_conductance_is_found_from_one_reading():
    control = {"name": "h", "type": "coefficient", "space": "amplitude", "cost": 0}
    reading = {"points": [[0.5, 0.5]], "values": [100 - 25 / 0.95]}
    summary = solved(
        box(2), "h", control=control | {"reference": 30, "lower": 1}, objective=reading
    )
    assert summary["controls"]["h"]["max"] == pytest.approx(4, rel=1e-6)


def test_a_conductance_holds_the_first_sides_state():
    flux = solved(box(2), "state/10")["contacts"]["joint"]
    assert flux == pytest.approx((100 - flux / 2) / 10 * (100 - 0.7 * flux))


def test_a_wall_on_the_whole_boundary_spares_the_joint_and_other_fields_are_joined(folder):
    walls = [{"where": "boundary", "robin": 1, "ambient": 1}]
    fields = {"w": {"boundary_conditions": WALLS["boundary_conditions"]}}
    quantities = {"area": {"integral": "state", "where": "boundary"}, "w": None}
    quantities["through"] = {"flow": "xmax", "of": "w"}
    summary = solved(
        apart(folder, 2), 0, boundary_conditions=walls, fields=fields, quantities=quantities
    )
    assert summary["quantities"] == pytest.approx({"area": 6, "through": 50}, rel=1e-5)


def test_the_overlap_of_two_squares_that_are_shifted():
    square = np.array([[[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]])
    below = Faces(square, np.array([[0.5, 0.5, -1]]))
    above = Faces(square + np.array([0.3, 0.6, 0]), np.array([[1, 1, 1.0]]))
    found = overlap(below, above)
    assert found.weights.sum() == pytest.approx(0.7 * 0.4)
    assert found.hats[0] @ below.corners[0] == pytest.approx(found.hats[1] @ above.corners[0])


def test_refusals(folder):
    with pytest.raises(pdectl.InputError, match="name them under `contacts`"):
        solved(apart(folder, 2), 1, contacts=[], quantities={})
    for right, message in (("x > 1.5", "do not touch"), ("x > 0.5", "share cells")):
        with pytest.raises(pdectl.InputError, match=message):
            solved(box(2), 1, regions=HALVES | {"right": {"cells": right}})


TIED = """*Node
1,0,0\n2,1,0\n3,1,1\n4,0,1\n5,1,0\n6,2,0\n7,2,0.4\n8,1,0.4\n9,2,1\n10,1,1
*Element, type=DC2D4, elset=left
1,1,2,3,4
*Element, type=DC2D4, elset=right
2,5,6,7,8\n3,8,7,9,10
*Surface, name=Face\nleft, S2
*Surface, name=Back\nright, S4
*Tie, name=joint\nBACK, face
"""


@pytest.mark.two_ranks
def test_an_abaqus_tie_joins_its_surfaces_unless_a_contact_names_the_parts(folder):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "tied.inp").write_text(TIED)
    MPI.COMM_WORLD.barrier()
    mesh, plain = (
        {"file": str(folder / "tied.inp"), "refine": 1},
        {"contacts": [], "quantities": {}},
    )
    assert solved({"mesh": mesh}, 0, **plain)["balance"]["walls"]["xmax"] == pytest.approx(
        100 / 0.7, rel=1e-5
    )
    assert_in_series(solved({"mesh": mesh}, 4), 4)
    ignored = solved({"mesh": mesh | {"ignore": "ties"}}, 0, **plain)
    assert ignored["balance"]["walls"]["xmax"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("matching", [True, False])
def test_an_adapted_mesh_reaches_the_objective_of_a_fine_one(folder, matching):
    walls = [{"where": "xmin", "dirichlet": 0}]
    sections = {
        "boundary_conditions": [{"where": "xmax", "dirichlet": 0}],
        "fields": {"c": {"diffusion": 1, "source": "state", "boundary_conditions": walls}},
        "control": {"where": "left", "cost": 1e-3},
        "objective": {"target": "sin(3*y)", "of": "c"},
        "quantities": {},
    }
    mesh = box(2) if matching else apart(folder, 2)
    fine = solved(mesh | {"mesh": mesh["mesh"] | {"refine": 4}}, 4, **sections)
    mesh["mesh"] |= {"adapt": {"tolerance": 1e-3, "max_nodes": 1000}}
    contact = {"contacts": [{"between": ["left", "right"], "conductance": 4}]}
    found = pdectl.solve(WALLS | mesh | sections | contact, verbose=False).summary
    assert abs(found["objective"] - fine["objective"]) < found["accuracy"]["objective"] < 0.02
