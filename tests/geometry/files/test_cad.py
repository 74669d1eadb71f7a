"""STEP, IGES and BREP models."""

import numpy as np
import pytest

import pdectl
from geometry.files.samples import ignoring, sizes, volume
from pdectl import config
from pdectl.geometry.files import Meshing, read_mesh
from pdectl.runtime.errors import InputError

COARSE = Meshing(size=1)


def saved(gmsh, file, bodies=1):
    for x in range(bodies):
        gmsh.model.occ.addBox(x, 0, 0, 1, 1 + x, 1)
    gmsh.model.occ.synchronize()
    gmsh.write(str(file))
    return file


@pytest.mark.parametrize("ending", ["step", "brep"])
def test_bodies_that_touch_are_joined_and_stay_groups(gmsh, tmp_path, ending):
    mesh = read_mesh(saved(gmsh, tmp_path / f"a.{ending}", 2), meshing=COARSE)
    groups = sizes(mesh)
    assert (groups[3, 1], groups[3, 2], groups[2, 2], groups[2, 7]) == (1, 2, 1, 2)
    assert sum(len(g.cells) for g in mesh.groups if g.dim == 2) > len(mesh.outer[0])


def test_loose_faces_become_a_body_with_cells_of_the_given_size(gmsh, tmp_path):
    mesh = read_mesh(saved(gmsh, tmp_path / "a.igs"), meshing=Meshing(size=0.25), scale=2)
    edges = np.linalg.norm(mesh.points[mesh.cells[:, 0]] - mesh.points[mesh.cells[:, 1]], axis=1)
    assert (volume(mesh), edges.mean()) == (8, pytest.approx(0.5, rel=0.3))


def test_a_step_file_keeps_its_unit_and_its_names(gmsh, tmp_path):
    file = saved(gmsh, tmp_path / "a.stp")
    text = file.read_text().replace("SI_UNIT(.MILLI.,.METRE.)", "SI_UNIT(.CENTI.,.METRE.)")
    file.write_text(
        text.replace("PRODUCT('Open CASCADE", "PRODUCT('lid','lid','',(#8));\n#9999 = PRODUCT('")
    )
    mesh = read_mesh(file, meshing=COARSE)
    assert (volume(mesh), sizes(mesh)["lid"]) == (1, 1)
    assert "centimetres; a mesh.scale of 0.01" in mesh.notes[0]


def test_a_flat_model_and_a_sheet_beside_a_body(gmsh, tmp_path):
    gmsh.model.occ.addRectangle(0, 0, 5, 2, 1)
    assert volume(read_mesh(saved(gmsh, tmp_path / "flat.step", 0), meshing=COARSE)) == 2
    _, message = ignoring("elements", saved(gmsh, tmp_path / "both.step"), meshing=COARSE)
    assert "1 faces that belong to no solid" in message


def test_a_size_in_the_wrong_unit_is_refused_before_meshing(gmsh, tmp_path):
    case = {"mesh": {"file": str(saved(gmsh, tmp_path / "a.brep")), "size": 1e-4}}
    with pytest.raises(InputError, match="5e\\+12 cells.*file's unit"):
        pdectl.solve(case | {"objective": {"target": 1}, "control": {"cost": 1}})


def test_only_models_take_a_size(tmp_path):
    (file := tmp_path / "a.msh").write_text("x")
    case = {"mesh": {"file": str(file), "size": 1}, "objective": {"target": 1}}
    with pytest.raises(InputError, match="STEP, IGES or BREP"):
        config.load(case | {"control": {"cost": 1}})


def test_a_script_is_not_run_as_a_model(gmsh, tmp_path):
    (tmp_path / "a.step").write_text(f'Printf("ran") > "{tmp_path}/ran";\n')
    with pytest.raises(InputError, match="could not be meshed"):
        read_mesh(tmp_path / "a.step")
    assert not (tmp_path / "ran").exists()
