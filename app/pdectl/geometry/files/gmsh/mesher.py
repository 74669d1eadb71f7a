"""Meshes a script or a CAD model, in a process of its own: a script can exit or crash.

The arguments are the file and a job in JSON. Nothing of pdectl is imported here.
"""

from __future__ import annotations

import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

type Entity = tuple[int, int]

gmsh: Any
_CELLS_PER_BOX = {1: 1, 2: 2.3, 3: 4.6}
"""How many simplices Gmsh puts in a segment, a square and a cube with edges of the cell size."""
_EDGES_PER_CIRCLE = 12
_STRAIGHT = 1e-7
"""A node that leaves its edge by less than this share of the length is on it."""
# For each quadratic Gmsh element, the corners whose mean each further node starts at. A
# quadrilateral may be split along either diagonal later, so its centre has three such means.
_MIDDLES = {
    8: [(2, [0, 1])],
    9: [(3, [0, 1]), (4, [1, 2]), (5, [2, 0])],
    10: [(4, [0, 1]), (5, [1, 2]), (6, [2, 3]), (7, [3, 0])],
}
_MIDDLES[10] += [(8, [0, 1, 2, 3]), (8, [0, 2]), (8, [1, 3])]


def mesh(
    file: str,
    folder: str,
    cad: str | None,
    size: float | None,
    unit: float,
    refine: int,
    most_cells: float,
) -> None:
    """``size`` is in the file's unit, and ``unit`` is that unit in Gmsh's coordinates."""
    if cad:
        _import(file, cad)
        if loose := _join_and_name():
            Path(folder, "loose").write_text(str(loose))
        _set_size(size, unit, most_cells)
    else:
        gmsh.open(file)
    dim = gmsh.model.getDimension()
    if dim < 1:
        sys.exit("it defines no curve, surface or volume")
    if not len(gmsh.model.mesh.getElementTypes(dim)):
        try:
            gmsh.model.mesh.generate(dim)
        except Exception as error:
            sys.exit(f"{error}; try a smaller mesh.size" if cad else str(error))
    # Saving all elements keeps the cells that are in no group, unless some cells are in one.
    if not gmsh.model.getPhysicalGroups(dim):
        _set(SaveAll=1)
    _set(MshFileVersion=4.1, Binary=1, PartitionSplitMeshFiles=0)
    gmsh.write(str(Path(folder, "unfinished.msh")))
    Path(folder, "unfinished.msh").rename(Path(folder, "mesh.msh"))
    cells = sum(map(len, gmsh.model.mesh.getElements(dim)[1]))
    if cells * 2 ** (dim * refine) <= most_cells:  # More will be refused.
        # One step further tells how the finest mesh's edges bulge.
        _trace_refinement(Path(folder), dim, refine + 1)


def _set(**options: float) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _import(file: str, kind: str) -> None:
    occ = gmsh.model.occ
    occ.importShapes(file, highestDimOnly=False, format=kind)
    if not occ.getEntities(3) and _in_space():  # IGES files often hold a body as loose faces.
        occ.healShapes(fixDegenerated=False, fixSmallEdges=False, fixSmallFaces=False)
        if not occ.getEntities(3):
            sys.exit("its faces enclose no body, nor lie in a coordinate plane; export a solid")
    occ.synchronize()


def _join_and_name() -> int:
    """Make groups of bodies and their faces, and count the faces that belong to no body."""
    model, dim = gmsh.model, gmsh.model.getDimension()
    bodies, faces = model.getEntities(dim), model.getEntities(dim - 1)
    entities = bodies + [face for face in faces if len(model.getAdjacencies(*face)[0])]
    names = [_name(*entity) for entity in entities]
    pieces = _fragments(entities) if len(bodies) > 1 else [[entity] for entity in entities]
    model.removePhysicalGroups()
    named: dict[tuple[int, str], list[int]] = {}
    for (group_dim, tag), name, parts in zip(entities, names, pieces, strict=True):
        tags = [part for _, part in parts]
        alone = names.count(name) == 1
        model.addPhysicalGroup(group_dim, tags, tag, name if alone else "")
        if name and not alone:
            named.setdefault((group_dim, name), []).extend(tags)
    for (group_dim, name), tags in named.items():
        model.addPhysicalGroup(group_dim, sorted(set(tags)), name=name)
    return len(bodies) + len(faces) - len(entities) if dim == 3 else 0


def _fragments(entities: list[Entity]) -> list[list[Entity]]:
    """Join bodies where they touch or overlap, and give the pieces that each entity becomes."""
    occ = gmsh.model.occ
    centres = [occ.getCenterOfMass(*entity) for entity in entities]
    masses = [occ.getMass(*entity) for entity in entities]
    pieces: list[list[Entity]] = occ.fragment(entities, [])[1]
    occ.synchronize()
    # Gmsh gives no pieces for a face that only got a new number; it has kept its centre and size.
    for dim in {dim for (dim, _), parts in zip(entities, pieces, strict=True) if not parts}:
        new = gmsh.model.getEntities(dim)
        places = np.array([occ.getCenterOfMass(*entity) for entity in new])
        sizes = np.abs([occ.getMass(*entity) for entity in new]) ** (1 / max(dim, 1))
        for entity, parts, centre, mass in zip(entities, pieces, centres, masses, strict=True):
            if entity[0] == dim and not parts:
                unlike = np.abs(sizes - abs(mass) ** (1 / max(dim, 1)))
                parts.append(new[np.argmin(np.linalg.norm(places - centre, axis=1) + unlike)])
    return pieces


