"""Lets the DOLFINx wheel be imported in any order.

Its libraries find MPI only after mpi4py has loaded it. Beside the wheel, a copy of this
file runs whenever Python starts, so it imports nothing: see hatch_build.py.
"""

import sys


class LoadMpiFirst:
    """An import hook that finds no module itself."""

    used = False

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in ("dolfinx", "petsc4py") and not self.used:
            from importlib.util import find_spec

            self.used = True
            if find_spec("dolfinx_solver") is not None:
                __import__("mpi4py.MPI")


sys.meta_path.insert(0, LoadMpiFirst())
