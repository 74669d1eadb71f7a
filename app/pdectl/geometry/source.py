"""A whole mesh on one rank, as a file or a shape gives it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from pdectl.runtime.parallel import Array


@dataclass(frozen=True)
class Group:
    """A set of cells, facets or lower entities that a mesh file names or numbers."""

    name: str | None
    number: int | None
    dim: int
    measure: float
    """Length, area or volume; the number of points when ``dim`` is 0."""
    cells: Array
    """The group's cells, or for each of its facets one cell that has it."""
    sides: Array | None = None
    """For facets, which of that cell's facets (Basix numbering). None for a group of cells.

    A node set holds the outer facets whose nodes are all in it. A group of lines in 3D holds none.
    """
    motion: Array | None = None
    """For a periodic face: [R t], where R x + t takes it onto its partner."""


class Curves(NamedTuple):
    """The nodes that one refinement puts on round edges and faces."""

    straight: Array
    """Where they are at first: midway between the coarser nodes."""
    true: Array
    """Where they belong."""


class PeriodicFaces(NamedTuple):
    """Two sets of outer facets, as cells and their sides. The second moves onto the first."""

    first: tuple[Array, Array]
    second: tuple[Array, Array]
    motion: Array


@dataclass(frozen=True)
class SourceMesh:
    """First-order cells of one type, with no unused nodes."""

    cell_type: str
    """interval, triangle, quadrilateral, tetrahedron or hexahedron."""
    points: Array
    """(nodes, dim) coordinates."""
    cells: Array
    """(cells, corners) node indices, in Basix's corner order."""
    outer: tuple[Array, Array]
    """The outer facets, as cells and their sides."""
    groups: tuple[Group, ...] = ()
    cell_tags: dict[str, Array] = field(default_factory=dict)
    """Integer cell arrays that are carried to the output."""
    notes: tuple[str, ...] = ()
    """What was changed on reading, for the user."""
    axisymmetric: str | None = None
    """The file's element type which says that the mesh is a section, with x as the radius."""
    curves: tuple[Curves, ...] = ()
    """For each refinement, where the true geometry is known."""
    tied: tuple[tuple[str, str], ...] = ()
    """Pairs of groups of facets that the file joins."""
    periodic: tuple[PeriodicFaces, ...] = ()
    second_order: bool = False
    """Whether those are the nodes on the file's own edges, which are all that is known."""
