"""The sections that describe the mesh and its regions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal, get_args

from pydantic import ValidationInfo, field_validator

from pdectl.config import values
from pdectl.config.data import check_variables
from pdectl.config.expression import COMPARISONS, COORDINATES, Expression
from pdectl.config.faults import Fault, shown, suggest
from pdectl.config.section import Parsed, Raw, Scope, Section, exactly_one, key, scope_of
from pdectl.config.values import (
    LABEL,
    Count,
    File,
    Label,
    NonNegative,
    Point,
    Positive,
    any_of,
    array_of,
)

CELLS = {1: ("interval",), 2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}
MAX_REFINE = 30
_SOURCES = ("box", "disc", "file")
_MODELS = (".step", ".stp", ".iges", ".igs", ".brep", ".brp")

type Ignorable = Literal[
    "periodic",
    "ties",
    "touching",
    "thickness",
    "elements",
    "curvature",
    "ghosts",
    "frames",
    "numbering",
    "unknown",
]
_IGNORABLE: tuple[str, ...] = get_args(Ignorable.__value__)
_TOPIC = {"enum": list(_IGNORABLE)}


def _topic(value: object, scope: Scope) -> str:
    if value not in _IGNORABLE:
        raise ValueError(f"{shown(value)} cannot be ignored; {suggest(value, _IGNORABLE)}")
    return str(value)


def _topics(value: object, scope: Scope) -> tuple[str, ...]:
    return () if value == [] else tuple(dict.fromkeys(values.one_or_more(value, scope, _topic)))


def _cell_counts(value: object, scope: Scope) -> tuple[int, ...]:
    if isinstance(value, list):
        return values.per_axis(value, scope, values.whole(1))
    return (values.whole(1)(value, scope),) * (scope.dim or 1)


class Box(Section):
    """An interval, a rectangle or a box."""

    min: Point = key("The lowest corner. Its length, 1 to 3, is the dimension.")
    max: Point = key("The highest corner.")
    cells: Annotated[
        tuple[int, ...],
        Parsed(_cell_counts, any_of("whole number, or one per axis", LABEL, array_of(LABEL, 3))),
    ] = key("Cells along each axis. Coarser levels are found by halving.")
    cell: Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"] = key(
        "The cells' shape; by default the dimension's simplex.", None
    )

    @classmethod
    def completed(cls, raw: Raw, scope: Scope) -> Raw:
        return {"cell": CELLS[scope.dim or 1][0]} | raw

    @field_validator("max")
    @classmethod
    def _above_min(cls, high: tuple[float, ...], info: ValidationInfo) -> tuple[float, ...]:
        for axis, a, b in zip(COORDINATES, info.data.get("min", ()), high, strict=False):
            if b <= a:
                raise ValueError(f"must lie above `min`, but {axis} runs from {a:g} to {b:g}")
        return high

    @field_validator("cell")
    @classmethod
    def _fits_dimension(cls, cell: str, info: ValidationInfo) -> str:
        dim = scope_of(info).dim
        if dim and cell not in CELLS[dim]:
            raise ValueError(f"a {dim}D box has {' or '.join(CELLS[dim])} cells, not {cell}")
        return cell


class Disc(Section):
    """A disc of triangles. Refinement follows the circle."""

    radius: Positive = key("The radius.", 1)
    size: Positive = key("The cells' edge length before refinement.")
    center: Point = key("The centre.", [0, 0])


class Adapt(Section):
    """Refinement where it helps the objective and the limits most. For simplices."""

    tolerance: NonNegative = key("The estimated error to reach, as a share of the objective.", 1e-3)
    limits: Positive | None = key("That of each limit, as a share of its range.", None)
    max_nodes: Count = key("No mesh is made that has more nodes.", 100_000)


class Mesh(Section):
    """Exactly one of `box`, `disc` and `file`."""

    box: Box | None = key("A built-in interval, rectangle or box.", None)
    disc: Disc | None = key("A built-in disc.", None)
    file: File | None = key("A mesh or a model: .msh, .geo, .step, .xdmf, .vtu, .inp, ...", None)
    size: Positive | None = key("The cell size for STEP, IGES or BREP, in the file's unit.", None)
    facets: File | None = key("A second file that holds the facet tags.", None)
    tags: Label | None = key("The cell array with the tags, where a file has several.", None)
    ignore: Annotated[
        tuple[str, ...],
        Parsed(_topics, any_of("list of names", _TOPIC, {"type": "array", "items": _TOPIC})),
    ] = key("What the file says and pdectl cannot heed, if it may be left out.", [])
    scale: Positive = key("Multiplies the file's coordinates: 0.001 for millimetres.", 1)
    axisymmetric: bool | None = key(
        "A 2D mesh is a section, with x as the radius. The default for axisymmetric elements.", None
    )
    refine: Annotated[
        int, Parsed(values.whole(0, MAX_REFINE), LABEL | {"title": "whole number ≥ 0"})
    ] = key("Uniform refinements. The problem is solved on the finest mesh.", 0)
    adapt: Adapt | None = key("Refine further, guided by the estimated error.", None)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        yield from exactly_one(raw, _SOURCES)
        for name in ("facets", "tags"):
            if name in raw and "file" not in raw:
                yield (name,), "needs a mesh `file`"
        if "size" in raw and not str(raw.get("file")).lower().endswith(_MODELS):
            yield ("size",), "is for a STEP, IGES or BREP `file`; other meshes have their own sizes"


def _selection(value: object, scope: Scope) -> Expression | tuple[int, ...]:
    if not isinstance(value, str):
        if scope.regions is not None:
            raise ValueError("a built-in mesh has no tag numbers; give a condition such as x < 0.5")
        return values.one_or_more(value, scope, values.whole(-(2**31)))
    condition = values.formula(value, scope)
    if "t" in condition.names:
        raise ValueError("a region cannot depend on `t`; put that in a weight or a profile")
    check_variables(condition, scope)
    if condition.data:
        raise ValueError(f"cannot use `{min(condition.data)}`, which is no formula")
    compares = any(step.name in COMPARISONS for step in condition.steps)
    if not compares and not (condition.constant is not None and {*"<>="} & {*value}):
        raise ValueError(f"{shown(value)} is no condition; compare coordinates, as in x < 0.5")
    return condition


Selection = Annotated[
    Expression | tuple[int, ...],
    Parsed(_selection, any_of("condition or tags", LABEL, array_of({"type": "integer"}))),
]


class Region(Section):
    """A named set of cells, or of facets."""

    cells: Selection | None = key("Cells whose midpoint meets a condition, or their tags.", None)
    facets: Selection | None = key("Outer facets likewise, or facets' tags.", None)

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        yield from exactly_one(raw, ("cells", "facets"))


def read_regions(raw: object, scope: Scope) -> dict[str, Region]:
    def region(name: object, value: object) -> Region:
        if not isinstance(name, str) or not name or not name.isprintable():
            raise ValueError("a region needs a name; numbers are the mesh file's tags")
        if name in ("default", "domain", "boundary"):
            raise ValueError("this name is built in; choose another")
        return Region.checked(value, scope)

    return values.entries(raw, "heater: {cells: x < 0.5}", region)


def survey(tree: Raw, scope: Scope) -> Scope:
    """Add the dimension and the regions' names, where they are known without reading a mesh."""
    mesh, regions = tree.get("mesh"), tree.get("regions") or {}
    if not isinstance(mesh, dict):
        return scope
    sources = [name for name in _SOURCES if mesh.get(name) is not None]
    if sources == ["disc"]:
        dim = 2
    elif sources == ["box"] and isinstance(mesh["box"], dict) and "min" in mesh["box"]:
        corner = mesh["box"]["min"]
        dim = len(corner) if isinstance(corner, list) else 1
    else:
        return scope
    if dim not in CELLS:
        return scope
    if not isinstance(regions, dict):
        return replace(scope, dim=dim)
    sides = [axis + end for axis in COORDINATES[:dim] for end in ("min", "max")]
    named = [str(name) for name, region in regions.items() if region is not None]
    if isinstance(contacts := tree.get("contacts"), list):
        named += [str(x["name"]) for x in contacts if isinstance(x, dict) and x.get("name")]
    return replace(scope, dim=dim, regions=[*named, "domain", "boundary", *sides])
