"""The outline of a layout, for a CAD program: as STL in 3D, and as SVG in 2D."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyvista

from pdectl.results.report.solution import Solution

_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def outlines(solution: Solution, levels: Mapping[str, float]) -> Iterator[tuple[str, bytes]]:
    """Of where each control passes its level: the file's suffix, and its contents."""
    for name, level in levels.items():
        field = solution.fields.get(f"{name}_physical") or solution.fields[name]
        if solution.dim == 1 or (field.region is not None and field.region.ndim > 1):
            continue
        mesh = _oriented(solution) if solution.dim == 3 else solution.mesh.copy(deep=False)
        (mesh.cell_data if field.on_cells else mesh.point_data)["value"] = field.frames[-1]
        mesh = mesh if field.region is None else mesh.extract_cells(field.region)
        if field.on_cells:
            surface = _skin(mesh.threshold(level, scalars="value"))
        else:
            surface = _skin(mesh).clip_scalar(scalars="value", invert=False, value=level)
            if solution.dim == 3 and (inner := mesh.contour([level], scalars="value")).n_cells:
                surface = surface.append_polydata(inner)
        if surface.n_cells:
            surface = surface.clean(lines_to_points=False, polys_to_lines=False).triangulate()
            yield (
                ("stl", _stl(surface)) if solution.dim == 3 else ("svg", _svg(surface, mesh.bounds))
            )


def _skin(mesh: Any) -> Any:
    return mesh.extract_surface(algorithm="dataset_surface")


def _oriented(solution: Solution) -> Any:
    """The mesh with no cell inside out, so that the surface's normals all point outwards."""
    mesh, corners = solution.mesh, solution.corners
    inverted = mesh.compute_cell_sizes(length=False, area=False)["Volume"] < 0
    mirrored = corners[:, [0, 2, 1, 3] if corners.shape[1] == 4 else [4, 5, 6, 7, 0, 1, 2, 3]]
    cells = {mesh.celltypes[0]: np.where(inverted[:, None], mirrored, corners)}
    return pyvista.UnstructuredGrid(cells, mesh.points)


def _stl(surface: Any) -> bytes:
    triangles = np.zeros(surface.n_cells, _TRIANGLE)
    triangles["normal"] = surface.face_normals
    triangles["corners"] = surface.points[surface.regular_faces]
    return b"pdectl".ljust(80) + len(triangles).to_bytes(4, "little") + triangles.tobytes()


def _svg(surface: Any, bounds: Any) -> bytes:
    """In the mesh's coordinates, with y upwards."""
    edges = surface.extract_feature_edges(
        non_manifold_edges=False, feature_edges=False, manifold_edges=False
    )
    loops = edges.strip(join=True, max_length=100_000).cell
    path = " ".join(
        "M " + " ".join(f"{x:.7g},{y:.7g}" for x, y, _ in loop.points) + " Z" for loop in loops
    )
    left, right, bottom, top = bounds[:4]
    box = f"{left:.7g} {-top:.7g} {right - left:.7g} {top - bottom:.7g}"
    shape = f'<path transform="scale(1,-1)" fill-rule="evenodd" d="{path}"/>'
    return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}">{shape}</svg>\n'.encode()
