"""XDMF as meshio, DOLFINx and pdectl write it: several grids, shared parts, series in time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from pdectl.geometry.files.layouts import corners_first, up_to_quadratic
from pdectl.geometry.files.raw import Block, RawMesh, runs
from pdectl.geometry.omissions import Omission
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

# A topology's name, its code inside a mixed topology, its shape and its number of nodes.
_TOPOLOGIES = [
    ("polyvertex", 1, "point", 1),
    ("polyline", 2, "interval", 2),
    ("triangle", 4, "triangle", 3),
    ("quadrilateral", 5, "quadrilateral", 4),
    ("tetrahedron", 6, "tetrahedron", 4),
    ("pyramid", 7, "pyramid", 5),
    ("wedge", 8, "prism", 6),
    ("hexahedron", 9, "hexahedron", 8),
    ("edge_3", 34, "interval", 3),
    ("quadrilateral_9", 35, "quadrilateral", 9),
    ("triangle_6", 36, "triangle", 6),
    ("quadrilateral_8", 37, "quadrilateral", 8),
    ("tetrahedron_10", 38, "tetrahedron", 10),
    ("pyramid_13", 39, "pyramid", 13),
    ("wedge_15", 40, "prism", 15),
    ("wedge_18", 41, "prism", 18),
    ("hexahedron_20", 48, "hexahedron", 20),
    ("hexahedron_24", 49, "hexahedron", 24),
    ("hexahedron_27", 50, "hexahedron", 27),
]
_BY_NAME = {name: (kind, nodes) for name, _, kind, nodes in _TOPOLOGIES}
_BY_NAME |= {re.sub(r"^(tri|quad|tet|hex)[a-z]+_", r"\1_", k): v for k, v in _BY_NAME.items()}
_CUBIC = [("triangle", 10), ("quadrilateral", 16), ("tetrahedron", 20)]
"""DOLFINx adds these to the format."""
_BY_NAME |= {f"{kind}_{nodes}": (kind, nodes) for kind, nodes in _CUBIC}
_BY_CODE = {code: (kind, nodes) for _, code, kind, nodes in _TOPOLOGIES}


class XdmfFile:
    """Reads heavy data only when asked, since a series in time can be large."""

    def __init__(self, file: Path) -> None:
        self.folder = file.parent
        self.document = Element("document")
        try:
            self.document.append(ElementTree.parse(file).getroot())
        except ElementTree.ParseError as error:
            raise InputError(f"is cut off or is not XML ({error})") from None
        self.times: dict[Element, float | None] = dict(self._grids(self.document, None))
        """Every grid that is not a collection, and its time."""
        if not self.times:
            raise InputError("has no grid")

    def mesh(self) -> RawMesh:
        """The grids at the first time. Further grids put tags on the first one's elements."""
        first = next(iter(self.times))
        mesh = RawMesh(self.points(first), [])
        for grid, time in self.times.items():
            if time not in (None, self.times[first]):
                continue
            if self.source(grid) != self.source(first) and not np.array_equal(
                self.points(grid), mesh.points
            ):
                raise InputError("holds several meshes: write the one to use to a file of its own")
            blocks = self.blocks(grid)
            ends = np.cumsum([len(block.nodes) for block in blocks])
            for name, attribute in self.attributes(grid, "Cell").items():
                values = self.values(attribute, int(ends[-1]))
                for block, part in zip(blocks, np.split(values, ends[:-1]), strict=True):
                    block.data[name] = part
            mesh.blocks += blocks
            mesh.notes += self._unread(grid)
        if outside := {e.attrib["href"] for e in self.document.iterfind(".//*[@href]")}:
            cause = f"includes {', '.join(sorted(outside))}, which pdectl does not follow"
            mesh.omitted.append(Omission("unknown", cause, "give that file, or save all as one"))
        return mesh

    def points(self, grid: Element) -> Array:
        geometry = self._part(grid, "Geometry")
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        items = [self._read(item) for item in geometry.findall("DataItem")]
        if layout in ("X_Y", "X_Y_Z"):
            return np.column_stack([item.ravel() for item in items])
        if layout not in ("X", "XY", "XYZ"):
            raise InputError(f"has a {layout} geometry: save it as an unstructured grid")
        return items[0] if items[0].ndim == 2 else items[0].reshape(-1, len(layout))

    def blocks(self, grid: Element) -> list[Block]:
        topology = self._part(grid, "Topology")
        name = topology.get("TopologyType", topology.get("Type", "")).lower()
        if name != "mixed" and name not in _BY_NAME:
            raise InputError(f"has a '{name}' topology: save it as an unstructured grid")
        nodes = self._read(topology.findall("DataItem")[0]).astype(np.int64, copy=False)
        base = int(topology.get("BaseOffset", 0))
        if name != "mixed":
            kind, count = _BY_NAME[name]
            count = int(topology.get("NodesPerElement", count))
            nodes = nodes if nodes.ndim == 2 else nodes.reshape(-1, count)
            if order := topology.get("Order"):
                nodes = nodes[:, [int(place) for place in order.split()]]
            if name == "polyline":
                nodes = np.stack([nodes[:, :-1], nodes[:, 1:]], axis=2).reshape(-1, 2)
            return [_block(kind, nodes - base)]
        blocks = []
        for table in runs(nodes.ravel(), _mixed_layout):
            kind, count = _BY_CODE[int(table[0, 0])]
            blocks.append(_block(kind, table[:, -count:] - base))
        return blocks

    def attributes(self, grid: Element, center: str) -> dict[str, Element]:
        found = grid.findall("Attribute")
        return {a.get("Name", ""): a for a in found if a.get("Center", "Node") == center}

    def values(self, attribute: Element, count: int) -> Array:
        """(count,) or (count, components)."""
        values = self._read(attribute.findall("DataItem")[0])
        if len(values) != count and (values.ndim > 1 or not count or len(values) % count):
            name = attribute.get("Name")
            raise InputError(f"has {len(values)} values of '{name}' where {count} are needed")
        return values.reshape(count) if values.size == count else values.reshape(count, -1)

    def _unread(self, grid: Element) -> Iterator[str]:
        parts = [f"the set '{part.get('Name')}'" for part in grid.findall("Set")]
        for center in ("Face", "Edge"):
            parts += [
                f"the {center.lower()} array '{name}'" for name in self.attributes(grid, center)
            ]
        if parts:
            yield f"No group is made of {', '.join(parts)}. Save tags as cell arrays."

    def _times(self, collection: Element) -> Array | None:
        """A list, or the first time, the step and the count."""
        if (time := collection.find("Time[DataItem]")) is None:
            return None
        numbers = self._read(time.findall("DataItem")[0]).ravel()
        match time.get("TimeType", time.get("Type", "List")):
            case "HyperSlab":
                return np.asarray(numbers[0] + numbers[1] * np.arange(int(numbers[2])))
            case "Range":
                raise InputError("gives only the range of its times: list them")
        return numbers

    def _grids(self, parent: Element, time: float | None) -> Iterator[tuple[Element, float | None]]:
        listed = self._times(parent)
        children = [child for child in parent if child.tag in ("Xdmf", "Domain", "Grid")]
        for index, child in enumerate(children):
            own = time if listed is None else float(listed[index])
            if (stamp := child.find("Time[@Value]")) is not None:
                own = float(stamp.attrib["Value"])
            if child.tag == "Grid" and child.get("GridType", "Uniform") == "Uniform":
                yield child, own
            else:
                yield from self._grids(child, own)

    def source(self, grid: Element) -> str:
        return "".join(self._part(grid, "Geometry").itertext())

    def _part(self, grid: Element, tag: str) -> Element:
        """A grid's topology or geometry, which may be a pointer to another grid's."""
        own = grid.find(tag)
        if own is not None and "Reference" not in own.attrib:
            return own
        pointers = [child.get("xpointer", "") for child in grid] if own is None else [_target(own)]
        for pointer in pointers:
            path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer).split("/*[")[0]
            with suppress(SyntaxError):
                for element in self.document.findall("." + path) if path else []:
                    if (part := element if element.tag == tag else element.find(tag)) is not None:
                        return part
        if (part := self.document.find(f".//{tag}[DataItem]")) is None:
            raise InputError(f"has no {tag.lower()}")
        return part

    def _read(self, item: Element) -> Array:
        if "Reference" in item.attrib:
            item = self.document.findall("." + _target(item))[0]
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
        if (form := item.get("ItemType", "Uniform")) == "HyperSlab":
            ranges, whole = map(self._read, item.findall("DataItem"))
            starts, steps, counts = ranges.astype(int).reshape(3, -1)
            part = whole[tuple(map(slice, starts, starts + steps * counts, steps))]
            return part.reshape([n for n in part.shape if n != 1] or [1])
        if form != "Uniform":
            raise InputError(
                f"has {form} data items, which are not read: save it again in ParaView"
            )
        if storage == "HDF":
            return self._read_hdf5(text)
        number = item.get("DataType", item.get("NumberType", "Float"))
        letter = {"Float": "f", "Int": "i", "Char": "i"}.get(number, "u")
        if storage == "Binary":
            size = "1" if "Char" in number else item.get("Precision", "4")
            dtype = (">" if item.get("Endian") == "Big" else "<") + letter + size
            values = np.fromfile(self._companion(text), dtype, offset=int(item.get("Seek", 0)))
        else:
            values = np.fromstring(text, float if letter == "f" else np.int64, sep=" ")
        return values.reshape([int(n) for n in item.get("Dimensions", "-1").split()])

    def _read_hdf5(self, address: str) -> Array:
        import h5py

        name, _, dataset = address.rpartition(":/") if ":/" in address else address.partition(":")
        try:
            with h5py.File(self._companion(name), "r", locking=False) as heavy:
                return np.asarray(heavy[dataset][()])
        except KeyError:
            raise InputError(f"needs '{dataset}' from {name}, which does not hold it") from None
        except OSError as error:
            raise InputError(f"needs {name}, which is cut off or damaged ({error})") from None

    def _companion(self, name: str) -> Path:
        for path in (self.folder / name, self.folder / Path(name).name):
            if path.is_file():
                return path
        raise InputError(f"keeps its data in {name}, which is missing: put it in the same folder")


def _block(kind: str, nodes: Array) -> Block:
    count = nodes.shape[1]
    layout = corners_first(kind, 3) if (kind, count) in _CUBIC else up_to_quadratic(kind, count)
    return Block.from_file(kind, nodes, layout)


def _target(element: Element) -> str:
    reference = element.attrib["Reference"]
    return (element.text or "").strip() if reference == "XML" else reference


def _mixed_layout(record: Array) -> tuple[int, slice]:
    code = int(record[0])
    if code not in _BY_CODE or (code <= 2 and record[1] != code):
        raise InputError("has polygons, polyhedra or unknown cells in its mixed topology")
    head = 2 if code <= 2 else 1  # Points and lines state their number of nodes.
    return head + _BY_CODE[code][1], slice(0, head)
