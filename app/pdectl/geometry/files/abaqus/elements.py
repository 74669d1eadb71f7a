"""What an element type's name says of its shape, and how its faces are called."""

from __future__ import annotations

import re
from typing import NamedTuple

from pdectl.runtime.errors import InputError

_SOLID = re.compile(r"(?:D|DC|A|Q|F|EM)?C?3D(\d+)[A-Z]*|(?:SC|CSS)(\d)[A-Z]*")
_PLANE = re.compile(r"(?:CP[SE]G?|(?:D|DC|A|EM)?C(?:2D|G?AX))(\d)[A-Z]*")
_SHELL = re.compile(r"(?:D?S|(?:SF)?M3D|R3D)(\d)[A-Z]*5?|STRI(\d)5?")
_LINE = re.compile(r"(?:T[23]D|DCC?1D|R2D|RAX)(\d)[A-Z]*|(?:B[23]|PIPE[23]|D?[SM]AX)([123])[A-Z]*")
_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 13: "pyramid", 14: "pyramid"}
_SOLIDS |= {6: "prism", 15: "prism", 18: "prism"}
_LINKS = re.compile(
    r"(CONN|COH|DASHPOT|DCOUP|DGAP|DINTER|GAP|GK|HEATCAP|JOINT|MASS|ROTARYI|SPRING|CIN).*|D"
)
# The corners of the faces S1, S2, ..., in Basix's numbering and order.
_FACES = {
    "interval": ["0", "1"],
    "triangle": ["01", "12", "20"],
    "quadrilateral": ["01", "13", "32", "20"],
    "tetrahedron": ["012", "013", "123", "023"],
    "hexahedron": ["0123", "4567", "0145", "1357", "2367", "0246"],
    "prism": ["012", "345", "0134", "1245", "0235"],
    "pyramid": ["0123", "014", "134", "324", "204"],
}


class Shape(NamedTuple):
    kind: str
    nodes: int
    shell: bool = False

    def face(self, name: str) -> list[int] | None:
        """The corners of a face, all of them for a side of a flat element; None if it has none.

        Abaqus calls a shell's edges E1, E2, ...; CalculiX calls its sides S1 and S2, and goes on.
        """
        faces = _FACES[self.kind]
        sides = ("SPOS", "SNEG", "SP", "SN", *(("S1", "S2") if self.shell else ()))
        if name in sides and self.kind in ("interval", "triangle", "quadrilateral"):
            return list(range(len(faces)))
        if not (found := re.fullmatch(r"(S|E|END)(\d)", name)):
            return None
        place = int(found[2]) - (3 if self.shell and found[1] == "S" else 1)
        return [int(corner) for corner in faces[place]] if 0 <= place < len(faces) else None


def shape_of(name: str) -> Shape | None:
    """None for springs, masses, gaps and the like, which are no cells."""
    if found := _PLANE.fullmatch(name) or _SHELL.fullmatch(name):
        count = int(found[found.lastindex or 1])
        kind = "triangle" if count in (3, 6) else "quadrilateral"
        return Shape(kind, count, found.re is _SHELL)
    if found := _SOLID.fullmatch(name):
        count = int(found[1] or found[2])
        return Shape(_SOLIDS.get(count, "hexahedron"), count)
    if found := _LINE.fullmatch(name):
        return Shape("interval", int(found[1]) if found[1] else 3 if found[2] == "2" else 2)
    if _LINKS.fullmatch(name):
        return None
    raise InputError(f"has elements of the unknown type {name}: use solid elements")
