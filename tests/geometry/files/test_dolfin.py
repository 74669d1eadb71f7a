import gzip
from itertools import combinations

import numpy as np
import pytest
from mpi4py import MPI

from geometry.files.samples import extent, sizes
from pdectl.geometry.box import box_levels
from pdectl.geometry.files import read_field, read_mesh
from pdectl.runtime.errors import InputError


def save(file, inner):
    content = f'<?xml version="1.0"?>\n<dolfin xmlns:dolfin="x">{inner}</dolfin>'.encode()
    file.write_bytes(gzip.compress(content) if file.suffix == ".gz" else content)
    return file


def rows(tag, names, table):
    pairs = (zip(names, row, strict=False) for row in table)
    return "".join(f"<{tag} " + " ".join(f'{k}="{v}"' for k, v in row) + "/>" for row in pairs)


class Box:
    """A unit box whose facets at x = 0 are marked 7."""

    def __init__(self, dim):
        self.dim, self.kind = dim, ["triangle", "tetrahedron"][dim - 2]
        levels = box_levels(MPI.COMM_SELF, np.zeros(dim), np.ones(dim), np.full(dim, 2), self.kind)
        self.points, self.cells = levels[-1].grid.points, levels[-1].grid.cells
        self.sides = [list(combinations(sorted(cell), dim))[::-1] for cell in self.cells]
        self.wall = ([0] * dim, [0] + [1] * (dim - 1))

    def mark(self, facet):
        return 0 if self.points[list(facet), 0].any() else 7

    def mesh(self, more=""):
        points = rows("vertex", ["index", *"xyz"], ([k, *x] for k, x in enumerate(self.points)))
        names = ["index", "v0", "v1", "v2", "v3"]
        cells = rows(self.kind, names, ([k, *cell] for k, cell in enumerate(self.cells)))
        inner = f"<vertices>{points}</vertices><cells>{cells}</cells>{more}"
        return f'<mesh celltype="{self.kind}" dim="{self.dim}">{inner}</mesh>'

    def collection(self):
        table = [
            (c, s, 7)
            for c, sides in enumerate(self.sides)
            for s, facet in enumerate(sides)
            if self.mark(facet)
        ]
        values = rows("value", ["cell_index", "local_entity", "value"], table)
        tag = "mesh_value_collection"
        return f'<{tag} type="uint" dim="{self.dim - 1}">{values}</{tag}>'


def function(dim, values, number="uint"):
    entities = rows("entity", ["index", "value"], enumerate(values))
    return f'<mesh_function type="{number}" dim="{dim}">{entities}</mesh_function>'


@pytest.mark.parametrize(("dim", "ending"), [(2, "xml"), (3, "xml.gz")])
@pytest.mark.parametrize("order", [sorted, list], ids=["new", "old"])
def test_the_region_files_beside_a_mesh(tmp_path, dim, ending, order):
    box = Box(dim)
    facets = order(dict.fromkeys(facet for sides in box.sides for facet in sides))
    upper = box.points[box.cells, 1].mean(axis=1) > 0.5
    save(tmp_path / f"a_facet_region.{ending}", function(dim - 1, map(box.mark, facets)))
    save(tmp_path / f"a_physical_region.{ending}", function(dim, 1 + upper))
    save(tmp_path / f"a_k.{ending}", function(dim, 0.5 + upper, "double"))
    save(tmp_path / "a_fine.xml", box.mesh())
    save(tmp_path / "a_fine_facet_region.xml", function(dim - 1, [1]))
    mesh = read_mesh(file := save(tmp_path / f"a.{ending}", box.mesh()))
    assert (sizes(mesh)[dim, 2], extent(mesh, (dim - 1, 7))) == (0.5, box.wall)
    field = read_field(file, "k")
    assert field.values == pytest.approx(0.5 + (field.points[:, 1] > 0.5))


@pytest.mark.parametrize("dim", [2, 3])
def test_marks_in_the_mesh_or_in_a_named_file(tmp_path, dim):
    box = Box(dim)
    within = read_mesh(save(tmp_path / "a.xml", box.mesh(f"<domains>{box.collection()}</domains>")))
    walls = save(tmp_path / "walls.xml.gz", f"<mesh_function>{box.collection()}</mesh_function>")
    for mesh in (within, read_mesh(save(tmp_path / "b.xml", box.mesh()), facets=walls)):
        assert (sizes(mesh), extent(mesh, (dim - 1, 7))) == ({(dim - 1, 7): 1}, box.wall)


def test_the_marks_of_another_mesh_are_refused(tmp_path):
    save(tmp_path / "a_facet_region.xml", function(1, [1, 2]))
    with pytest.raises(InputError, match="'facet_region', which has 2 values for 16 entities"):
        read_mesh(save(tmp_path / "a.xml", Box(2).mesh()))
