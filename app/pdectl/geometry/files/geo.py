"""Gmsh's .geo scripts, meshed by the optional gmsh package."""

from __future__ import annotations

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from pdectl.errors import InputError
from pdectl.geometry.files.msh import MshFile
from pdectl.geometry.files.raw import RawMesh

# A script can call Exit, change the folder or crash, so it gets a process of its own.
# Saving all elements keeps the cells that are in no group, unless some cells are in one.
_MESHER = """
import sys
try:
    import gmsh
except OSError as error:
    sys.exit(f"{error}; install Gmsh's system libraries (Debian: libglu1-mesa and X11's)")
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
try:
    gmsh.open(sys.argv[1])
    dim = gmsh.model.getDimension()
    if dim < 1:
        sys.exit("it defines no curve, surface or volume")
    if not len(gmsh.model.mesh.getElementTypes(dim)):
        gmsh.model.mesh.generate(dim)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    if not gmsh.model.getPhysicalGroups(dim):
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.write(sys.argv[2])
except Exception as error:
    sys.exit(str(error))
"""


def read_geo(file: Path) -> RawMesh:
    if find_spec("gmsh") is None:
        raise InputError("needs Gmsh: run `pip install gmsh`, or mesh it and give the .msh file")
    with TemporaryDirectory() as folder:
        target = Path(folder) / "mesh.msh"
        run = subprocess.run(
            [sys.executable, "-P", "-c", _MESHER, file.absolute(), target],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        if run.returncode or not target.exists():
            said = run.stderr.strip().splitlines() or ["it stopped early; remove any Exit command"]
            raise InputError(f"could not be meshed by Gmsh: {said[-1]}")
        return MshFile(target).mesh
