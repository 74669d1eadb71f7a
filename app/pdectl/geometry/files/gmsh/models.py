"""Gmsh's .geo scripts, and STEP, IGES and BREP models, meshed by the optional gmsh package."""

from __future__ import annotations

import json
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from pdectl.geometry.files.content import text_of
from pdectl.geometry.files.gmsh.msh import MshFile
from pdectl.geometry.files.raw import RawMesh
from pdectl.geometry.omissions import Omission
from pdectl.geometry.source import Curves
from pdectl.runtime.errors import InputError

_MILLIMETRES = {"micrometres": 1e-3, "millimetres": 1.0, "centimetres": 10.0, "metres": 1e3}
_MILLIMETRES |= {"kilometres": 1e6, "inches": 25.4, "feet": 304.8}
_STEP_UNITS = {"INCH": "inches", "FOOT": "feet", "$": "metres"}
_IGES_UNITS = {1: "inches", 2: "millimetres", 4: "feet", 6: "metres", 7: "kilometres"}
_IGES_UNITS |= {9: "micrometres", 10: "centimetres"}


class Meshing(NamedTuple):
    size: float | None = None
    """Of the cells in a CAD model, in the file's unit."""
    refine: int = 0
    """For how many refinements the true curves are wanted."""
    most_cells: float = 1e8


def read_model(file: Path, cad: str | None, meshing: Meshing) -> RawMesh:
    """``cad`` is step, iges or brep. Without it, the file is run as a script."""
    if find_spec("gmsh") is None:
        raise InputError("needs Gmsh: run `pip install gmsh`, or mesh it and give the .msh file")
    unit = {"step": _step_unit, "iges": _iges_unit}[cad](file) if cad in ("step", "iges") else None
    with TemporaryDirectory() as folder:
        job = {"folder": folder, "cad": cad, **meshing._asdict()}
        job["unit"] = _MILLIMETRES[unit] if unit else 1  # Gmsh converts models to millimetres.
        mesher = Path(__file__).with_name("mesher.py")
        run = subprocess.run(
            [sys.executable, "-P", mesher, file.absolute(), json.dumps(job)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        said = (run.stderr.strip().splitlines() or ["it crashed"])[-1]
        if not (target := Path(folder, "mesh.msh")).exists():
            said = said if run.returncode else "it stopped early; remove any Exit command"
            raise InputError(f"could not be meshed by Gmsh: {said}")
        mesh = MshFile(target).mesh
        traces = sorted(Path(folder).glob("*.npy"))
        if run.returncode and len(traces) < meshing.refine:
            cause = f"has curves that Gmsh could not follow under mesh.refine ({said})"
            mesh.omitted.append(Omission("curvature", cause, "give the file smaller cells instead"))
        tables = map(np.load, traces)
        mesh.curves = [Curves(table[:, :3], table[:, 3:]) for table in tables]
        if (loose := Path(folder, "loose")).exists():
            cause = f"has {loose.read_text()} faces that belong to no solid"
            remedy = "if they are sheets or open bodies, make solids of them"
            mesh.omitted.append(Omission("elements", cause, remedy))
    if unit and unit != "metres":
        factor = _MILLIMETRES[unit] / 1000
        mesh.notes.append(f"The file is in {unit}; a mesh.scale of {factor:g} gives metres.")
    if cad and meshing.size is None:
        mesh.notes.append("With no mesh.size, cells are a twentieth of the model's diagonal.")
    return mesh


def _step_unit(file: Path) -> str:
    """Millimetres where the parts of an assembly differ."""
    text = re.sub(r"\s", "", text_of(file)).upper()
    lengths = dict(re.findall(r"(#\d+)=\(([^;]*LENGTH_UNIT\(\)[^;]*)", text))
    assigned = ",".join(re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\([^#]*([^)]*)", text)).split(",")
    units = set()
    for entity in {lengths[name] for name in assigned if name in lengths}:
        if found := re.search(r"BASED_UNIT\('(\w+)'|SI_UNIT\(\.?(\w+|\$)", entity):
            word = found[1] or found[2]
            units.add(_STEP_UNITS.get(word, word.lower().partition("met")[0] + "metres"))
    return units.pop() if len(units) == 1 and units <= set(_MILLIMETRES) else "millimetres"


def _iges_unit(file: Path) -> str:
    """The fourteenth of the global parameters. Text stands there as its length, H and itself."""
    rest = "".join(line[:72] for line in text_of(file).splitlines() if line[72:73] == "G")
    comma = rest[2:3] if rest.startswith("1H") else ","
    for _ in range(13):
        if text := re.match(r" *(\d+)H", rest):
            rest = rest[text.end() + int(text[1]) :]
        rest = rest.partition(comma or ",")[2]
    flag = re.match(r" *(\d+)", rest)
    return _IGES_UNITS.get(int(flag[1]) if flag else 1, "millimetres")