def _in_space() -> bool:
    boxes = np.array([gmsh.model.occ.getBoundingBox(*e) for e in gmsh.model.occ.getEntities(2)])
    if not len(boxes):
        return False
    extent = boxes[:, 3:].max(axis=0) - boxes[:, :3].min(axis=0)
    return bool(extent.min() > 1e-6 + 1e-6 * extent.max())


def _name(dim: int, tag: int) -> str:
    """The last telling word of a path such as Shapes/Pump/Housing/SOLID."""
    filler = r"Shapes|SOLID|COMPOUND|SHELL|FACE|NONE|Open CASCADE.*|=>.*|[\W\d]*"
    path = re.sub(r" & [^/]*", "", gmsh.model.getEntityName(dim, tag)).split("/")
    telling = [word.strip() for word in path if not re.fullmatch(filler, word.strip())]
    return telling[-1].replace('"', "'") if telling else ""


def _set_size(size: float | None, unit: float, most_cells: float) -> None:
    dim = gmsh.model.getDimension()
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    diagonal = float(np.linalg.norm(box[1] - box[0]))
    length = size * unit if size else diagonal / 20
    measure = sum(abs(gmsh.model.occ.getMass(*body)) for body in gmsh.model.getEntities(dim))
    if (cells := _CELLS_PER_BOX.get(dim, 0) * measure / length**dim) > most_cells:
        sys.exit(
            f"mesh.size {length / unit:g} would give about {cells:.1g} cells, as the model is "
            f"{diagonal / unit:.3g} across. Give the size in the file's unit, before mesh.scale"
        )
    _set(MeshSizeMax=length, MeshSizeMin=min(length, diagonal / 20) / 4, ScalingFactor=1 / unit)
    _set(MeshSizeFromCurvature=_EDGES_PER_CIRCLE, MeshSizeFromPoints=0)


def _trace_refinement(folder: Path, dim: int, times: int) -> None:
    """Refine the curves and surfaces alone, and record the nodes that leave the straight edges."""
    mesh, scale = gmsh.model.mesh, gmsh.option.getNumber("Mesh.ScalingFactor")
    _set(SecondOrderIncomplete=0, SecondOrderLinear=0, HighOrderOptimize=0)
    if gmsh.model.getNumberOfPartitions():
        mesh.unpartition()
    mesh.setOrder(1)
    mesh.clear(gmsh.model.getEntities(dim))
    for level in range(times):
        if level:
            mesh.refine()
        mesh.setOrder(2)
        tags, coordinates, _ = mesh.getNodes()
        points = np.zeros((int(tags.max(initial=0)) + 1, 3))
        points[tags] = scale * coordinates.reshape(-1, 3)
        entities = [entity for entity in gmsh.model.getEntities() if 0 < entity[0] < dim]
        if not (rows := [row for entity in entities for row in _moves(entity, points)]):
            return
        np.save(folder / f"{level:02}.npy", np.unique(np.concatenate(rows), axis=0))


def _moves(entity: Entity, points: Any) -> list[Any]:
    """Rows of a straight and a true place. None on a line or a plane, where nodes only slide."""
    rows, curved = [], False
    for code, _, numbers in zip(*gmsh.model.mesh.getElements(*entity), strict=True):
        middles = _MIDDLES[code]
        nodes = points[numbers.reshape(-1, middles[-1][0] + 1)]
        edge = nodes[:, 1] - nodes[:, 0]
        length = np.linalg.norm(edge, axis=1)
        spans = edge if entity[0] == 1 else np.cross(edge, nodes[:, 2] - nodes[:, 0])
        for middle, corners in middles:
            straight = nodes[:, corners].mean(axis=1)
            move = nodes[:, middle] - straight
            out = np.cross(move, spans) if entity[0] == 1 else (move * spans).sum(1, keepdims=True)
            least = _STRAIGHT * length * np.linalg.norm(spans, axis=1)
            curved |= bool((np.linalg.norm(out, axis=1) > least).any())
            moved = np.linalg.norm(move, axis=1) > _STRAIGHT * length
            rows.append(np.hstack([straight, nodes[:, middle]])[moved])
    return rows if curved else []


if __name__ == "__main__":
    try:
        import gmsh  # type: ignore[no-redef]
    except OSError as error:
        sys.exit(f"{error}; install Gmsh's system libraries (Debian: libglu1-mesa and X11's)")
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        mesh(sys.argv[1], **json.loads(sys.argv[2]))
    except Exception as error:
        sys.exit(str(error))
