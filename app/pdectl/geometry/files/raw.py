"""What a mesh file holds, in one shape for all formats, before it is checked."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pdectl.geometry.entities import DIMENSION
from pdectl.geometry.files.layouts import Layout, corners_first
from pdectl.geometry.omissions import Omission
from pdectl.geometry.source import Curves
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_FACET_KINDS = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}


class Label(NamedTuple):
    """How a file calls a group."""

    name: str | None
    number: int | None = None

    def __str__(self) -> str:
        return self.name or str(self.number)


@dataclass
class Block:
    """Elements of one type. A node set is a block of points."""

    kind: str
    nodes: Array
    """(elements, corners) point indices, in Basix's corner order."""
    higher: tuple[Array, Layout] | None = None
    """Of elements of higher order: all their nodes as the file lists them, and which is which."""
    sets: dict[Label, Array] = field(default_factory=dict)
    """The elements in each group."""
    data: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def from_file(cls, kind: str, nodes: Array, layout: Layout | None = None) -> Block:
        """Without a layout, the elements are linear, and go round each quadrilateral."""
        corners, edges = layout = layout or corners_first(kind)
        inner = [at for chain in edges or [] for at in chain[1:-1]]
        if nodes.ndim != 2 or nodes.shape[1] <= max(corners + inner):
            raise InputError(f"has {kind} elements with too few nodes, so it is damaged")
        higher = (nodes, layout) if inner or edges is None else None
        return cls(kind, np.ascontiguousarray(nodes[:, corners], dtype=np.int64), higher)

    @classmethod
    def node_set(cls, label: Label, nodes: Array) -> Block:
        points = np.asarray(nodes, dtype=np.int64).reshape(-1, 1)
        return cls("point", points, sets={label: np.arange(len(points))})

    @property
    def dim(self) -> int:
        return DIMENSION[self.kind]

    def facets(self, corners: Sequence[int], elements: Array | slice = slice(None)) -> Block:
        """One side of these elements."""
        return Block(_FACET_KINDS[len(corners)], self.nodes[elements][:, corners])

    def labelled(self, *labels: Label) -> Block:
        """The same elements, all in these groups and in no other."""
        return replace(self, sets=dict.fromkeys(labels, np.arange(len(self.nodes))))


@dataclass
class RawMesh:
    points: Array
    blocks: list[Block]
    point_data: dict[str, Array] = field(default_factory=dict)
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    """The name of a tag, by dimension and number."""
    model_dim: int = 0
    """The dimension of the geometry that was meshed, where the file tells it."""
    notes: list[str] = field(default_factory=list)
    omitted: list[Omission] = field(default_factory=list)
    axisymmetric: str | None = None
    """An element type which says that the mesh is a section through a body of revolution."""
    curves: list[Curves] = field(default_factory=list)
    tied: list[tuple[str, str]] = field(default_factory=list)
    """Pairs of named surfaces that are joined."""
    periodic: list[Array] = field(default_factory=list)
    """For each pair of periodic faces, their nodes as (2, nodes)."""

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)


@dataclass(frozen=True)
class FileValues:
    """A field and where its values lie."""

    points: Array
    """(n, 3): the nodes, or the mean of each cell's corners."""
    values: Array
    """(n,) or (n, components), after a leading axis along ``times`` where there are any."""
    on_cells: bool
    times: Array | None = None
    dim: int = 0
    """Of the file's cells; 0 where it has none."""
    corners: Array | None = None
    """(m, 3): the corners of those cells."""


class Numbering:
    """Finds the position of a node or element from the number that the file gives it."""

    def __init__(self, numbers: Array, what: str) -> None:
        self.what = what
        self.order = np.argsort(numbers, kind="stable")
        self.numbers = numbers[self.order].astype(np.int64)
        steps = np.diff(self.numbers)
        if (steps == 0).any():
            raise InputError(f"defines {what} {self.numbers[np.argmin(steps)]} twice")
        self.dense = bool((steps == 1).all())
        self.identity = self.dense and np.array_equal(self.numbers, numbers)

    def __call__(self, wanted: Array) -> Array:
        if not wanted.size:
            return np.zeros(wanted.shape, dtype=np.int64)
        if not len(self.numbers):
            raise InputError(f"defines no {self.what}s")
        if self.identity and self.numbers[0] <= wanted.min() <= wanted.max() <= self.numbers[-1]:
            return wanted - int(self.numbers[0])
        at = wanted - self.numbers[0] if self.dense else np.searchsorted(self.numbers, wanted)
        at = at.clip(0, len(self.numbers) - 1)
        missing = self.numbers[at] != wanted
        if missing.any():
            raise InputError(f"uses {self.what} {wanted[missing][0]}, which it does not define")
        positions: Array = self.order[at]
        return positions


def merge(blocks: Sequence[Block]) -> Block:
    """Join blocks of one type, with their groups."""
    members: dict[Label, list[Array]] = {}
    first = 0
    for block in blocks:
        for label, elements in block.sets.items():
            members.setdefault(label, []).append(elements + first)
        first += len(block.nodes)
    sets = {label: np.concatenate(parts) for label, parts in members.items()}
    nodes = np.concatenate([block.nodes for block in blocks])
    return Block(blocks[0].kind, nodes, sets=sets)


def positions_by_value(values: Array) -> dict[int, Array]:
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return {int(v): at for v, at in zip(distinct, np.split(order, starts)[1:], strict=True)}


def runs(
    stream: Array, layout: Callable[[Array], tuple[int, slice | list[int]]]
) -> Iterator[Array]:
    """Cut a stream of records of changing length into tables of like records.

    ``layout`` sees the start of a record, and gives its length and the columns that decide it.
    """
    while len(stream):
        width, deciding = layout(stream)
        if not 0 < width <= len(stream):
            raise InputError("ends in the middle of an element, so it is cut off or damaged")
        table = stream[: len(stream) // width * width].reshape(-1, width)
        count = 1
        while count < len(table):  # Look ahead in growing steps, so that short runs stay cheap.
            ahead = table[count : 16 * count, deciding]
            differs = (ahead != table[0, deciding]).any(axis=1)
            if differs.any():
                count += int(differs.argmax())
                break
            count += len(ahead)
        yield table[:count]
        stream = stream[count * width :]


def one_part(whole: str) -> InputError:
    return InputError(f"is one part of a partitioned mesh: {whole}")


def ties(names: str) -> Omission:
    cause = f"joins or constrains nodes by {names}, which pdectl does not heed"
    return Omission("ties", cause, "merge the parts and mesh them as one")


def shells_or_rods(names: str) -> Omission:
    cause = f"has shells or rods with a section of their own ({names}), which are no cells"
    return Omission("elements", cause, "mesh them with cells like the rest")


PERIODIC = Omission(
    "periodic",
    "declares periodic boundaries that pdectl cannot join",
    "it takes pairs of outer faces from Gmsh or Netgen, which a shift or a turn brings together",
)
THICKNESSES = Omission(
    "thickness",
    "has sections of different thickness, which pdectl does not weigh",
    "mesh it in 3D",
)
LOCAL_FRAMES = Omission(
    "frames",
    "has nodes that name a moved or curved coordinate system",
    "export them in the global system",
)
