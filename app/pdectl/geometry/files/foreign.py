"""Formats that are known but not read, each with a way to convert it."""

from __future__ import annotations

import re
from pathlib import Path

from pdectl.geometry.files.content import head_of
from pdectl.runtime.errors import InputError

_PARAVIEW = "open it in ParaView, apply Merge Blocks, and save that as .vtu"
_FOAM = "convert it with OpenFOAM's {} and foamToVTK, and give the .vtu file"
_STEP = "export it as STEP, and give that with mesh.size"
_BY_ENDING = {
    ".cas .cas.h5 .msh.h5": ("a Fluent file", _PARAVIEW),
    ".case .encas": ("an EnSight case", _PARAVIEW),
    ".foam .openfoam": ("an OpenFOAM case", "run foamToVTK, and give the .vtu file"),
    ".neu": ("a Gambit neutral file", _FOAM.format("gambitToFoam")),
    ".ccm": ("a STAR-CCM+ mesh", _FOAM.format("ccmToFoam")),
    ".cdb": ("an Ansys archive", "read it with mapdl-archive, and save its grid as .vtu"),
    ".k .key .dyn": ("an LS-DYNA deck", "export it from LS-PrePost as an Abaqus .inp file"),
    ".odb .cae": ("an Abaqus database", "write the job's input file, and give that .inp file"),
    ".frd": ("a CalculiX result", "give the job's .inp file, or convert it with ccx2paraview"),
    ".mph .mphbin": ("a binary COMSOL file", "export the mesh from COMSOL as .mphtxt"),
    ".bp": ("an ADIOS2 file", "write it with DOLFINx's XDMFFile or VTKFile"),
    ".hdf": ("a Salome study", "export the mesh as .med or .unv"),
    ".x_t .x_b .sat .sab .sldprt .sldasm .ipt .iam .catpart .prt .f3d .fcstd .3dm .dwg .dxf": (
        "a CAD program's own file",
        _STEP,
    ),
}
_BY_OPENING = [
    (".msh", rb'\((?!1 "meshio)', "a Fluent mesh", _FOAM.format("fluentMeshToFoam")),
    (".msh", rb"\$NOD\s", "in Gmsh's format 1", "run `gmsh FILE -save -format msh41 -o new.msh`"),
    (".msh", rb"\d+ +\d+ +\d+\s", "a FreeFEM mesh", 'save it with savemesh(Th, "new.mesh")'),
    (".msh", rb"(?i)(#.*\s+)*mesh\b.*dimension", "a GiD mesh", "export it from GiD as Abaqus .inp"),
    (".cgns", rb"(?s).{0,4}ADF|.*CGNSLibraryVersion", "a CGNS file", _PARAVIEW),
    (".mesh", rb"MFEM ", "an MFEM mesh", "save it with Mesh::PrintVTU"),
    (".mesh", rb"(areamesh2|\d+\s)", "a Netgen neutral mesh", "export it in Gmsh's format"),
]


def refuse_foreign(file: Path) -> None:
    name = file.name.lower().removesuffix(".gz")
    known = [entry for ends, entry in _BY_ENDING.items() if name.endswith(tuple(ends.split()))]
    for ending, opening, what, remedy in _BY_OPENING:
        if name.endswith(ending) and file.is_file() and re.match(opening, head_of(file).lstrip()):
            known.append((what, remedy))
    if known:
        raise InputError(f"is {known[0][0]}, which pdectl does not read: {known[0][1]}")
