"""Small meshes for the readers' tests, and short ways to look at what was read."""

import meshio
import numpy as np
import pytest

from pdectl.geometry.entities import corner_jacobians, facet_corners, measures
from pdectl.geometry.files import read_mesh
from pdectl.runtime.errors import InputError

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)
HALVES = [("triangle", [[0, 1, 2], [0, 2, 3]])]
CUBE = np.vstack([SQUARE, SQUARE + np.array([0, 0, 1])])


def write(file, points=SQUARE, cells=HALVES, point_data=None, **cell_data):
    meshio.write(file, meshio.Mesh(points, cells, point_data=point_data, cell_data=cell_data))
    return file


def gmsh22(file, points, elements, names=()):
    """Elements are (type, physical tag, nodes...); node k has the number 10 k + 5."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$PhysicalNames", str(len(names))]
    lines += [f'{dim} {number} "{name}"' for dim, number, name in names]
    lines += ["$EndPhysicalNames", "$Nodes", str(len(points))]
    lines += [f"{10 * k + 5} {x} {y} {z}" for k, (x, y, z) in reversed(list(enumerate(points)))]
    lines += ["$EndNodes", "$Elements", str(len(elements))]
    for number, (code, tag, *nodes) in enumerate(elements, 1):
        lines.append(f"{number} {code} 2 {tag} 1 " + " ".join(str(10 * k + 5) for k in nodes))
    file.write_text("\n".join([*lines, "$EndElements", ""]), encoding="utf-8")
    return file


def ignoring(topic, file, **options):
    """The mesh once the topic is ignored, and the message that refuses it until then."""
    with pytest.raises(InputError, match=rf"`mesh.ignore: \[{topic}\]`") as caught:
        read_mesh(file, **options)
    assert caught.value.key == ("mesh", "ignore")
    mesh = read_mesh(file, ignore=[topic], **options)
    assert "By mesh.ignore" in mesh.notes[-1]
    return mesh, str(caught.value)


def extent(mesh, name):
    """The lowest and the highest corner of a group of facets."""
    points = group_points(mesh, name).reshape(-1, mesh.points.shape[1]).round(9)
    return points.min(axis=0).tolist(), points.max(axis=0).tolist()


def sizes(mesh):
    """Each group's measure by name or (dim, number), checked against its cells and sides."""
    for group in mesh.groups:
        if group.sides is None:
            held = measures(mesh.cell_type, mesh.points[mesh.cells[group.cells]]).sum()
            assert np.isclose(held, group.measure)
    return {g.name or (g.dim, g.number): round(g.measure, 9) for g in mesh.groups}


def volume(mesh):
    corners = mesh.points[mesh.cells]
    assert (corner_jacobians(mesh.cell_type, corners) > 0).all()
    return round(measures(mesh.cell_type, corners).sum(), 9)


def facet_points(mesh, cells, sides):
    return mesh.points[mesh.cells[cells[:, None], facet_corners(mesh.cell_type)[sides]]]


def group_points(mesh, name):
    (group,) = (g for g in mesh.groups if name in (g.name, (g.dim, g.number)))
    return facet_points(mesh, group.cells, group.sides)
