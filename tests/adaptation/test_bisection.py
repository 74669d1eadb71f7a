"""Adapted meshes: conforming, well shaped, with their groups, and evenly spread."""

import numpy as np
import pytest
from mpi4py import MPI

from pdectl import config
from pdectl.adaptation import Births, merged, refined, replayed
from pdectl.geometry.entities import measures, outer_facets
from pdectl.geometry.hierarchy import build_levels
from pdectl.geometry.partition import gather
from pdectl.geometry.region import Region

pytestmark = pytest.mark.two_ranks

COMM = MPI.COMM_WORLD
CYLINDER = """SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 1, 1}; Cylinder(2) = {0, 0, 1, 0, 0, 1, 1}; Coherence;
Physical Volume("low") = {1}; Physical Volume("high") = {2};
Physical Surface("joint") = Surface In BoundingBox{-2, -2, 0.9, 2, 2, 1.1};
Mesh.MeshSizeMax = 0.6;
"""


def adapted(mesh, rounds, towards=0.3, power=6, comm=COMM):
    case = config.load({"mesh": mesh, "objective": {"target": 0}, "control": {"cost": 1}})
    levels = build_levels(comm, case.settings.mesh, print)
    for _ in range(rounds):
        grid = levels[-1].grid
        distance = np.linalg.norm(grid.points[: grid.owned] - towards, axis=1)
        levels.append(refined(levels[-1], (distance + 1e-9) ** -power, 10**6))
    return levels


def box(dim):
    return {"box": {"min": [0] * dim, "max": [1] * dim, "cells": 3}}


def whole(level):
    return COMM.bcast(gather(level))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_mesh_stays_conforming_and_well_shaped(dim):
    *_, coarse, fine = adapted(box(dim), 12)
    mesh = whole(fine)
    corners = mesh.points[mesh.cells]
    volumes = measures(mesh.cell_type, corners)
    assert volumes.sum() == pytest.approx(1)
    assert volumes.min() < 1e-2**dim
    # A hanging node would leave a facet with one cell inside the box.
    assert set(zip(*outer_facets(mesh.cell_type, mesh.cells), strict=True)) == set(
        zip(*mesh.outer, strict=True)
    )
    diameters = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=-1).max(axis=(1, 2))
    # Cells may become thin, but their shapes settle: a box's start at 0.25 and 0.032.
    assert (volumes / diameters**dim).min() > (0.001 if dim == 3 else 0.05)
    x, fine_x = (level.grid.points[: level.grid.owned, 0].copy() for level in (coarse, fine))
    np.testing.assert_allclose(fine.prolongation @ x, fine_x, atol=1e-14)
    shares = COMM.allgather(len(fine.grid.cells))
    assert max(shares) <= 1.03 * np.mean(shares) + 1


@pytest.mark.three_ranks
def test_any_number_of_ranks_makes_the_same_mesh_again():
    mesh = whole(last := adapted(box(3), 3)[-1])
    rounds = np.concatenate(COMM.allgather(last.rounds))
    (base,) = adapted(box(3), 0, comm=MPI.COMM_SELF)
    again = replayed(base, Births(mesh.points, rounds))[-1].grid
    ours, theirs = (np.unique(m.points[m.cells].sum(axis=1), axis=0) for m in (mesh, again))
    np.testing.assert_array_equal(ours, theirs)
    assert replayed(base, Births(mesh.points * 1.01, rounds)) == []


def test_a_cycle_has_few_nodes_however_many_levels_there_are():
    levels = adapted(box(2), 20)
    nodes = levels[-1].grid.node_count
    assert sum(level.grid.node_count for level in levels) > 8 * nodes
    sizes = [P.petsc.getSize() for P in merged(levels[::-1])]
    assert [rows for rows, _ in sizes] == [nodes, *(columns for _, columns in sizes[:-1])]
    assert nodes + sum(columns for _, columns in sizes) < 2.25 * nodes


def test_new_nodes_lie_on_the_circle():
    mesh = whole(adapted({"disc": {"radius": 2, "size": 1}}, 5, towards=[1.9, 0.5])[-1])
    rim = mesh.points[Region(*mesh.outer).corners(mesh)]
    assert len(rim) > 18
    np.testing.assert_allclose(np.linalg.norm(rim, axis=-1), 2, rtol=1e-12)


def test_groups_and_round_faces_follow(tmp_path):
    file = COMM.bcast(tmp_path) / "cylinder.geo"
    if COMM.rank == 0:
        file.write_text(CYLINDER)
    levels = adapted({"file": str(COMM.bcast(file))}, 5, towards=[0, 0, 1], power=0)
    for name in ("low", "high", "joint"):
        first, last = (
            next(g.measure for g in level.groups if g.name == name) - np.pi
            for level in (levels[0], levels[-1])
        )
        assert abs(last) < abs(first) / 20
